import type { Database } from '../../files/database.js';
import { decode, encode } from '../../protocol/codec.js';
import type { OperationInit } from '../../protocol/generated/messages.js';
import { pause } from '../../runtime/waiting.js';
import type { ConsentDirectory } from './consent-directory.js';

const PREFIX = '!consent-owed!';
const RETRY_MS = 1000;
const RETRIES_AT_ONCE = 32;

interface Owed {
  readonly operation: OperationInit;
  readonly bytes: Buffer;
  /** The try that is under way. */
  trying?: Promise<void>;
}

/**
 * What people have answered at this replica's pages, until the directory has it. An operation whose ordering timed out
 * may still be executed, so a page cannot say that it failed. It says that it will take effect, and this makes that true,
 * also across a restart. Each of these operations may be executed twice.
 */
export class OwedOperations {
  private readonly owed = new Map<string, Owed>();

  private constructor(
    private readonly db: Database,
    private readonly directory: Pick<ConsentDirectory, 'order'>,
    private readonly closing: AbortSignal,
  ) {}

  static async open(
    db: Database,
    directory: Pick<ConsentDirectory, 'order'>,
    closing: AbortSignal,
  ): Promise<OwedOperations> {
    const operations = new OwedOperations(db, directory, closing);
    const range = { gt: Buffer.from(PREFIX), lt: Buffer.from(`${PREFIX}~`) };
    for await (const [key, bytes] of db.reader.iterator(range)) {
      const operation = decode('Operation', bytes);
      if (operation) operations.owed.set(String(key).slice(PREFIX.length), { operation, bytes });
    }
    // It ends by rejecting, when the service closes.
    operations.keepTrying().catch(() => {});
    return operations;
  }

  has(name: string): boolean {
    return this.owed.has(name);
  }

  /** Resolves once it is on disk. It replaces any other operation of that name. */
  async add(name: string, operation: OperationInit): Promise<void> {
    const bytes = encode('Operation', operation);
    if (this.owed.get(name)?.bytes.equals(bytes)) return;
    this.owed.set(name, { operation, bytes });
    await this.db.write([[PREFIX + name, bytes]]);
    void this.tried(name);
  }

  /** Resolves after one try, which callers share. `has` then says whether it is still owed. */
  async tried(name: string): Promise<void> {
    const owed = this.owed.get(name);
    if (!owed) return;
    owed.trying ??= this.directory
      .order(owed.operation)
      .then(() => this.settle(name, owed))
      .catch(() => {
        owed.trying = undefined;
      });
    await owed.trying;
  }

  private async settle(name: string, owed: Owed): Promise<void> {
    if (this.owed.get(name) !== owed) return;
    this.owed.delete(name);
    await this.db.write([[PREFIX + name, undefined]]);
  }

  private async keepTrying(): Promise<void> {
    for (;;) {
      await pause(RETRY_MS, this.closing);
      const names = [...this.owed.keys()];
      while (names.length > 0 && !this.closing.aborted)
        await Promise.all(names.splice(0, RETRIES_AT_ONCE).map((name) => this.tried(name)));
    }
  }
}
