import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { type FileHandle, open, rename, rm } from 'node:fs/promises';
import { fileError, systemFileError } from '../../files/text-file.js';
import { OWNER_ONLY } from '../../files/write-file.js';
import type { AccountKey } from '../../protocol/account.js';
import { UnalikeError } from '../../runtime/errors.js';
import { noEvents } from '../events/event-log.js';
import { backupBytes, backupParts } from './backup-file.js';
import type { StoreConfig } from './config.js';
import { newHeader, parseHeader, refusal, type StoreIdentity, type StoreOwner, updateHeader } from './header.js';
import { ID_BYTES, RowIds } from './ids.js';
import { Keyring } from './keyring.js';
import { migratedCheck } from './migration.js';
import type { Tally } from './rekey.js';
import { openRow, openTable, type Store, sealRow } from './store.js';
import { type CheckRow, PAGE_ROWS, type PlacedEvent, pagesOf, type Row, roomOf, type Table } from './table.js';

async function withFile<T>(path: string, opening: Promise<FileHandle>, work: (file: FileHandle) => Promise<T>) {
  try {
    const file = await opening;
    return await work(file).finally(() => file.close());
  } catch (error) {
    throw error instanceof UnalikeError ? error : systemFileError(path, error);
  }
}

/** An offer holds a password's real digest for an hour, and a backup is kept far longer. */
const withoutOffer = (row: CheckRow): CheckRow =>
  row.dueAt && roomOf(row.dueAt) === 'offers' ? { id: row.id, sealed: row.sealed } : row;

/** Writes every record that can be read to a new file, under the current key. The file appears only when whole. */
export async function backUpStore(
  store: Store,
  owner: StoreOwner,
  path: string,
  progress: (records: number) => void,
): Promise<Tally> {
  if (existsSync(path)) throw fileError(path, 'it already exists, and was left as it is');
  let [records, damaged] = [0, 0];
  async function* pages(): AsyncGenerator<Row[]> {
    for await (const page of store.pages()) {
      const rows = page.flatMap(({ account, record }) => (record ? [store.rowOf(account, record)] : []));
      records += rows.length;
      damaged += page.length - rows.length;
      yield rows;
      progress(records);
    }
  }
  async function* checkPages(): AsyncGenerator<CheckRow[]> {
    for await (const page of pagesOf(store.table.checks)) {
      const rows = page.flatMap((row) => store.keyring.resealCheck(withoutOffer(row)) ?? []);
      damaged += page.length - rows.length;
      yield rows;
    }
  }
  async function* eventPages(): AsyncGenerator<PlacedEvent[]> {
    for await (const page of store.events.pages()) {
      const rows = store.keyring.resealEvents(page);
      damaged += page.length - rows.length;
      yield rows;
    }
  }
  const events = { pages: eventPages(), expired: async () => (await store.table.events?.marks())?.expired ?? 0 };
  const draft = `${path}.${randomBytes(4).toString('hex')}.tmp`;
  await withFile(path, open(draft, 'wx', OWNER_ONLY), async (file) => {
    try {
      for await (const bytes of backupBytes(owner.consortiumId, store, pages(), checkPages(), events))
        await file.writeFile(bytes);
      await file.sync();
      await rename(draft, path);
    } finally {
      await rm(draft, { force: true });
    }
  });
  return { records, damaged };
}

async function requireEmpty(table: Table): Promise<void> {
  const header = await table.header();
  if (header && parseHeader(table.place, header).restoring) return;
  if ((await table.page(Buffer.of(), 1)).length > 0) {
    throw refusal(table.place, 'it already holds records; move it away, or name another in the config');
  }
}

/**
 * Verifies the whole backup, and only then fills an empty store from it. The directory may have moved on since the
 * backup, so each account is listed again when the site next runs.
 */
export function restoreStore(
  config: StoreConfig,
  owner: StoreOwner,
  path: string,
  progress: (phase: 'verified' | 'restored', records: number) => void,
): Promise<number> {
  const keyring = new Keyring(config);
  return withFile(path, open(path, 'r'), async (file) => {
    /** A backup of an earlier format brings a new identity, and its rows are migrated on the way. */
    const readAll = async (phase: 'verified' | 'restored', table?: Table) => {
      const parts = backupParts(file, path, owner.consortiumId, keyring);
      const { identity } = (await parts.next()).value as { identity: StoreIdentity };
      const ids = new RowIds(identity.secret);
      let [rows, checks, records]: [Row[], CheckRow[], number] = [[], [], 0];
      // Readers may hold cursors from after the backup. New events must come after those too, so their positions start
      // at the clock's microseconds, which no count of events has reached.
      const marks = { last: Date.now() * 1000, expired: 0 };
      let events: PlacedEvent[] = [];
      const flush = async () => {
        if (table && !table.events && events.length > 0) throw new UnalikeError('store-failure', noEvents(table.place));
        await table?.events?.restore(events, marks);
        await table?.insert(rows);
        await Promise.all(checks.map((check) => table?.checks.swap(undefined, check)));
        [rows, checks, events] = [[], [], []];
      };
      for await (const part of parts) {
        if (part.kind === 'check') {
          const { row } = part;
          const check = keyring.resealCheck(row.id.length === ID_BYTES ? row : migratedCheck(keyring, ids, row));
          if (!check) throw fileError(path, 'the backup is damaged');
          checks.push(check);
        } else if (part.kind === 'event') {
          events.push(...keyring.resealEvents([part.row]));
          marks.last = Math.max(marks.last, part.row.position);
        } else if (part.kind === 'expired') {
          marks.expired = part.position;
        } else if (part.kind === 'record') {
          const account = ids.accountOf(part.row.id) ?? (part.row.id as AccountKey);
          const { record } = openRow(keyring, account, part.row.sealed);
          if (!record) throw fileError(path, 'the backup is damaged');
          records += 1;
          rows.push(sealRow(keyring, ids, account, { ...record, told: false }));
        }
        if (rows.length + checks.length + events.length < PAGE_ROWS) continue;
        await flush();
        progress(phase, records);
      }
      await flush();
      return { identity, records };
    };
    const verified = await readAll('verified');

    const table = await openTable(config);
    try {
      await requireEmpty(table);
      await table.shutOutEarlierReleases();
      await updateHeader(table, () => ({ ...newHeader(owner, keyring, verified.identity), restoring: true }));
      await table.clear();
      const { identity, records } = await readAll('restored', table);
      await updateHeader(table, () => ({ ...newHeader(owner, keyring, identity), declaredAt: Date.now() }));
      return records;
    } finally {
      await table.close();
    }
  });
}
