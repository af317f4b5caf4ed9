import { readdir } from 'node:fs/promises';
import { type Change, type Database, DatabaseError, type Reader } from '../../files/database.js';
import { UnalikeError } from '../../runtime/errors.js';
import { AccountLocks } from './account-locks.js';
import { WAYS_OUT } from './header.js';

/** LevelDB keeps what was overwritten until it compacts, so a store that has changed is compacted this often. */
export const PURGE_MS = 60_000;
/** A large store waits this long for each of its files of 2 MB, so that it spends little of its time on that. */
const PURGE_MS_PER_FILE = 6000;
export const LONGEST_PURGE_MS = 3_600_000;
/** Below and above every key in use. */
const BOUNDS = [Buffer.of(0x01), Buffer.of(0xfe)];

/** The cause of the `store-failure` for a folder that is in use. */
export const LOCKED = Symbol('locked');

export function failure(path: string, error: unknown): UnalikeError {
  const kind = error instanceof DatabaseError ? error.kind : 'failed';
  const { message } = error as Error;
  const text = {
    locked: 'is locked by a site that is running. Stop it, or use PostgreSQL to share one store.',
    damaged: `is damaged: ${message}. Move the folder away. ${WAYS_OUT}.`,
    failed: `failed: ${message}.`,
  }[kind];
  const cause = kind === 'locked' ? LOCKED : error;
  return new UnalikeError('store-failure', `The store in ${path} ${text}`, { cause });
}

/** A site's open Level folder. Level admits one process, so a lock in memory makes compare-and-write atomic. */
export class LevelFiles {
  private readonly locks = new AccountLocks();
  private readonly timer = setInterval(() => this.purge(), PURGE_MS).unref();
  private purging: Promise<void> | undefined;
  /** Zero at first, since an earlier run may have ended before its purge. */
  private purgedAt = 0;
  private hasLeftovers = false;

  constructor(
    private readonly path: string,
    private readonly db: Database,
  ) {}

  read<T>(work: (reader: Reader) => Promise<T>): Promise<T> {
    return this.guarded(async () => {
      // A failed write may show once the database reopens, so nothing is decided on what it held before that.
      if (this.db.failure) await this.db.write([]);
      return this.db.read(work);
    });
  }

  get(key: Buffer): Promise<Buffer | undefined> {
    return this.read((reader) => reader.get(key));
  }

  /** As they were at one moment. */
  getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    return this.read((reader) => reader.getMany(keys));
  }

  write(changes: readonly Change[]): Promise<void> {
    return this.guarded(() => this.db.write(changes));
  }

  /** Writes the changes that `decide` gives, if any, while nothing else runs under this lock. */
  writeIf(
    lock: Buffer,
    decide: () => Promise<readonly Change[] | undefined>,
    write = (changes: readonly Change[]) => this.write(changes),
  ): Promise<boolean> {
    return this.locks.run(lock, async () => {
      const changes = await decide();
      if (changes) await write(changes);
      return changes !== undefined;
    });
  }

  /** A row was overwritten or deleted, and its bytes must leave the files. */
  noteLeftovers(): void {
    this.hasLeftovers = true;
  }

  /**
   * LevelDB writes every version of a key from memory into a file, and rewrites a file of its lowest level only when a
   * newer one overlaps it. So the first pass empties the memory, and the second brings keys that span all others.
   */
  async compact(): Promise<void> {
    this.hasLeftovers = false;
    try {
      await this.guarded(() => this.db.compact());
      await this.write(BOUNDS.map((key) => [key, Buffer.of()]));
      await this.guarded(() => this.db.compact());
      this.purgedAt = Date.now();
    } catch (error) {
      this.hasLeftovers = true;
      throw error;
    }
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    await this.locks.idle();
    await this.purging;
    // A purge that fails here is made up for after the next start.
    if (this.hasLeftovers && (await this.purgeGapMs()) <= PURGE_MS) await this.compact().catch(() => {});
    await this.guarded(() => this.db.close());
  }

  private purge(): void {
    if (this.purging || !(this.hasLeftovers || this.purgedAt === 0)) return;
    this.purging = this.purgeGapMs()
      .then((gapMs) => (Date.now() + PURGE_MS >= this.purgedAt + gapMs ? this.compact() : undefined))
      .catch(() => {})
      .finally(() => (this.purging = undefined));
  }

  private async purgeGapMs(): Promise<number> {
    const files = (await readdir(this.path).catch(() => [])).filter((name) => name.endsWith('.ldb'));
    return Math.min(files.length * PURGE_MS_PER_FILE, LONGEST_PURGE_MS);
  }

  private guarded<T>(work: () => Promise<T>): Promise<T> {
    return work().catch((error: unknown) => Promise.reject(failure(this.path, error)));
  }
}
