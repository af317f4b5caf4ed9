import { newHeader, type StoreOwner } from './header.js';
import type { Store } from './store.js';
import { type CheckRow, pagesOf } from './table.js';

export interface Tally {
  readonly records: number;
  /** Records that could not be read, and were left out. */
  readonly damaged: number;
}

/**
 * Seals every record under the current key, after which the old keys are not needed. It can be interrupted and run
 * again. Other instances may go on writing, provided that they have the same current key.
 */
export async function rekeyStore(store: Store, owner: StoreOwner, progress: (records: number) => void): Promise<Tally> {
  let [records, damaged] = [0, 0];
  for await (const page of store.pages()) {
    const stale = page.filter(({ sealed, record }) => sealed && record && !store.keyring.isCurrent(sealed));
    // A write that came first was made under the current key.
    await Promise.all(stale.map((reading) => store.replace(reading, reading.record)));
    damaged += page.filter(({ kind }) => kind === 'damaged').length;
    records += page.length;
    progress(records);
  }
  let damagedChecks = 0;
  for await (const page of pagesOf(store.table.checks)) {
    const reseal = async (row: CheckRow) => {
      const next = store.keyring.resealCheck(row);
      if (next) await store.table.checks.swap(row.sealed, next);
      else damagedChecks += 1;
    };
    await Promise.all(page.filter(({ sealed }) => !store.keyring.isCurrent(sealed)).map(reseal));
  }
  for await (const page of store.events.pages()) {
    const stale = page.filter(({ sealed }) => !store.keyring.isCurrent(sealed));
    const resealed = store.keyring.resealEvents(stale);
    if (resealed.length > 0) await store.table.events?.reseal(resealed);
    damagedChecks += stale.length - resealed.length;
  }
  await store.changeHeader((header) => ({ ...header, ...newHeader(owner, store.keyring, store.identity) }));
  await store.table.compact();
  return { records: records - damaged, damaged: damaged + damagedChecks };
}
