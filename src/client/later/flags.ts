/** Which passwords of a user were found reused, and whether the present one is like any of them. All of it is pure. */
import type { Flag, Outcome, Print } from './user-state.js';

export const MAX_FLAGS = 3;
export const MAX_TAGS = 8;
/** Stands in a flag for an edit that was checked and found fresh. */
const CLEARED = -1;

/** A password that a call has brought. */
export interface Seen {
  /** Its own print: one tag. */
  readonly print: Print;
  /** Its tag as that print would have it. Undefined if it was not hashed under that print's account. */
  tagUnder(print: Print): number | undefined;
  /** Whether it is the password of the account's set, or one of its edits. */
  readonly isEnrolled: boolean;
}

const isComparable = (left: Print, right: Print) => left.account === right.account && left.salt === right.salt;

export const isSamePrint = (left: Print, right: Print) => isComparable(left, right) && left.tags[0] === right.tags[0];

/** A password of which only the print is left. */
export const seenAs = (print: Print): Seen => ({
  print,
  tagUnder: (other) => (isComparable(print, other) ? print.tags[0] : undefined),
  isEnrolled: false,
});

/** 0 for the print's own password, and more for an edit. */
export function placeIn(print: Print, seen: Seen): number | undefined {
  const tag = seen.tagUnder(print);
  const place = tag === undefined ? -1 : print.tags.indexOf(tag);
  return place < 0 ? undefined : place;
}

export const standingFlags = (flags: readonly Flag[]) => flags.filter(({ matched }) => matched !== undefined);

const withPrint = (flag: Flag, { account, tags, salt }: Print): Flag => ({ ...flag, account, tags, salt });

/** The flags, once the user's password is `seen`. `isSame`: it was that password before. */
export function matching(flags: readonly Flag[], seen: Seen, isSame: boolean): Flag[] {
  return flags.map((flag) => {
    // Release 2 kept a verdict through slight changes of the enrolled password, and did not note their tags.
    const isInherited = flag.salt !== undefined && flag.matched === 0 && seen.isEnrolled;
    const place = isInherited ? 0 : placeIn(flag, seen);
    if (place === 0 && flag.salt !== undefined) return { ...withPrint(flag, seen.print), matched: 0 };
    return isSame && seen.tagUnder(flag) === undefined ? flag : { ...flag, matched: place };
  });
}

/** Gives the edits' tags to each flag of that password which lacks them, or has them under another account. */
export function withEdits(flags: readonly Flag[], whole: Print, present: Print | undefined): Flag[] {
  const isPresent = present !== undefined && isSamePrint(present, whole);
  const filled = flags.map((flag) => {
    const lacks = isSamePrint(flag, whole) ? flag.tags.length === 1 : isPresent && flag.matched === 0;
    const tags = whole.tags.map((tag, place) => (flag.tags[place] === CLEARED ? CLEARED : tag));
    return lacks ? withPrint(flag, { ...whole, tags }) : flag;
  });
  return present ? matching(filled, seenAs(present), true) : filled;
}

/** After a check of the present password. Only `fresh` clears, and it clears no other password. */
export function judged(flags: readonly Flag[], present: Print, { verdict, at, asked, answered }: Outcome): Flag[] {
  const others = flags.filter(({ matched }) => matched !== 0);
  if (verdict === 'fresh') {
    return others.map(({ matched, ...flag }) => (matched ? { ...flag, tags: flag.tags.with(matched, CLEARED) } : flag));
  }
  if (verdict !== 'reused') return [...flags];
  const since = Math.min(at, ...standingFlags(flags).map((flag) => flag.since));
  const { account, tags, salt } = flags.find(({ matched }) => matched === 0) ?? present;
  return [...others, { account, tags, salt, since, at, asked, answered, matched: 0 }].slice(-MAX_FLAGS);
}

/** The flags of two rows of one person. Those that stand are the last to be dropped. */
export function merged(own: readonly Flag[], taken: readonly Flag[]): Flag[] {
  const all = [...taken.filter((flag) => !own.some((each) => isSamePrint(each, flag))), ...own];
  return [...all.filter(({ matched }) => matched === undefined), ...standingFlags(all)].slice(-MAX_FLAGS);
}
