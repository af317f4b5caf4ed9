import { execFile } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { Level } from 'level';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { inspectStore } from '../../src/client/store/inspect.js';
import { PURGE_MS } from '../../src/client/store/level-files.js';
import { rekeyStore } from '../../src/client/store/rekey.js';
import { Store } from '../../src/client/store/store.js';
import { canFailSyncs, failingSyncEnv, syncPlan } from '../files/failing-sync.js';
import { accountIn, copyLevelStore, keyOf, ownerOf, upgradeContract } from './earlier-stores.js';
import {
  accountOf,
  DANA,
  failure,
  holds,
  KEY,
  levelConfig,
  NEXT_KEY,
  OWNER,
  openSets,
  withStore,
  wrongSums,
} from './sets-rig.js';
import { storeContract } from './store-contract.js';

describe('a Level store', () => {
  storeContract(levelConfig);
  upgradeContract('site-1', levelConfig, copyLevelStore);

  const isOnDisk = ({ path }, bytes) =>
    readdirSync(path).some((name) => readFileSync(join(path, name)).includes(bytes));

  test('keeps no account of release 2 in its files, once it is migrated', async () => {
    const config = { ...levelConfig(), key: keyOf('site-1') };
    copyLevelStore(config);
    const accounts = ['enrolled', 'reused', 'fresh', 'removed'].map((name) => accountIn(`${name}-1@example.org`));
    const traces = () => accounts.filter((account) => isOnDisk(config, account.subarray(8, 16)));
    expect(traces()).toEqual(accounts);
    await (await Store.open(config, ownerOf('site-1'))).close();
    expect(traces()).toEqual([]);
  });

  test.each([
    ['after a minute', () => vi.advanceTimersByTime(PURGE_MS)],
    ['when it closes', (sets) => sets.close()],
  ])('shows no account in its files, and a removed set is gone from them %s', async (_, then) => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    onTestFinished(() => vi.useRealTimers());
    const config = levelConfig();
    const sets = await openSets(config);
    await sets.enroll(DANA, 'violetharbor7');
    const { sealed } = await sets.store.read(accountOf(DANA));
    expect([isOnDisk(config, sealed), isOnDisk(config, accountOf(DANA).subarray(8, 16))]).toEqual([true, false]);
    await sets.remove(DANA);
    await then(sets);
    vi.useRealTimers();
    await expect.poll(() => isOnDisk(config, sealed), { timeout: 60_000 }).toBe(false);
  });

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
    const sealed = await withStore(config, async (store) => (await store.read(accountOf(DANA))).sealed);
    expect(isOnDisk(config, sealed)).toBe(true);
    await withStore({ ...config, key: NEXT_KEY, oldKeys: [KEY] }, (store) => rekeyStore(store, OWNER, () => {}));
    expect(isOnDisk(config, sealed)).toBe(false);
  });

  test('does not take records without a header for an empty store', async () => {
    const config = await withOneAccount();
    const db = new Level(config.path);
    await db.del('h');
    await db.close();
    await expect(openSets(config)).rejects.toMatchObject(failure('store-failure', 'no header'));
  });

  async function expectNoLoss(faults, cause, env = {}) {
    const config = levelConfig();
    const writer = fileURLToPath(new URL('faulty-disk-site.js', import.meta.url));
    const job = JSON.stringify({ store: config, siteName: OWNER.siteName, faults });
    const { stdout } = await promisify(execFile)(process.execPath, [writer, job], { env: { ...process.env, ...env } });
    const { acknowledged, causes } = JSON.parse(stdout);
    expect(causes.length).toBeGreaterThanOrEqual(faults.length);
    for (const each of causes) expect(each).toMatch(new RegExp(`^store-failure: .*${cause}`));
    expect(acknowledged.length).toBeGreaterThan(10 * faults.length);
    const sets = await openSets(config);
    for (const [email, stays] of acknowledged) expect(await holds(sets, email, 'violetharbor7'), email).toBe(stays);
    expect(await wrongSums(sets.store)).toEqual([]);
  }

  test('keeps all that it acknowledged, though its disk fills up and empties at seeded points', async () => {
    const limits = fc.sample(fc.integer({ min: 1, max: 40_000 }), { seed: 14, numRuns: 8 });
    await expectNoLoss(
      limits.map((bytes) => ({ bytes })),
      'File too large',
    );
  });

  test.runIf(canFailSyncs)('keeps all that it acknowledged, though syncs fail at seeded points', async () => {
    const faults = Array.from({ length: 8 }, (_, seed) => ({ syncs: syncPlan(seed) }));
    await expectNoLoss(faults, 'Input/output error', failingSyncEnv());
  });

  test('with a flipped bit in any file, says that it is damaged each time, or has lost nothing', async () => {
    const source = await withOneAccount();
    const emails = [DANA, 'robin@example.org', 'sam@example.org'];
    const sets = await openSets(source);
    for (const email of emails.slice(1)) await sets.enroll(email, 'violetharbor7');
    await sets.close();
    const files = readdirSync(source.path).filter((name) => /\.(log|ldb)$|^MANIFEST|^CURRENT/.test(name));
    let refused = 0;
    for (const [file, place] of fc.sample(fc.tuple(fc.constantFrom(...files), fc.noBias(fc.nat())), {
      seed: 14,
      numRuns: 60,
    })) {
      const config = levelConfig();
      cpSync(source.path, config.path, { recursive: true });
      const bytes = readFileSync(join(config.path, file));
      bytes[(place >> 3) % bytes.length] ^= 1 << (place & 7);
      writeFileSync(join(config.path, file), bytes);
      const opened = await openSets(config).catch(() => undefined);
      for (const email of opened ? emails : []) expect(await holds(opened, email, 'violetharbor7'), file).toBe(true);
      if (opened) continue;
      refused++;
      await expect(openSets(config), file).rejects.toMatchObject(failure('store-failure', 'is damaged'));
    }
    expect(refused).toBeGreaterThan(30);
  });

  test('is marked as lost when its log is gone', async () => {
    const config = await withOneAccount();
    await withStore(config, async () => {});
    for (const name of readdirSync(config.path)) if (name.endsWith('.log')) rmSync(join(config.path, name));
    expect(await inspectStore(config, OWNER)).toBe('ready');
    expect(await withStore(config, (store) => store.header())).toMatchObject({ origin: 'lost' });
  });

  test('names a path that is not a folder', async () => {
    const config = levelConfig();
    writeFileSync(config.path, '');
    await expect(openSets(config)).rejects.toMatchObject(failure('store-failure', config.path));
  });
});
