/** A site that rotates its key holds both for a while, and the roster decides which of them counts. */
import type { Identity } from '../crypto/signature.js';
import { UnalikeError } from '../runtime/errors.js';
import type { Consortium } from './consortium.js';
import type { Roster } from './roster.js';

export interface Keys {
  readonly identity: Identity;
  readonly oldKeys?: readonly Identity[];
}

export const allKeys = ({ identity, oldKeys = [] }: Keys) => [identity, ...oldKeys];

/** Where the roster names none of them, `identity` is the one that a later roster is likeliest to name. */
export function namedKey(roster: Roster, keys: Keys): Identity {
  return allKeys(keys).find(({ publicKey }) => roster.member(publicKey)) ?? keys.identity;
}

/** The refusal for a site that an earlier roster named by this key, and the present one does not. */
export function retirement({ current, rosters }: Consortium, { publicKey }: Identity): UnalikeError | undefined {
  if (current.member(publicKey)) return undefined;
  const former = rosters.map((roster) => roster.member(publicKey)).findLast((member) => member?.role === 'site');
  if (!former) return undefined;
  const cause = current.site(former.name)
    ? 'The roster now names another key for this site. Put that key into site.toml as "key", and restart.'
    : 'This site is no longer in the roster: the operators have expelled it. Ask them to admit it again.';
  return new UnalikeError('unauthorized', cause);
}
