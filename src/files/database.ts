import { mkdir, realpath } from 'node:fs/promises';
import { Level } from 'level';
import { findDamage } from './level-damage.js';

/** A key and its new value; `undefined` deletes. */
export type Change = readonly [key: Buffer | string, value: Buffer | undefined];

/** Level without the methods that write. */
export type Reader = Pick<Level<Buffer, Buffer>, 'get' | 'getSync' | 'getMany' | 'iterator' | 'keys' | 'snapshot'>;

export interface DatabaseOptions {
  /** After a failed write, `reopen` tries again at the next call, and `halt` refuses every later write. */
  readonly afterFailure: 'reopen' | 'halt';
  readonly writeBufferSize?: number;
  /** Opens a folder whose log is gone, and so without the writes that were in it. */
  readonly mayLackLog?: boolean;
}

/** The message is a clause that names the cause, for the caller to put into a sentence of its own. */
export class DatabaseError extends Error {
  constructor(
    readonly kind: 'locked' | 'damaged' | 'failed',
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** A second open of a folder in one process fails, but LevelDB lets go of the first one's file lock in doing so. */
const openFolders = new Set<string>();

/**
 * A Level database that never acknowledges a write that it will lose.
 *
 * When an append to its log fails, LevelDB carries on as if the bytes were there. Later writes then succeed, at offsets
 * that the next start cannot read. So only one write is in flight here, and none follows a failure until the database
 * has been opened again, which starts a new log. A write that failed may or may not show after that.
 */
export class Database {
  private queue: Promise<unknown> = Promise.resolve();
  /** Writes that wait for the one in flight. They share the next sync. */
  private group: { readonly changes: Iterable<Change>[]; readonly written: Promise<void> } | undefined;
  private failed: DatabaseError | undefined;
  private closed = false;

  /** Makes the folder if need be, and checks every file in it. Throws a `DatabaseError`. */
  static async open(path: string, options: DatabaseOptions): Promise<Database> {
    const folder = await named(() => mkdir(path, { recursive: true, mode: 0o700 }).then(() => realpath(path)));
    if (openFolders.has(folder)) throw new DatabaseError('locked', 'it is open already');
    openFolders.add(folder);
    try {
      return new Database(folder, options, await openChecked(folder, options));
    } catch (error) {
      openFolders.delete(folder);
      throw error;
    }
  }

  private constructor(
    private readonly folder: string,
    private readonly options: DatabaseOptions,
    private level: Level<Buffer, Buffer>,
  ) {}

  /** For a database that halts, whose reads go on after a failed write. One that reopens is read through `read`. */
  get reader(): Reader {
    return this.level;
  }

  /** The failed write that has not been mended by reopening. */
  get failure(): DatabaseError | undefined {
    return this.failed;
  }

  async read<T>(work: (reader: Reader) => Promise<T>): Promise<T> {
    if (this.level.status !== 'open') await this.inTurn(async () => {});
    return work(this.level);
  }

  /** All or nothing, and synced. */
  write(changes: Iterable<Change>): Promise<void> {
    if (!this.group) {
      const waiting: Iterable<Change>[] = [];
      const leave = () => {
        if (this.group?.changes === waiting) this.group = undefined;
      };
      const written = this.inTurn(() => {
        leave();
        return this.append(waiting);
      }).finally(leave);
      this.group = { changes: waiting, written };
    }
    this.group.changes.push(changes);
    return this.group.written;
  }

  /** Deletes every key that starts with these letters. It is not synced, so a crash may leave some. */
  clear(prefix: string): Promise<void> {
    const gte = Buffer.from(prefix);
    return this.inTurn(() => named(() => this.level.clear({ gte, lt: Buffer.concat([gte, Buffer.of(0xff)]) })));
  }

  /** Rewrites the files, so that what was deleted is gone from them. Writes go on meanwhile. */
  async compact(): Promise<void> {
    await this.inTurn(async () => {});
    // In Node, `level` is classic-level, which has this method; the universal type leaves it out.
    const classic = this.level as typeof this.level & { compactRange(start: Buffer, end: Buffer): Promise<void> };
    await named(() => classic.compactRange(Buffer.of(0), Buffer.of(0xff)));
    // LevelDB reports a failed compaction only to the next write. This one deletes a key that no store uses.
    await this.write([['', undefined]]);
  }

  async close(): Promise<void> {
    await this.queue;
    if (this.closed) return;
    this.closed = true;
    await this.queue;
    await named(() => this.level.close()).finally(() => openFolders.delete(this.folder));
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.queue.then(async () => {
      if (this.closed) throw new DatabaseError('failed', 'it is closed');
      if (this.failed && this.options.afterFailure === 'halt') throw this.failed;
      if (this.failed) {
        await named(() => this.level.close());
        this.level = await openChecked(this.folder, this.options);
        this.failed = undefined;
      }
      await named(work);
    });
    this.queue = done.catch(() => {});
    return done;
  }

  private async append(writes: readonly Iterable<Change>[]): Promise<void> {
    const batch = this.level.batch();
    for (const changes of writes) {
      for (const [name, value] of changes) {
        const key = typeof name === 'string' ? Buffer.from(name) : name;
        if (value) batch.put(key, value);
        else batch.del(key);
      }
    }
    await named(() => batch.write({ sync: true })).catch((error: DatabaseError) => {
      this.failed = error;
      throw error;
    });
  }
}

async function openChecked(
  folder: string,
  { writeBufferSize, mayLackLog }: DatabaseOptions,
): Promise<Level<Buffer, Buffer>> {
  const open = async (options: { errorIfExists?: boolean; createIfMissing?: boolean }) => {
    // What Unalike stores is mostly ciphertext and hashes, which do not compress.
    const format = { keyEncoding: 'buffer', valueEncoding: 'buffer', compression: false };
    const level = new Level<Buffer, Buffer>(folder, {
      ...format,
      ...options,
      ...(writeBufferSize && { writeBufferSize }),
    });
    await named(() => level.open());
    return level;
  };
  // The files of a database in use change under a reader. This open always fails, but only after it has tried the lock.
  await open({ errorIfExists: true, createIfMissing: false }).catch((error: DatabaseError) => {
    if (error.kind === 'locked') throw error;
  });
  const damage = await named(() => findDamage(folder, mayLackLog));
  if (damage) throw new DatabaseError('damaged', damage);
  return open({});
}

async function named<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof DatabaseError) throw error;
    const { code, message } = ((error as Error).cause ?? error) as NodeJS.ErrnoException;
    if (code === 'LEVEL_LOCKED') throw new DatabaseError('locked', 'it is locked by another process');
    throw new DatabaseError(code === 'LEVEL_CORRUPTION' ? 'damaged' : 'failed', message, { cause: error });
  }
}
