import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Level } from 'level';
import { describe, expect, test } from 'vitest';
import { inspectStore } from '../../src/client/store/inspect.js';
import { rekeyStore } from '../../src/client/store/rekey.js';
import { accountOf, DANA, failure, KEY, levelConfig, NEXT_KEY, OWNER, openSets, withStore } from './sets-rig.js';
import { storeContract } from './store-contract.js';

describe('a Level store', () => {
  storeContract(levelConfig);

  async function withOneAccount() {
    const config = levelConfig();
    const sets = await openSets(config);
    await sets.enroll(DANA, 'violetharbor7');
    expect(await inspectStore(config, OWNER)).toBe('in-use');
    await sets.close();
    return config;
  }

  test('leaves nothing on disk that the old key opens, once it is rekeyed', async () => {
    const config = await withOneAccount();
    const sealed = await withStore(config, ({ table }) => table.get(accountOf(DANA)));
    const onDisk = () =>
      readdirSync(config.path).some((name) => readFileSync(join(config.path, name)).includes(sealed));
    expect(onDisk()).toBe(true);
    await withStore({ ...config, key: NEXT_KEY, oldKeys: [KEY] }, (store) => rekeyStore(store, OWNER, () => {}));
    expect(onDisk()).toBe(false);
  });

  test('does not take records without a header for an empty store', async () => {
    const config = await withOneAccount();
    const db = new Level(config.path);
    await db.del('h');
    await db.close();
    await expect(openSets(config)).rejects.toMatchObject(failure('store-failure', 'no header'));
  });

  test('names a path that is not a folder', async () => {
    const config = levelConfig();
    writeFileSync(config.path, '');
    await expect(openSets(config)).rejects.toMatchObject(failure('store-failure', config.path));
  });
});
