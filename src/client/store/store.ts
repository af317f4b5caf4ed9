import { frame } from '../../crypto/hash.js';
import type { AccountKey } from '../../protocol/account.js';
import { BUCKETS, bucketOf, termOf } from '../../protocol/entry-sums.js';
import { EventLog } from '../events/event-log.js';
import type { StoreConfig } from './config.js';
import { type Header, parseHeader, refusal, type StoreIdentity, type StoreOwner, updateHeader } from './header.js';
import { RowIds } from './ids.js';
import { Keyring } from './keyring.js';
import { claimAndMigrate } from './migration.js';
import { type AccountRecord, decodeRecord, dueAtOf, encodeRecord } from './record.js';
import { pagesOf, type Row, type SumChange, type Table } from './table.js';

/** For a note that never expires. */
export const FOR_EVER = Date.UTC(9999, 0);
const SWEEP_INTERVAL_MS = 60_000;

/** One account as it was read. A write names the reading that it replaces. */
export type Reading = { readonly account: AccountKey } & (
  | { readonly kind: 'absent'; readonly sealed?: undefined; readonly record?: undefined }
  | { readonly kind: 'damaged'; readonly sealed: Buffer; readonly record?: undefined }
  | { readonly kind: 'present'; readonly sealed: Buffer; readonly record: AccountRecord }
);

/** A damaged record counts, so that its account stays listed and a check of it ends as `unknown`. */
export const isHeld = ({ kind, record }: Reading) => kind === 'damaged' || record?.set !== undefined;

export async function openTable(config: StoreConfig): Promise<Table> {
  return config.kind === 'postgres'
    ? (await import('./postgres-table.js')).openPostgresTable(config.url, config.table)
    : (await import('./level-table.js')).openLevelTable(config.path);
}

export function sealRow(keyring: Keyring, ids: RowIds, account: AccountKey, record: AccountRecord): Row {
  return { id: ids.ofAccount(account), sealed: keyring.seal(account, encodeRecord(record)), dueAt: dueAtOf(record) };
}

export function openRow(keyring: Keyring, account: AccountKey, sealed: Buffer): Reading {
  const plain = keyring.open(account, sealed);
  const record = plain && decodeRecord(plain);
  return record ? { kind: 'present', account, sealed, record } : { kind: 'damaged', account, sealed };
}

/** A site's encrypted records, over either kind of table. */
export class Store {
  /** Random. A store keeps it through rekeying, backup and restore, and a new store has a new one. */
  readonly id: Buffer;
  readonly ids: RowIds;
  readonly events: EventLog;
  /** The length of a removed account's record. */
  private readonly removedBytes: number;
  private sweeper?: NodeJS.Timeout;

  constructor(
    readonly table: Table,
    readonly keyring: Keyring,
    readonly identity: StoreIdentity,
  ) {
    this.id = identity.id;
    this.ids = new RowIds(identity.secret);
    this.events = new EventLog(table, keyring, identity.id);
    this.removedBytes = keyring.seal(identity.id, encodeRecord({ set: undefined, told: true, retellAt: 0 })).length;
  }

  /** Migrates a store of an earlier format first. */
  static async open(config: StoreConfig, owner: StoreOwner): Promise<Store> {
    const [table, keyring] = [await openTable(config), new Keyring(config)];
    try {
      const { identity, hasMigrated } = await claimAndMigrate(table, owner, keyring);
      if (!hasMigrated) {
        const store = new Store(table, keyring, identity);
        // A sweep that fails is made up for by the next.
        const sweep = () => Promise.allSettled([table.sweepNotes(Date.now()), store.events.sweep()]);
        store.sweeper = setInterval(sweep, SWEEP_INTERVAL_MS).unref();
        return store;
      }
    } catch (error) {
      await table.close();
      throw error;
    }
    // Opening again makes LevelDB start a new manifest, without the earlier ids that bounded its files.
    await table.close();
    return Store.open(config, owner);
  }

  async header(): Promise<Header> {
    const bytes = await this.table.header();
    return bytes ? parseHeader(this.table.place, bytes) : this.emptied();
  }

  changeHeader(change: (header: Header) => Header): Promise<Header> {
    return updateHeader(this.table, (header) => change(header ?? this.emptied()));
  }

  /** Notes that a new store has proved to be the site's own. */
  async accept(): Promise<void> {
    await this.changeHeader((header) => (header.origin === 'new' ? { ...header, origin: undefined } : header));
  }

  async isEmpty(): Promise<boolean> {
    return (await this.table.page(Buffer.of(), 1)).length === 0;
  }

