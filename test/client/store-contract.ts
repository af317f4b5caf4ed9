import { randomBytes } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { RETELL_AFTER_MS } from '../../src/client/passwords/listings.js';
import { backUpStore, restoreStore } from '../../src/client/store/backup.js';
import { updateHeader } from '../../src/client/store/header.js';
import { inspectStore } from '../../src/client/store/inspect.js';
import { rekeyStore } from '../../src/client/store/rekey.js';
import { PAGE_ROWS } from '../../src/client/store/table.js';
import {
  accountOf,
  DANA,
  failure,
  holds,
  KEY,
  NEXT_KEY,
  OWNER,
  openSets,
  ROSTER,
  scratchFolder,
  spoilSum,
  TestDirectory,
  withStore,
  wrongSums,
} from './sets-rig.js';

const ROBIN = 'robin@example.org';
const SOON = { timeout: 60_000 };
const quiet = () => {};

function skipAhead(ms) {
  const now = Date.now;
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + ms);
  onTestFinished(() => clock.mockRestore());
}

/** What every kind of store must do. `newConfig` gives an empty one. */
export function storeContract(newConfig) {
  async function filled(emails = [DANA, ROBIN], options = {}) {
    const config = newConfig();
    const sets = await openSets(config, options);
    await Promise.all(emails.map((email) => sets.enroll(email, 'violetharbor7')));
    await sets.close();
    return config;
  }
  const manyUsers = Array.from({ length: PAGE_ROWS + 9 }, (_, user) => `user${user}@example.org`);
  const small = { passwords: { honey: 0, clusterSize: 1, names: [] } };
  const damage = (config, change) =>
    withStore(config, async (store) => {
      const { sealed } = await store.read(accountOf(DANA));
      const id = store.ids.ofAccount(accountOf(DANA));
      await store.table.swap(sealed, { id, sealed: await change(Buffer.from(sealed), store) });
    });
  const flipped = (bytes) => bytes.map((byte, at) => byte ^ Number(at === 100));

  test('keeps, replaces and erases a set, across restarts', async () => {
    const directory = new TestDirectory();
    const config = await filled([DANA, ROBIN], { directory });
    const sets = await openSets(config, { directory });
    expect(await holds(sets, DANA, 'violetharbor8')).toBe(true);
    await sets.enroll(DANA, 'granite-heron-flute');
    expect([await holds(sets, DANA, 'violetharbor7'), await holds(sets, DANA, 'granite-heron-flute')]).toEqual([
      false,
      true,
    ]);
    await sets.remove(DANA);
    await sets.remove(DANA);
    await sets.remove('nobody@example.org');
    await sets.close();

    const again = await openSets(config, { directory });
    expect(await again.digestsFor(accountOf(DANA))).toEqual([]);
    const held = [];
    for await (const account of again.accounts()) held.push(account);
    expect(held).toEqual([accountOf(ROBIN)]);
    expect([directory.has(DANA), directory.has(ROBIN)]).toEqual([false, true]);
  });

  test('keeps its sums in step with its records, and adds a wrong one up again', async () => {
    const sets = await openSets(await filled(manyUsers, small), small);
    await Promise.all(manyUsers.slice(0, 40).map((email) => sets.remove(email)));
    await Promise.all(manyUsers.slice(30, 50).map((email) => sets.enroll(email, 'another')));
    expect(await wrongSums(sets.store)).toEqual([]);
    const bucket = (await sets.store.sums()).findIndex((sum) => sum !== 0n);
    await spoilSum(sets.store, bucket, -5n);
    expect(await wrongSums(sets.store)).toEqual([bucket]);
    await sets.store.recount(bucket);
    expect(await wrongSums(sets.store)).toEqual([]);
  });

  test('holds no digest in the clear', async () => {
    await withStore(await filled(), async (store) => {
      const { sealed, record } = await store.read(accountOf(DANA));
      expect(record.set.digests.filter((digest) => sealed.includes(digest))).toEqual([]);
    });
  });

  test('refuses to open with a wrong key, for another site or consortium, or in a newer format', async () => {
    const config = await filled();
    const stranger = { roster: () => ({ ...ROSTER, consortiumId: randomBytes(32) }) };
    await expect(openSets({ ...config, key: NEXT_KEY })).rejects.toMatchObject(failure('store-failure', 'store.key'));
    await expect(inspectStore({ ...config, key: NEXT_KEY }, OWNER)).rejects.toMatchObject(failure('store-failure'));
    await expect(openSets(config, { siteName: 'bank' })).rejects.toMatchObject(
      failure('store-failure', 'books.example'),
    );
    await expect(openSets(config, stranger)).rejects.toMatchObject(failure('store-failure', 'another consortium'));
    expect(await inspectStore(config, OWNER)).toBe('ready');
    await withStore(config, ({ table }) => updateHeader(table, () => ({ format: 4 })));
    await expect(openSets(config)).rejects.toMatchObject(failure('store-failure', 'upgrade Unalike'));
  });

  test.each([
    ['has a changed byte', flipped],
    ['is cut short', (bytes) => bytes.subarray(0, 20)],
    ['is empty', () => Buffer.of()],
    ["is another account's", async (_, store) => (await store.read(accountOf(ROBIN))).sealed],
  ])('a record that %s is an error until the next login', async (_, change) => {
    const config = await filled();
    await damage(config, change);
    const sets = await openSets(config);
    await expect(sets.digestsFor(accountOf(DANA))).rejects.toMatchObject(failure('store-failure', 'damaged'));
    await expect(sets.isHoney(DANA, 'anything')).rejects.toMatchObject(failure('store-failure', 'damaged'));
    expect(await holds(sets, ROBIN, 'violetharbor7')).toBe(true);
    await sets.enroll(DANA, 'violetharbor7');
    expect(await holds(sets, DANA, 'violetharbor7')).toBe(true);
  });

  test('rotates its key, and needs the old one until every record is sealed again', async () => {
    const config = await filled(manyUsers, small);
    const [rotating, rotated] = [[KEY], []].map((oldKeys) => ({ ...config, key: NEXT_KEY, oldKeys }));
    const sets = await openSets(rotating, small);
    expect(await holds(sets, manyUsers[0], 'violetharbor7')).toBe(true);
    await sets.enroll(DANA, 'violetharbor7');
    await sets.close();
    for (const partial of [config, rotated])
      await expect(openSets(partial)).rejects.toMatchObject(failure('store-failure'));

    const tally = await withStore(rotating, (store) => rekeyStore(store, OWNER, quiet));
    expect(tally).toEqual({ records: manyUsers.length + 1, damaged: 0 });
    await expect(openSets(config)).rejects.toMatchObject(failure('store-failure'));
    const after = await openSets(rotated);
    for (const email of [DANA, ...manyUsers]) expect(await holds(after, email, 'violetharbor7')).toBe(true);
  });

  test('with the directory down, stores and rejects; after a restart it lists and unlists by itself', async () => {
    const directory = new TestDirectory();
    const config = await filled([ROBIN], { directory });
    const sets = await openSets(config, { directory });
    for (const [email, change, text] of [
      [DANA, (signal) => sets.enroll(DANA, 'violetharbor7', signal), 'is stored'],
      [ROBIN, (signal) => sets.remove(ROBIN, signal), 'is erased'],
    ]) {
      const deadline = new AbortController();
      directory.goDown((account) => account.equals(accountOf(email)) && deadline.abort());
      const error = await change(deadline.signal).catch((failed) => failed);
      expect([error, error.stillHashing]).toMatchObject([failure('unavailable', text), undefined]);
    }
    expect([await holds(sets, DANA, 'violetharbor7'), await holds(sets, ROBIN, 'violetharbor7')]).toEqual([
      true,
      false,
    ]);
    await sets.close();
    expect([directory.has(DANA), directory.has(ROBIN)]).toEqual([false, true]);

    directory.comeBack();
    await openSets(config, { directory });
    await expect.poll(() => [directory.has(DANA), directory.has(ROBIN)], SOON).toEqual([true, false]);
  });

  test('repeats a removal that the directory ignored, and then forgets the account', async () => {
    const directory = new TestDirectory();
    const config = await filled([DANA], { directory });
    const sets = await openSets(config, { directory: { list: directory.list, unlist: async () => {} } });
    await sets.remove(DANA);
    await sets.close();
    expect(directory.has(DANA)).toBe(true);

    skipAhead(RETELL_AFTER_MS + 1);
    const later = await openSets(config, { directory });
    await expect.poll(() => directory.has(DANA), SOON).toBe(false);
    await later.close();
    expect((await withStore(config, (store) => store.read(accountOf(DANA)))).kind).toBe('absent');
  });

  test('applies overlapping calls for one account in the order in which they were made', async () => {
    const directory = new TestDirectory();
    const sets = await openSets(newConfig(), { directory });
    await Promise.all([sets.enroll(DANA, 'first-heron'), sets.remove(DANA), sets.enroll(DANA, 'second-otter')]);
    await Promise.all([sets.enroll(ROBIN, 'first-heron'), sets.enroll(ROBIN, 'second-otter'), sets.remove(ROBIN)]);
    expect([await holds(sets, DANA, 'second-otter'), directory.has(DANA)]).toEqual([true, true]);
    expect([await sets.digestsFor(accountOf(ROBIN)), directory.has(ROBIN)]).toEqual([[], false]);
  });

  test('remembers a note, encrypted, until it expires', async () => {
    const [id, value, hour] = [randomBytes(32), Buffer.from('a verdict'), 3_600_000];
    await withStore(newConfig(), async (store) => {
      expect(await store.recall(id)).toBeUndefined();
      await store.remember(id, Buffer.from('replaced'), Date.now() + hour);
      await store.remember(id, value, Date.now() + hour);
      await store.table.sweepNotes(Date.now());
      expect(await store.recall(id)).toEqual(value);
      expect((await store.table.getNote(id, 0)).includes(value)).toBe(false);
      skipAhead(2 * hour);
      expect(await store.recall(id)).toBeUndefined();
      await store.table.sweepNotes(Date.now());
      expect(await store.table.getNote(id, 0)).toBeUndefined();
    });
  });

  const backUp = async (config) => {
    const path = join(scratchFolder(), 'site.backup');
    return { path, tally: await withStore(config, (store) => backUpStore(store, OWNER, path, quiet)) };
  };

  test('is restored from a backup under a later key, and lists every account again', async () => {
    const { path, tally } = await backUp(await filled(manyUsers, small));
    expect(tally).toEqual({ records: manyUsers.length, damaged: 0 });
    expect(statSync(path).mode & 0o077).toBe(0);
    const target = { ...newConfig(), key: NEXT_KEY };
    expect(await restoreStore({ ...target, oldKeys: [KEY] }, OWNER, path, quiet)).toBe(manyUsers.length);
    const directory = new TestDirectory();
    const sets = await openSets(target, { directory });
    expect(await holds(sets, manyUsers.at(-1), 'violetharbor7')).toBe(true);
    await expect.poll(() => directory.entries.size, SOON).toBe(manyUsers.length);
  });

  test('keeps its id through rekeying, backup and restore, and a new store has another', async () => {
    const [source, target] = [await filled(), { ...newConfig(), key: NEXT_KEY }];
    const idOf = (config) => withStore(config, (store) => store.id.toString('hex'));
    const id = await idOf(source);
    await withStore({ ...source, key: NEXT_KEY, oldKeys: [KEY] }, (store) => rekeyStore(store, OWNER, quiet));
    await restoreStore(target, OWNER, (await backUp({ ...source, key: NEXT_KEY })).path, quiet);
    expect([id.length, await idOf(target), (await idOf(newConfig())) === id]).toEqual([32, id, false]);
  });

  test('a backup counts damaged records and leaves them out', async () => {
    const config = await filled();
    await damage(config, flipped);
    expect((await backUp(config)).tally).toEqual({ records: 1, damaged: 1 });
  });

  test('a restore refuses a store that holds records, and any change to the backup, before it writes', async () => {
    const source = await filled([DANA, ROBIN], small);
    const { path } = await backUp(source);
    await expect(restoreStore(source, OWNER, path, quiet)).rejects.toMatchObject(
      failure('store-failure', 'already holds'),
    );
    const [target, good] = [newConfig(), readFileSync(path)];
    await expect(restoreStore({ ...target, key: NEXT_KEY }, OWNER, path, quiet)).rejects.toMatchObject(
      failure('invalid-config', 'key'),
    );
    const spoiled = [...good.keys()].flatMap((at) => [
      good.subarray(0, at),
      good.map((byte, index) => byte ^ Number(index === at)),
    ]);
    for (const bytes of [...spoiled, Buffer.concat([good, Buffer.of(0)])]) {
      writeFileSync(path, bytes);
      await expect(restoreStore(target, OWNER, path, quiet)).rejects.toMatchObject(failure('invalid-config', path));
    }
    expect(await inspectStore(target, OWNER)).toBe('new');
  });

  test('a store whose restore was interrupted does not open, and can be restored again', async () => {
    const { path } = await backUp(await filled(manyUsers, small));
    const target = newConfig();
    const interrupt = (phase) => phase === 'restored' && expect.unreachable();
    await expect(restoreStore(target, OWNER, path, interrupt)).rejects.toThrow();
    await expect(openSets(target)).rejects.toMatchObject(failure('store-failure', 'restore did not finish'));
    expect(await restoreStore(target, OWNER, path, quiet)).toBe(manyUsers.length);
  });
}
