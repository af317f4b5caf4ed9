import { decode, encode } from '../../protocol/codec.js';
import type { Messages } from '../../protocol/generated/messages.js';
import type { State, StateReader } from '../consensus/application.js';

export interface Table<Name extends keyof Messages> {
  get(state: StateReader, id?: Uint8Array | string): Messages[Name][1] | undefined;
  put(state: State, id: Uint8Array | string, record: Messages[Name][0], forgetAt?: number): void;
  delete(state: State, id: Uint8Array | string): void;
  /** The id in a key of this table. */
  idIn(key: Buffer): Buffer | undefined;
}

function table<Name extends keyof Messages>(letter: string, name: Name): Table<Name> {
  const prefix = Buffer.from(letter);
  const keyOf = (id: Uint8Array | string) => Buffer.concat([prefix, typeof id === 'string' ? Buffer.from(id) : id]);
  return {
    get: (state, id = '') => {
      const bytes = state.get(keyOf(id));
      return bytes && decode(name, bytes);
    },
    put: (state, id, record, forgetAt) => state.put(keyOf(id), encode(name, record), forgetAt),
    delete: (state, id) => state.delete(keyOf(id)),
    idIn: (key) => (key[0] === prefix[0] ? key.subarray(1) : undefined),
  };
}

// The directory's whole state. The letters are part of the stored format.

/** By account. */
export const entryLists = table('e', 'EntryList');
export const accountHistories = table('h', 'AccountHistory');
export const standings = table('t', 'StandingConsent');
/** By account and site. */
export const askers = table('a', 'Asker');
/** By site. */
export const entryCounts = table('n', 'EntryCount');
export const stores = table('d', 'ClaimStore');
export const omissions = table('o', 'OmissionCount');
/** By their ids. */
export const consents = table('c', 'ConsentRecord');
export const queries = table('q', 'QueryRecord');
/** By a hash of the request. */
export const requestedConsents = table('i', 'ConsentRef');
/** By what is limited and for whom. */
export const rates = table('r', 'RateRecord');
/** By challenge. */
export const spentWork = table('w', 'Done');
/** One record each. */
export const keyGeneration = table('g', 'KeyGeneration');
export const mixKey = table('y', 'MixKeyRecord');
export const suspensions = table('s', 'Suspensions');
export const relisting = table('l', 'Relisting');
export const crowdedChecks = table('m', 'OmissionCount');
