import { setTimeout as sleep } from 'node:timers/promises';
import type { AccountKey } from '../../protocol/account.js';
import { BUCKETS, bucketOf } from '../../protocol/entry-sums.js';
import { hasCode } from '../../runtime/errors.js';
import { inParallel } from '../../runtime/in-parallel.js';
import type { SiteLog } from '../instance/site-log.js';
import { isOverQuota, type Listings } from '../passwords/listings.js';
import { lostStore } from '../store/header.js';
import { isHeld, type Store } from '../store/store.js';
import type { EntryReader } from './entry-reader.js';

export const COMPARE_MS = 3000;
/** A change that is on its way to the directory makes a difference that is gone by then. */
const SECOND_LOOK_MS = 500;
/** For a difference that mending left as it was, as when the site has all the entries that it may. */
const RETRY_MS = 300_000;
const BUCKETS_AT_ONCE = 8;
const CALLS_PER_BUCKET = 8;

/** By bucket, the XOR of the store's sum and the directory's. A change that reaches both sides leaves it as it is. */
type Differences = Map<number, bigint>;

export interface MenderOptions {
  readonly store: Store;
  readonly listings: Pick<Listings, 'tell'>;
  readonly entries: EntryReader;
  /** False while the roster says that this site is unlisted. */
  isListed(): boolean;
  /** False where the directory has another store registered for this site. */
  isOwnStore(): Promise<boolean>;
  /** Called after each comparison that finds no difference. */
  onAgreed?(): Promise<void>;
  readonly closing: AbortSignal;
  readonly log?: SiteLog;
}

/** `whole` is false while some bucket has no agreed sum. */
export async function compare(
  store: Store,
  entries: EntryReader,
): Promise<{ differences: Differences; whole: boolean }> {
  const theirs = await entries.sums();
  const differences: Differences = new Map();
  for (const [bucket, ours] of (await store.sums()).entries()) {
    const other = theirs[bucket]?.find((sum) => sum !== ours);
    if (other !== undefined) differences.set(bucket, ours ^ other);
  }
  return { differences, whole: theirs.every((sums) => sums.length > 0) };
}

/** The differences that two looks in a row find alike. */
export async function lasting(first: Differences, look: () => ReturnType<typeof compare>): Promise<Differences> {
  if (first.size === 0) return first;
  await sleep(SECOND_LOOK_MS);
  return new Map([...(await look()).differences].filter(([bucket, sum]) => first.get(bucket) === sum));
}

/**
 * Finds where the directory's entries differ from the store, whichever went back in time, and tells the directory what
 * the store holds. The replicas' word only picks the accounts to look at: what is said of each comes from the store.
 * It keeps no record of its progress, since a bucket that is mended no longer differs.
 */
export class Mender {
  /** How many buckets differed at the last comparison. */
  differing = 0;
  /** The directory lists accounts that a new store never held, so the real store is elsewhere, or gone. */
  lost = false;
  readonly ended: Promise<void>;
  private readonly tried = new Map<number, { readonly difference: bigint; readonly at: number }>();

  constructor(private readonly options: MenderOptions) {
    this.ended = this.run();
  }

  private async run(): Promise<void> {
    const { closing, log } = this.options;
    while (!closing.aborted) {
      await this.round().catch((error: Error) => {
        // An outage of the directory is reported by every other call.
        if (hasCode(error, 'unavailable', 'closed')) return;
        log?.warn(`The store was not compared with the directory: ${error.message}`);
      });
      await sleep(COMPARE_MS, undefined, { signal: closing, ref: false }).catch(() => {});
    }
  }

  private async round(): Promise<void> {
    const { store, entries, isListed, isOwnStore, log } = this.options;
    const { origin, summed } = await store.header();
    const isOther = !(await isOwnStore());
    if (isOther && !this.lost) log?.error(lostStore(store.table.place).message);
    this.lost = origin === 'lost' || isOther;
    if (this.lost) return;
    if (!isListed()) {
      this.differing = 0;
      return store.accept();
    }
    if (!summed) await this.recountAll();

    const first = await compare(store, entries);
    const differences = await lasting(first.differences, () => compare(store, entries));
    if (first.whole || differences.size > 0) this.differing = differences.size;
    for (const [bucket, { difference, at }] of this.tried) {
      if (differences.get(bucket) !== difference || Date.now() > at + RETRY_MS) this.tried.delete(bucket);
    }
    if (first.whole && differences.size === 0) {
      await store.accept();
      return this.options.onAgreed?.();
    }
    const untried = [...differences.keys()].filter((bucket) => !this.tried.has(bucket));
    if (untried.length === 0) return;

    log?.warn(`The directory's entries differ from the store in ${untried.length} groups of accounts. Mending them.`);
    await inParallel(untried, BUCKETS_AT_ONCE, (bucket) => this.listMissing(bucket));
    const after = (await compare(store, entries)).differences;
    const left = await lasting(new Map([...after].filter(([bucket]) => untried.includes(bucket))), () =>
      compare(store, entries),
    );
    if (left.size > 0) await this.unlistStrangers(left);
    for (const [bucket, difference] of left) this.tried.set(bucket, { difference, at: Date.now() });
  }

  private async recountAll(): Promise<void> {
    const { store, closing } = this.options;
    const buckets = Array.from({ length: BUCKETS }, (_, bucket) => bucket);
    await inParallel(buckets, BUCKETS_AT_ONCE, async (bucket) => {
      do closing.throwIfAborted();
      while (!(await store.recount(bucket)));
    });
    await store.changeHeader((header) => ({ ...header, summed: true }));
  }

  /** It recounts on the way, since records that were lost or put back by hand leave the sums as they were. */
  private async listMissing(bucket: number): Promise<void> {
    const { store, entries } = this.options;
    await store.recount(bucket, async (held) => this.tellAll(await entries.missing(held), CALLS_PER_BUCKET));
  }

  private async unlistStrangers(buckets: Differences): Promise<void> {
    const { store, entries, log } = this.options;
    for await (const stretch of entries.walk()) {
      const suspects = stretch.filter((account) => buckets.has(bucketOf(account)));
      const readings = await Promise.all(suspects.map((account) => store.read(account)));
      if (readings.some(({ kind }) => kind === 'absent') && (await store.header()).origin === 'new') {
        await store.changeHeader((header) => (header.origin ? { ...header, origin: 'lost' } : header));
        log?.error(lostStore(store.table.place).message);
        return;
      }
      const strangers = readings.filter((reading) => !isHeld(reading)).map(({ account }) => account);
      await this.tellAll(strangers, BUCKETS_AT_ONCE * CALLS_PER_BUCKET);
    }
  }

  private tellAll(accounts: readonly AccountKey[], atOnce: number): Promise<void> {
    const { listings, log } = this.options;
    return inParallel(accounts, atOnce, (account) =>
      listings.tell(account).catch((error: unknown) => {
        if (!isOverQuota(error)) throw error;
        log?.warn('The site has all the entries that it may. Ask the operators to raise max_entries_per_site.');
      }),
    );
  }
}
