/** Counts and lists users by walking the store. No index says who is flagged, since a thief could read it too. */
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { UnalikeError } from '../../runtime/errors.js';
import { abortError } from '../../runtime/waiting.js';
import type { FlaggedPage, FlaggedUser, LaterCheck, Report } from '../api.js';
import { decodeRow } from '../later/row-format.js';
import { viewOf } from '../later/view.js';
import type { Store } from '../store/store.js';
import { pagesOf } from '../store/table.js';

/** After this many rows, other work gets the event loop. */
const ROWS_IN_A_TURN = 16;
/** While logins are served, a report rests this long after each turn, which is about twice as long as it worked. */
const REST_MS = 1;
const TURNS_FOR_A_PAGE_OF_SETS = 4;
/** One call of `flagged` walks for this long at most, so that it keeps its deadline in a store of any size. */
const FLAGGED_WALK_MS = 1000;

interface Visit {
  readonly id: Buffer;
  readonly user: string | undefined;
  readonly view: LaterCheck;
}

async function* users(
  store: Store,
  after: Buffer | undefined,
  signal: AbortSignal | undefined,
  giveWay: () => Promise<unknown> = nextTurn,
): AsyncGenerator<Visit> {
  for await (const page of pagesOf(store.table.checks, after)) {
    for (const [index, stored] of page.entries()) {
      if (index % ROWS_IN_A_TURN === 0) await giveWay();
      if (signal?.aborted) throw abortError(signal);
      const plain = store.keyring.openCheck(stored);
      if (!plain && !store.keyring.hasKeyOf(stored.sealed)) {
        const cause = 'is under a key that this instance lacks';
        throw new UnalikeError('store-failure', `A user's row in ${store.table.place} ${cause}.`);
      }
      const state = plain && decodeRow(plain)?.state;
      yield { id: stored.id, user: state?.user?.toString(), view: viewOf(state, Date.now()) };
    }
  }
}

/** Each user counts as `lastCheck` would show them: once by state, and once by verdict. */
export async function reportOf(store: Store, signal?: AbortSignal, isBusy = () => false): Promise<Report> {
  const giveWay = (turns = 1) => (isBusy() ? sleep(turns * REST_MS) : nextTurn());
  const counts = { enrolled: 0, offered: 0, waiting: 0, reused: 0, fresh: 0, unknown: 0, denied: 0, expired: 0 };
  for await (const page of pagesOf(store.table)) {
    if (signal?.aborted) throw abortError(signal);
    counts.enrolled += page.filter((row) => store.holdsSet(row)).length;
    await giveWay(TURNS_FOR_A_PAGE_OF_SETS);
  }
  for await (const { view } of users(store, undefined, signal, giveWay)) {
    if (view.state !== 'none' && view.state !== 'held' && view.state !== 'done') counts[view.state] += 1;
    if (view.verdict) counts[view.verdict] += 1;
  }
  return counts;
}

export async function flaggedIn(
  store: Store,
  { after, limit }: { readonly after: string | undefined; readonly limit: number },
  signal?: AbortSignal,
): Promise<FlaggedPage> {
  if (after !== undefined && !/^[\w-]{44}$/.test(after)) {
    throw new UnalikeError('invalid-argument', 'Pass as `after` the `next` that flagged() gave, unchanged.');
  }
  const [found, until]: [FlaggedUser[], number] = [[], performance.now() + FLAGGED_WALK_MS];
  let passed: Buffer | undefined;
  for await (const { id, user, view } of users(store, after ? Buffer.from(after, 'base64url') : undefined, signal)) {
    const flagged = user !== undefined && view.flaggedAt !== undefined && { user, flaggedAt: view.flaggedAt };
    if (passed && ((flagged && found.length === limit) || performance.now() > until)) {
      return { users: found, next: passed.toString('base64url') };
    }
    if (flagged) found.push(flagged);
    passed = id;
  }
  return { users: found };
}
