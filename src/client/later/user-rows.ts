import { UnalikeError } from '../../runtime/errors.js';
import type { Happening } from '../events/event-log.js';
import type { Store } from '../store/store.js';
import type { CheckRow } from '../store/table.js';
import { decodeRow, encodeRow, type UserRow } from './row-format.js';

/** The users' rows in a store. Each is encrypted, and changes by compare-and-write. */
export class UserRows {
  constructor(private readonly store: Store) {}

  async read(id: Buffer): Promise<UserRow | undefined> {
    const stored = await this.store.table.checks.get(id);
    const row = this.open(stored);
    if (row || !stored) return row;
    const cause = 'is damaged, or under a key that this instance lacks';
    throw new UnalikeError('store-failure', `A later check in ${this.store.table.place} ${cause}.`);
  }

  /** For a call that replaces what cannot be read. */
  async readIfWhole(id: Buffer): Promise<UserRow | undefined> {
    return this.open(await this.store.table.checks.get(id));
  }

  /**
   * Applies `change` to the newest row, even while other instances change it, and gives what `change` last gave. A row
   * that stays the same is not written. One that cannot be read counts as absent, and stays unless `erasesDamage`.
   */
  async update<Change extends { readonly row: UserRow | undefined; readonly happenings?: readonly Happening[] }>(
    id: Buffer,
    change: (row: UserRow | undefined) => Change,
    erasesDamage = false,
  ): Promise<Change> {
    for (const { keyring, table } = this.store; ; ) {
      const stored = await table.checks.get(id);
      const plain = stored && keyring.openCheck(stored);
      const before = plain && decodeRow(plain);
      const changed = change(before);
      if (!changed.row) {
        if (!stored || !(before || erasesDamage) || (await table.checks.erase(id, stored.sealed))) return changed;
        continue;
      }
      const next = encodeRow(changed.row, Date.now());
      const isOpenSame = next.open ? plain?.open?.equals(next.open) : stored?.dueAt === undefined;
      if (plain?.row.equals(next.row) && isOpenSame) return changed;
      const events = changed.happenings?.map((happening) => this.store.events.seal(id, happening));
      if (await table.checks.swap(stored?.sealed, keyring.sealCheck(id, next), events)) return changed;
    }
  }

  /** Puts off a row that cannot be read, so that it does not hold up those behind it. Says whether it is such a row. */
  async postponeIfDamaged(id: Buffer, dueAt: number): Promise<boolean> {
    const stored = await this.store.table.checks.get(id);
    return (
      stored !== undefined && !this.open(stored) && this.store.table.checks.swap(stored.sealed, { ...stored, dueAt })
    );
  }

  private open(stored: CheckRow | undefined): UserRow | undefined {
    const plain = stored && this.store.keyring.openCheck(stored);
    return plain && decodeRow(plain);
  }
}