  async read(account: AccountKey): Promise<Reading> {
    const sealed = await this.table.get(this.ids.ofAccount(account));
    return sealed ? openRow(this.keyring, account, sealed) : { kind: 'absent', account };
  }

  /** Tells by its length, without opening it. */
  holdsSet({ sealed }: Row): boolean {
    return sealed.length > this.removedBytes;
  }

  rowOf(account: AccountKey, record: AccountRecord): Row {
    return sealRow(this.keyring, this.ids, account, record);
  }

  /** Writes, or erases for `undefined`. False when another write came first. */
  async replace(before: Reading, record: AccountRecord | undefined): Promise<boolean> {
    const { account, sealed } = before;
    const id = this.ids.ofAccount(account);
    const sum = isHeld(before) === (record?.set !== undefined) ? undefined : await this.toggled(account);
    if (record) return this.table.swap(sealed, this.rowOf(account, record), sum);
    return sealed ? this.table.erase(id, sealed, sum) : !(await this.table.get(id));
  }

  /** The first accounts after `after`, in the store's order, of which the directory has to be told by `now`. */
  async due(after: AccountKey | undefined, limit: number, now: number): Promise<AccountKey[]> {
    const ids = await this.table.duePage(after ? this.ids.ofAccount(after) : Buffer.of(), limit, now);
    return ids.map((id) => this.accountOf(id));
  }

  async postpone(account: AccountKey, dueAt: number): Promise<void> {
    const { sealed } = await this.read(account);
    if (sealed) await this.table.swap(sealed, { id: this.ids.ofAccount(account), sealed, dueAt });
  }

  /** Every account, or one bucket's, a page at a time. One that is written meanwhile appears in either state. */
  async *pages(bucket?: number): AsyncGenerator<Reading[]> {
    const prefix = bucket === undefined ? undefined : this.ids.ofBucket(bucket);
    for await (const page of pagesOf(this.table, prefix)) {
      const rows = page.filter(({ id }) => !prefix || id[0] === prefix[0]);
      if (rows.length > 0) yield rows.map(({ id, sealed }) => openRow(this.keyring, this.accountOf(id), sealed));
      if (rows.length < page.length) return;
    }
  }

  /** One for each bucket: see `protocol/entry-sums.ts`. */
  async sums(): Promise<bigint[]> {
    const ids = Array.from({ length: BUCKETS }, (_, bucket) => this.ids.ofSum(bucket));
    return (await this.table.sums(ids)).map((sealed) => this.ids.openSum(sealed));
  }

  /** Adds a bucket's sum up again, and shows its held accounts on the way. False if the bucket changed meanwhile. */
  async recount(bucket: number, visit?: (held: AccountKey[]) => Promise<void>): Promise<boolean> {
    const id = this.ids.ofSum(bucket);
    const [before] = await this.table.sums([id]);
    let sum = 0n;
    for await (const page of this.pages(bucket)) {
      const held = page.filter(isHeld).map(({ account }) => account);
      for (const account of held) sum ^= termOf(account);
      await visit?.(held);
    }
    return sum === this.ids.openSum(before) || this.table.swapSum(id, before, this.ids.sealSum(sum));
  }

  remember(id: Buffer, value: Buffer, expiresAt: number): Promise<void> {
    return this.table.putNote(id, this.keyring.seal(frame('store-note', id), value), Math.ceil(expiresAt));
  }

  /** A note only saves work, so one that cannot be read counts as absent. */
  async recall(id: Buffer): Promise<Buffer | undefined> {
    const sealed = await this.table.getNote(id, Date.now());
    return sealed && this.keyring.open(frame('store-note', id), sealed);
  }

  close(): Promise<void> {
    clearInterval(this.sweeper);
    return this.table.close();
  }

  /** The change that puts the account into its bucket's sum, or takes it out. */
  private async toggled(account: AccountKey): Promise<SumChange> {
    for (const id = this.ids.ofSum(bucketOf(account)); ; ) {
      const [expected] = await this.table.sums([id]);
      if (expected) return { id, expected, next: this.ids.sealSum(this.ids.openSum(expected) ^ termOf(account)) };
      await this.table.swapSum(id, undefined, this.ids.sealSum(0n));
    }
  }

  private accountOf(id: Buffer): AccountKey {
    const account = this.ids.accountOf(id);
    if (!account) throw refusal(this.table.place, 'it is damaged: an id has the wrong length');
    return account;
  }

  private emptied(): never {
    throw refusal(this.table.place, 'it was emptied while the site ran; stop the site and restore it');
  }
}
