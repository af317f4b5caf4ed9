import type { AccountKey } from '../../protocol/account.js';
import { BUCKETS, sumIn } from '../../protocol/entry-sums.js';
import { fromFormat2 } from '../later/format-2-rows.js';
import { claimTable, identityIn, type StoreOwner, updateHeader } from './header.js';
import { ID_BYTES, RowIds } from './ids.js';
import type { Keyring } from './keyring.js';
import { type CheckRow, pagesOf, type Row, type Table } from './table.js';

const isEarlier = ({ id }: Row) => id.length === ID_BYTES - 1;

/** A later check of format 2, as a row of today. One that cannot be read stays unreadable under its new id. */
export function migratedCheck(keyring: Keyring, ids: RowIds, row: CheckRow): CheckRow {
  const id = ids.ofSpelling(row.id);
  const plain = keyring.openCheck(row)?.row;
  const parts = plain && fromFormat2(plain, Date.now());
  return parts ? keyring.sealCheck(id, parts) : { id, sealed: row.sealed };
}

/**
 * Brings the rows of formats 1 and 2 to format 3, a page in each write. A row's id shows whether it has been moved, so
 * this can be killed and run again, and several instances can run it at once.
 */
async function migrateRows(table: Table, keyring: Keyring, ids: RowIds): Promise<void> {
  for await (const page of pagesOf(table)) {
    const earlier = page.filter(isEarlier);
    if (earlier.length > 0) await table.rename(earlier.map(({ id }) => [id, ids.ofAccount(id as AccountKey)]));
  }
  for await (const page of pagesOf(table.checks)) {
    const earlier = page.filter(isEarlier);
    if (earlier.length > 0) await table.checks.move(earlier.map((row) => [row.id, migratedCheck(keyring, ids, row)]));
  }
  const plainSums = await table.sums(Array.from({ length: BUCKETS }, (_, bucket) => Buffer.of(bucket)));
  const moveSum = async (plain: Buffer | undefined, bucket: number) => {
    if (!plain) return;
    await table.swapSum(ids.ofSum(bucket), undefined, ids.sealSum(sumIn(plain)));
    await table.swapSum(Buffer.of(bucket), plain, undefined);
  };
  await Promise.all(plainSums.map(moveSum));
  await table.compact();
}

/** Claims the table for this site, and finishes whatever migration it needs. */
export async function claimAndMigrate(table: Table, owner: StoreOwner, keyring: Keyring) {
  const claimed = await claimTable(table, owner, keyring);
  const identity = identityIn(table.place, claimed, keyring);
  if (claimed.migrating) {
    await migrateRows(table, keyring, new RowIds(identity.secret));
    await updateHeader(table, (header = claimed) => ({ ...header, migrating: undefined }));
  }
  return { identity, hasMigrated: claimed.migrating === true };
}
