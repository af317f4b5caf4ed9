import { existsSync, readdirSync } from 'node:fs';
import type { StoreConfig } from './config.js';
import { checkHeader, identityIn, isMigrated, parseHeader, type StoreOwner } from './header.js';
import { Keyring } from './keyring.js';
import { LOCKED } from './level-files.js';
import { openTable, Store } from './store.js';

/**
 * Checks a store's header against the config, lets `look` read it, and changes no record. `in-use` is a Level store
 * that a running site holds, whose key was checked when that site opened it. A store of an earlier format is not
 * migrated, or shown to `look`. Throws `store-failure` where opening the store would.
 */
export async function inspectStore(
  config: StoreConfig,
  owner: StoreOwner,
  look?: (store: Store) => Promise<void>,
): Promise<'ready' | 'new' | 'in-use'> {
  if (config.kind === 'level' && !holdsDatabase(config.path)) return 'new';
  const table = await openTable(config).catch((error: Error) => {
    if (error.cause !== LOCKED) throw error;
  });
  if (!table) return 'in-use';
  try {
    const header = await table.header();
    if (!header) return 'new';
    const keyring = new Keyring(config);
    const parsed = parseHeader(table.place, header);
    checkHeader(table.place, parsed, owner, keyring);
    const [sets, users] = [await table.page(Buffer.of(), 1), await table.checks.page(Buffer.of(), 1)];
    if (parsed.origin === 'new' && sets.length + users.length === 0) return 'new';
    if (isMigrated(parsed)) await look?.(new Store(table, keyring, identityIn(table.place, parsed, keyring)));
    return 'ready';
  } finally {
    await table.close();
  }
}

function holdsDatabase(path: string): boolean {
  return existsSync(`${path}/`) && readdirSync(path).some((name) => /^CURRENT$|^\d+\.(log|ldb)$/.test(name));
}
