/** Turns what a call names, an address, a user and a password, into what the rule compares. */
import { hash } from '../../crypto/hash.js';
import { type AccountKey, accountKey, canonicalAccount } from '../../protocol/account.js';
import type { SlowHash } from '../passwords/digest.js';
import type { RowIds } from '../store/ids.js';
import { MAX_TAGS, type Seen } from './flags.js';
import type { Print } from './user-state.js';

export interface Person {
  /** Canonical. */
  readonly address: string;
  readonly account: AccountKey;
  /** The site's own id, in UTF-8. */
  readonly user: Buffer | undefined;
  /** The id of the row: the user's, or else the spelling's. */
  readonly id: Buffer;
  /** The id of the row of the address as the site spells it. An alias of one mailbox may be another user's name. */
  readonly spelled: Buffer;
}

export function personOf(consortiumId: Uint8Array, ids: RowIds, email: string, user: string | undefined): Person {
  const address = canonicalAccount(email);
  const account = accountKey(consortiumId, address);
  const spelled = ids.ofSpelling(hash('later-check', account, email.trim().toLowerCase().normalize('NFC')));
  return {
    address,
    account,
    spelled,
    user: user ? Buffer.from(user) : undefined,
    id: user ? ids.ofUser(user) : spelled,
  };
}

export const nameOf = (account: AccountKey) => account.toString('base64');

const tagOf = ({ secret }: SlowHash, salt = '') => hash('later-tag', secret, salt).readUInt16BE();

/** `cluster` starts with the password itself. */
export const printOf = (account: AccountKey, cluster: readonly SlowHash[]): Print => ({
  account: nameOf(account),
  tags: cluster.slice(0, MAX_TAGS).map((hashed) => tagOf(hashed)),
});

/** `elsewhere` has the password's hashes under accounts that the user had earlier. */
export function seenOf(
  account: AccountKey,
  real: SlowHash,
  isEnrolled: boolean,
  elsewhere: ReadonlyMap<string, SlowHash>,
): Seen {
  const print = printOf(account, [real]);
  const tagUnder = (other: Print) => {
    const hashed = other.account === print.account || other.account === '' ? real : elsewhere.get(other.account);
    return hashed && tagOf(hashed, other.salt);
  };
  return { print, tagUnder, isEnrolled };
}
