import { isDeepStrictEqual } from 'node:util';
import type { DirectoryClient } from '../../net/directory-client.js';
import { canonicalAccount } from '../../protocol/account.js';
import type { ConsentReply, ConsentView } from '../../protocol/generated/messages.js';
import { Condition, withDeadline } from '../../runtime/waiting.js';

/** For a replica's reply, which may come through Tor. */
const REPLY_MS = 10_000;
/** Once f+1 replicas agree, the others get at least this long to show that those lag. */
const STRAGGLER_MS = 200;

export interface Reading {
  /** Absent unless f+1 replicas agree that the consent is pending or granted, and no f+1 others say otherwise. */
  readonly view: ConsentView | undefined;
  /** The senders of the consent's mails. Each is one replica's word. */
  readonly from: string[];
}

function isAddress(text: string): boolean {
  try {
    return text === text.trim() && Boolean(canonicalAccount(text));
  } catch {
    return false;
  }
}

/**
 * Reads a consent from the replicas' states, and orders nothing. A stale `pending` or `granted` does no harm, since
 * admitting a query checks the consent again. An end is not taken from here: a replica that lags calls a consent that
 * it does not know yet expired.
 */
export async function readUnordered(
  directory: DirectoryClient,
  consent: Buffer,
  signal: AbortSignal,
): Promise<Reading> {
  const { faults, replicas } = directory.consortium.current;
  const links = directory.replicas;
  const [began, changes] = [performance.now(), new Condition()];
  const replies: ConsentReply[] = [];
  let settled = 0;
  for (const kept of links) {
    // An anonymous caller's links are made for this read.
    void kept
      .tried(signal)
      .then(() => kept.link?.call('consent', { consent }, { timeoutMs: REPLY_MS }))
      .then(
        (reply) => reply && replies.push(reply),
        () => {},
      )
      .then(() => {
        settled += 1;
        changes.notify();
      });
  }
  const givenBy = (count: number) =>
    replies.flatMap(({ view }) =>
      view && replies.filter((other) => isDeepStrictEqual(other.view, view)).length >= count ? [view] : [],
    );
  const senders = () => replies.map(({ sender }) => sender).filter(isAddress);
  const isSettled = () => {
    const [view] = givenBy(replicas.length - faults);
    return view && (view.state !== 'pending' || senders().length >= Math.max(view.mailed, view.needed));
  };
  const until = (isMet: () => unknown) => (bound: AbortSignal) =>
    changes.until(() => settled === links.length || isMet() || undefined, bound);
  await until(() => givenBy(faults + 1)[0])(signal);
  await withDeadline(Math.max(STRAGGLER_MS, performance.now() - began), [signal], until(isSettled)).catch(() => {});

  // Replicas that differ only in their counts are a step apart.
  const [view, ...others] = givenBy(faults + 1).sort(
    (left, right) =>
      right.confirmations + right.mailed - left.confirmations - left.mailed || left.queriesLeft - right.queriesLeft,
  );
  const isLive =
    view && ['pending', 'granted'].includes(view.state) && others.every(({ state }) => state === view.state);
  return { view: isLive ? view : undefined, from: [...new Set(senders())].sort() };
}
