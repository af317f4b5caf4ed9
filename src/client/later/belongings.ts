import type { LeaveOptions } from '../api.js';
import type { IsOwn } from '../passwords/holdings.js';
import type { AccountRecord } from '../store/record.js';
import { nameOf, type Person } from './person.js';
import type { UserState } from './user-state.js';

/** What goes with a person who leaves an address. */
export interface Belongings {
  readonly isOwn: IsOwn;
  /** Whether the row of the address's spelling is theirs. */
  readonly hasSpelling: boolean;
  /** Whether an empty row must stay. Without it, removing a stranger twice would erase what the first removal left. */
  readonly leavesTrace: boolean;
}

/**
 * A set or a row that names no user counts as this user's, unless the site or their own row says that they never
 * proved the address, or the set shows that another user has. It is pure.
 */
export function belongingsOf(
  { id, user, account, spelled }: Person,
  state: UserState | undefined,
  hasSpelledRow: boolean,
  record: AccountRecord | undefined,
  address?: LeaveOptions['address'],
): Belongings {
  const isUnnamed = (owner: Buffer | undefined) => !owner || owner.equals(spelled);
  // Without `user`, any spelling erases the mailbox's set. Only one with a check of its own is another person.
  if (!user) return { isOwn: ({ owner }) => !state || isUnnamed(owner), hasSpelling: true, leavesTrace: false };

  const hasProved = state?.account === nameOf(account) && (state.password?.proof ?? 'none') !== 'none';
  const isStranger = !hasProved && (address ? address === 'unverified' : state !== undefined);
  const isOwn: IsOwn = ({ owner }) => owner?.equals(id) || (!isStranger && isUnnamed(owner));
  if (!record?.set) return { isOwn, hasSpelling: !isStranger, leavesTrace: isStranger && hasSpelledRow };
  return { isOwn, hasSpelling: isOwn(record), leavesTrace: isStranger && isUnnamed(record.owner) };
}
