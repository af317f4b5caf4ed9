import { hex } from '../../crypto/bytes.js';
import type { DirectoryClient } from '../../net/directory-client.js';
import type { CallInitOf, CallKind, ReplyOf } from '../../net/link.js';
import { type AccountKey, asAccountKey } from '../../protocol/account.js';
import { BUCKETS, SUM_BYTES, sumIn, WALK } from '../../protocol/entry-sums.js';
import { UnalikeError } from '../../runtime/errors.js';
import { Condition } from '../../runtime/waiting.js';

const REPLY_MS = 3000;

/** The values that more than `faults` of the lists hold, so that a correct replica gave each. */
function vouchedFor<T>(lists: readonly (readonly T[])[], faults: number): T[] {
  const votes = new Map<T, number>();
  for (const list of lists) for (const value of new Set(list)) votes.set(value, (votes.get(value) ?? 0) + 1);
  return [...votes].flatMap(([value, count]) => (count > faults ? [value] : []));
}

/** Reads this site's entries from the replicas' states. No f replicas can change what it gives. */
export class EntryReader {
  constructor(
    private readonly directory: Pick<DirectoryClient, 'consortium' | 'replicas'>,
    private readonly closing: AbortSignal,
  ) {}

  /** Undefined where too few replicas agree. */
  async count(): Promise<number | undefined> {
    const replies = await this.ask('entries', {});
    return this.middle(replies.map(({ count }) => count));
  }

  /** For each bucket, the sums that f+1 replicas gave: none while they are still adding up, and two if some lag. */
  async sums(): Promise<bigint[][]> {
    const whole = (await this.ask('entries', { summed: true })).filter(
      ({ sums }) => sums.length === BUCKETS * SUM_BYTES,
    );
    return Array.from({ length: BUCKETS }, (_, bucket) => {
      const given = whole.map(({ sums }) => [sumIn(sums.subarray(bucket * SUM_BYTES, (bucket + 1) * SUM_BYTES))]);
      return vouchedFor(given, this.faults);
    });
  }

  /** Those of the accounts that f+1 replicas do not have. */
  async missing(accounts: readonly AccountKey[]): Promise<AccountKey[]> {
    const replies = await this.ask('entries', { accounts: [...accounts] });
    const lacking = replies.map((reply) => {
      const listed = new Set(reply.accounts.map(hex));
      return accounts.filter((account) => !listed.has(hex(account)));
    });
    return vouchedFor(lacking, this.faults);
  }

  /** Every listed account, a stretch at a time. The replicas go through all sites' entries for this. */
  async *walk(): AsyncGenerator<AccountKey[]> {
    for (let from: string = WALK.start; from < WALK.end; ) {
      const replies = await this.ask('entries', { walkFrom: from });
      const next = this.middle(replies.map(({ walkedTo }) => walkedTo));
      if (!next || next <= from) throw new UnalikeError('unavailable', 'Too few replicas listed the entries.');
      const lists = replies.map(({ accounts }) => accounts.map(hex));
      yield vouchedFor(lists, this.faults).flatMap((account) => asAccountKey(Buffer.from(account, 'hex')) ?? []);
      from = next;
    }
  }

  private get faults(): number {
    return this.directory.consortium.current.faults;
  }

  /** A value with a correct replica's at or below it, and one at or above it. Fewer than 2f+1 values must agree. */
  private middle<T extends number | string>(values: readonly T[]): T | undefined {
    const sorted = values.toSorted((left, right) => Number(left > right) - Number(left < right));
    if (values.length > 2 * this.faults) return sorted[this.faults];
    const votes = values.map((value) => [value]);
    return vouchedFor(votes, this.faults)[0];
  }

  /** The first N−f replies, or all that come. */
  private async ask<Kind extends CallKind>(kind: Kind, call: CallInitOf<Kind>): Promise<ReplyOf<Kind>[]> {
    const { replicas } = this.directory;
    const links = replicas.flatMap(({ link }) => link ?? []);
    const replies: ReplyOf<Kind>[] = [];
    const failures: unknown[] = [];
    const changes = new Condition();
    for (const link of links) {
      void link
        .call(kind, call, { timeoutMs: REPLY_MS })
        .then(
          (reply) => replies.push(reply),
          (error: unknown) => failures.push(error),
        )
        .then(() => changes.notify());
    }
    const enough = () =>
      replies.length >= replicas.length - this.faults || replies.length + failures.length === links.length;
    await changes.until(() => enough() || undefined, this.closing);
    if (replies.length > this.faults) return [...replies];
    throw new UnalikeError('unavailable', "Too few replicas answered about the site's entries.");
  }
}
