import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { StoreConfig } from './config.js';
import { checkHeader, parseHeader, type StoreOwner } from './header.js';
import { Keyring } from './keyring.js';
import { LOCKED } from './level-table.js';
import { openTable } from './store.js';

/**
 * Checks a store's header against the config, and changes no record. `in-use` is a Level store that a running site
 * holds, whose key was checked when that site opened it. Throws `store-failure` where opening the store would.
 */
export async function inspectStore(config: StoreConfig, owner: StoreOwner): Promise<'ready' | 'new' | 'in-use'> {
  if (config.kind === 'level' && !existsSync(join(config.path, 'CURRENT'))) return 'new';
  const table = await openTable(config).catch((error: Error) => {
    if (error.cause !== LOCKED) throw error;
  });
  if (!table) return 'in-use';
  try {
    const header = await table.header();
    if (header) checkHeader(table.place, parseHeader(table.place, header), owner, new Keyring(config));
    return header ? 'ready' : 'new';
  } finally {
    await table.close();
  }
}
