import { type Consortium, extendConsortium, foundConsortium } from '../../protocol/consortium.js';
import type { CheckpointCertificate, StandingRecord } from '../../protocol/generated/messages.js';
import type { Roster, Verifier } from '../../protocol/roster.js';
import { UnalikeError } from '../../runtime/errors.js';
import type { Journal } from './journal.js';
import { KEYS, packRecord, readIntact, readRecord, STORE_FORMAT } from './records.js';
import { openingCheckpoint } from './statements.js';
import { trusted, type Verified } from './verified.js';

export interface Stored {
  /** The chain as far as the store has followed it. */
  readonly consortium: Consortium;
  readonly stable: Verified<CheckpointCertificate>;
  readonly viewState: StandingRecord | undefined;
  /** The store comes from a backup, and this replica has not yet joined its peers with it. */
  readonly restored: boolean;
}

function unlessDamaged<Value>(record: Value | 'damaged'): Value {
  if (record !== 'damaged') return record;
  throw new UnalikeError(
    'store-failure',
    'The data folder is damaged. Move it away and start again: the replica will fetch the state from its peers.',
  );
}

/** Reads what a store holds, and gives it this release's header. Throws if it does not belong with `configured`. */
export function openStore(journal: Journal, configured: Consortium, verify: Verifier): Stored {
  const header = unlessDamaged(readRecord(journal, KEYS.header, 'StoreHeader'));
  if (header && header.format > STORE_FORMAT) {
    const message = `The data folder has format ${header.format} and this release reads ${STORE_FORMAT}; upgrade Unalike.`;
    throw new UnalikeError('invalid-config', message);
  }
  if (header && !header.consortium.equals(configured.id)) {
    throw new UnalikeError('invalid-config', 'The data folder belongs to another consortium than the consortium file.');
  }

  let consortium = foundConsortium(configured.rosters[0] as Roster);
  for (let epoch = 1; ; epoch++) {
    const handover = unlessDamaged(readRecord(journal, KEYS.handover(epoch), 'Handover'));
    if (!handover) break;
    if (configured.rosters[epoch]?.bytes.equals(handover.roster) === false) {
      throw new UnalikeError('invalid-config', `The data folder and the consortium file differ on epoch ${epoch}.`);
    }
    consortium = extendConsortium(consortium, handover, verify);
  }
  // From here on an earlier release cannot vote with this store, so what this replica reports of its log stays true.
  if (header?.format !== STORE_FORMAT) {
    journal.set(KEYS.header, packRecord('StoreHeader', { format: STORE_FORMAT, consortium: configured.id }));
  }
  const stable = unlessDamaged(readRecord(journal, KEYS.stable, 'CheckpointCertificate'));
  const viewState = readIntact(journal, KEYS.viewState, 'StandingRecord');
  // A replica writes the header and its view state together. A restoration writes the header alone.
  const restored = header !== undefined && !journal.get(KEYS.viewState);
  return { consortium, stable: stable ? trusted(stable) : openingCheckpoint(consortium), viewState, restored };
}
