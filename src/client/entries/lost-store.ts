import { existsSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { lostStore } from '../store/header.js';
import type { Store } from '../store/store.js';

const MARK_TEXT = "This site's store has held accounts. While this file is here, the site refuses an empty store.\n";

/** For an onion site, and any other while its directory is down. A folder that is read-only goes without. */
export async function leaveMark(markFile: string): Promise<void> {
  await writeFile(markFile, MARK_TEXT, { flag: 'wx' }).catch(() => {});
}

/**
 * Throws if the store is empty though the site has accounts: a volume was lost, or the config names another place.
 * `listed` is how many accounts the directory lists, where it can say. No store at all counts as a new one.
 */
export async function refuseLostStore(
  place: string,
  store: Store | undefined,
  markFile: string,
  listed: number | undefined,
): Promise<void> {
  const { origin, summed } = (await store?.header()) ?? { origin: 'new' };
  if (origin === 'lost') throw lostStore(place);
  const hadAccounts =
    origin === 'new'
      ? (listed ?? Number(existsSync(markFile))) > 0
      : summed && (await store?.sums())?.some((sum) => sum !== 0n);
  // Another instance writes a record before it lists or marks anything, so emptiness is read last.
  if (hadAccounts && (!store || (await store.isEmpty()))) throw lostStore(place);
}

/** Declares the store, as it is, to be the site's own. The site then unlists whatever it does not hold. */
export async function startAfresh(store: Store, markFile: string): Promise<void> {
  await store.changeHeader(({ origin: _, ...header }) => ({ ...header, summed: false, declaredAt: Date.now() }));
  await rm(markFile, { force: true }).catch(() => {});
}
