import { readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import fc from 'fast-check';
import pg from 'pg';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { rekeyStore } from '../../src/client/store/rekey.js';
import { Store } from '../../src/client/store/store.js';
import { pgBouncer, postgresFolder, startPgBouncer } from '../support/postgres.js';
import { requiredTool } from '../support/required-tool.js';
import { accountIn, format2, keyOf, ownerOf, upgradeContract } from './earlier-stores.js';
import { sharedPostgres } from './postgres-rig.js';
import {
  accountOf,
  DANA,
  failure,
  holds,
  KEY,
  NEXT_KEY,
  OWNER,
  openSets,
  TestDirectory,
  withStore,
  wrongSums,
} from './sets-rig.js';
import { storeContract } from './store-contract.js';
import { openUsers } from './users-rig.js';

describe.runIf(requiredTool('PostgreSQL', postgresFolder, 'the PostgreSQL store'))('a PostgreSQL store', () => {
  const { postgres, newConfig } = sharedPostgres();
  const instances = (count, options = {}, config = newConfig()) =>
    Promise.all(Array.from({ length: count }, () => openSets(config, options)));

  storeContract(newConfig);

  async function asAdmin(text) {
    const admin = new pg.Client(postgres.url);
    await admin.connect();
    return admin.query(text).finally(() => admin.end());
  }
  const loadRelease2 = ({ table }) =>
    asAdmin(readFileSync(format2('site-2.sql'), 'utf8').replaceAll('unalike_sets', table));
  upgradeContract('site-2', newConfig, loadRelease2);

  test('is migrated by instances that start together, and every statement of release 2 on its rows then fails', async () => {
    const config = { ...newConfig(), key: keyOf('site-2') };
    await loadRelease2(config);
    const { table } = config;
    const statements = [
      `SELECT sealed FROM ${table} WHERE account = ''`,
      `UPDATE ${table} SET due_at = 0 WHERE account = ''`,
      `SELECT sealed FROM ${table}_checks WHERE id = ''`,
      `INSERT INTO ${table}_notes VALUES ('', '', 0) ON CONFLICT (id) DO NOTHING`,
    ];
    for (const statement of statements) await asAdmin(statement);
    const stores = await Promise.all([0, 1, 2].map(() => Store.open(config, ownerOf('site-2'))));
    onTestFinished(() => Promise.all(stores.map((store) => store.close())));
    expect(new Set(stores.map(({ id }) => id.toString('hex'))).size).toBe(1);
    expect([await wrongSums(stores[0]), (await stores[1].read(accountIn('enrolled-2@example.org'))).kind]).toEqual([
      [],
      'present',
    ]);
    for (const statement of statements) await expect(asAdmin(statement)).rejects.toThrow('does not exist');
  });

  test('is migrated by a role that does not own it, but only once no instance of release 2 is connected', async () => {
    const url = postgres.url.replace('unalike', 'tenant');
    const config = { ...newConfig(), url, key: keyOf('site-2') };
    await loadRelease2(config);
    await asAdmin(
      'CREATE ROLE tenant LOGIN; GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO tenant',
    );
    const running = new pg.Client({ connectionString: url, fallback_application_name: 'unalike' });
    await running.connect();
    await running.query(`SELECT id FROM "${config.table}_checks" WHERE due_at <= 0`);
    const open = () => Store.open(config, ownerOf('site-2'));
    await expect(open()).rejects.toMatchObject(failure('store-failure', 'earlier release still uses'));
    await running.end();
    const store = await vi.waitFor(open, { timeout: 60_000 });
    onTestFinished(() => store.close());
    const reading = await store.read(accountIn('enrolled-2@example.org'));
    expect([reading.kind, await store.replace(reading, undefined), await wrongSums(store)]).toEqual([
      'present',
      true,
      [],
    ]);
  });

  test('fails no sign-up or removal where the default isolation is serializable', async () => {
    const url = `${postgres.url}?options=${encodeURIComponent('-c default_transaction_isolation=serializable')}`;
    const { site, sets } = await openUsers({ ...newConfig(), url }, { passwords: { honey: 0, clusterSize: 1 } });
    const users = Array.from({ length: 60 }, (_, user) => [
      `user${user}@example.org`,
      { user: `${user}`, address: 'verified' },
    ]);
    await Promise.all(users.map(([email, given]) => site.checkLater(email, 'violetharbor7', given)));
    await Promise.all(users.map(([email, given]) => site.remove(email, given)));
    expect([await sets.store.table.checks.page(Buffer.of(), 1), await wrongSums(sets.store)]).toEqual([[], []]);
  });

  test('lets instances start together, and each answers for what another enrolled', async () => {
    const [first, ...others] = await instances(4);
    await first.enroll(DANA, 'violetharbor7');
    for (const other of others) expect(await holds(other, DANA, 'violetharbor8')).toBe(true);
  });

  test("lists an account again when one instance's slow removal undoes another's listing", async () => {
    const directory = new TestDirectory();
    const [first, second] = await instances(2, { directory });
    await first.enroll(DANA, 'violetharbor7');
    directory.before = async (kind) => {
      if (kind !== 'unlist') return;
      directory.comeBack();
      await second.enroll(DANA, 'granite-heron-flute');
    };
    await first.remove(DANA);
    await expect.poll(() => directory.has(DANA), { timeout: 60_000 }).toBe(true);
    expect(await holds(first, DANA, 'granite-heron-flute')).toBe(true);
  });

  test('ends with the directory equal to the store, however instances race', async () => {
    const directory = new TestDirectory();
    const all = await instances(3, { directory, passwords: { honey: 1, clusterSize: 2, names: [] } });
    const passwords = ['first-heron', 'second-otter'];
    const change = fc.record({ instance: fc.nat(2), password: fc.constantFrom(undefined, ...passwords) });
    let run = 0;
    await fc.assert(
      fc.asyncProperty(
        fc.array(change, { minLength: 2, maxLength: 8 }),
        fc.infiniteStream(fc.nat(12)),
        async (changes, delays) => {
          const email = `user${++run}@example.org`;
          directory.before = () => new Promise((resolve) => setTimeout(resolve, delays.next().value));
          await Promise.all(
            changes.map(({ instance, password }) =>
              password ? all[instance].enroll(email, password) : all[instance].remove(email),
            ),
          );
          const held = (await Promise.all(passwords.map((password) => holds(all[0], email, password)))).filter(Boolean);
          expect(await all[0].digestsFor(accountOf(email))).toHaveLength(4 * held.length);
          await expect.poll(() => directory.has(email), { timeout: 60_000 }).toBe(held.length === 1);
        },
      ),
      { seed: 4, numRuns: 40 },
    );
    expect(await wrongSums(all[0].store)).toEqual([]);
  });

  test('serves a role that may not create tables, once they are there', async () => {
    const config = newConfig();
    await withStore(config, async () => {});
    const admin = new pg.Client(postgres.url);
    await admin.connect();
    await admin.query(`REVOKE CREATE ON SCHEMA public FROM PUBLIC; CREATE ROLE plain LOGIN;
      GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO plain`);
    await admin.end();
    const url = postgres.url.replace('unalike', 'plain');
    const sets = await openSets({ ...config, url });
    await sets.enroll(DANA, 'violetharbor7');
    expect(await holds(sets, DANA, 'violetharbor7')).toBe(true);
    await expect(openSets({ ...newConfig(), url })).rejects.toMatchObject(
      failure('store-failure', 'permission denied'),
    );
  });

  test('from the first release serves such a role too, and says why it keeps no later check', async () => {
    const config = newConfig();
    await withStore(config, async () => {});
    const admin = new pg.Client(postgres.url);
    await admin.connect();
    await admin.query(`DROP TABLE ${config.table}_checks; REVOKE CREATE ON SCHEMA public FROM PUBLIC;
      CREATE ROLE older LOGIN; GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO older`);
    await admin.end();
    const sets = await openSets({ ...config, url: postgres.url.replace('unalike', 'older') });
    await sets.enroll(DANA, 'violetharbor7');
    expect(await holds(sets, DANA, 'violetharbor7')).toBe(true);
    const check = { id: accountOf(DANA), sealed: Buffer.of(1) };
    await expect(sets.store.table.checks.swap(undefined, check)).rejects.toMatchObject(
      failure('store-failure', 'may create tables'),
    );
  });

  test('is rekeyed while an instance runs', async () => {
    const config = newConfig();
    const [before] = await instances(1, {}, config);
    await before.enroll(DANA, 'violetharbor7');
    await before.close();
    const rotating = { ...config, key: NEXT_KEY, oldKeys: [KEY] };
    const [running] = await instances(1, {}, rotating);
    await Promise.all([
      withStore(rotating, (store) => rekeyStore(store, OWNER, () => {})),
      running.enroll(DANA, 'second-otter'),
    ]);
    expect(await holds(await openSets({ ...config, key: NEXT_KEY }), DANA, 'second-otter')).toBe(true);
  });

  test.runIf(requiredTool('PgBouncer', pgBouncer, 'a pooled store'))('works behind a pooler', async () => {
    const pooler = await startPgBouncer(postgres.url);
    onTestFinished(() => pooler.close());
    const all = await instances(3, {}, { ...newConfig(), url: pooler.url });
    await Promise.all(all.map((sets, user) => sets.enroll(`user${user}@example.org`, 'violetharbor7')));
    await all[0].remove('user1@example.org');
    const held = await Promise.all([0, 1, 2].map((user) => holds(all[2], `user${user}@example.org`, 'violetharbor7')));
    expect(held).toEqual([true, false, true]);
  });

  test.runIf(requiredTool('PgBouncer', pgBouncer, 'a pooled store'))(
    'leaves no backend waiting for a lock, and commits no write that it called failed',
    async () => {
      const pooler = await startPgBouncer(postgres.url);
      const configs = [newConfig(), { ...newConfig(), url: pooler.url }];
      const stores = await Promise.all(configs.map((config) => Store.open(config, OWNER)));
      const locker = new pg.Client(postgres.url);
      await locker.connect();
      onTestFinished(() =>
        Promise.all([locker.end(), ...stores.map((store) => store.close())]).then(() => pooler.close()),
      );
      await locker.query(`BEGIN; LOCK ${configs.map(({ table }) => `${table}_checks`)}`);
      const write = (store, user) => store.table.checks.swap(undefined, { id: Buffer.of(user), sealed: Buffer.of(1) });
      const errors = await Promise.all(
        stores.flatMap((store) => [1, 2].map((user) => write(store, user).catch((error) => error))),
      );
      expect(errors).toMatchObject(Array(4).fill(failure('store-failure', 'cancelled')));
      expect((await asAdmin('SELECT FROM pg_locks WHERE NOT granted')).rowCount).toBe(0);
      await locker.query('COMMIT');
      for (const store of stores) expect(await store.table.checks.page(Buffer.of(), 9)).toEqual([]);
    },
  );

  test.each([
    ['postgres://user:hunter2@127.0.0.1:1,127.0.0.1:2/db', 'more than one host'],
    ['postgres://user:hunter2@/db?host=127.0.0.1,127.0.0.1', 'more than one host'],
    ['postgres://user:hunter2/x@127.0.0.1:1/db', '%2F'],
    ['postgres://user:hunter2@127.0.0.1:1/db?sslrootcert=/missing.pem', '/missing.pem'],
    ['host=127.0.0.1 password=hunter2', 'postgres://'],
  ])('names what is wrong with a URL, and not its password (%#)', async (url, cause) => {
    const error = await Store.open({ ...newConfig(), url }, OWNER).catch((error) => error);
    expect(error).toMatchObject(failure('invalid-config', cause));
    expect(inspect(error)).not.toContain('hunter2');
  });

  test('keeps all that it acknowledged when the server crashes under load, even one that commits lazily', async () => {
    const lazily = ['-c', 'synchronous_commit=off', '-c', 'wal_writer_delay=10s'];
    await postgres.stop();
    await postgres.start(...lazily);
    const [sets] = await instances(1, { passwords: { honey: 0, clusterSize: 1, names: [] } });
    const [acknowledged, codes] = [new Map(), new Set()];
    let [users, running] = [0, true];
    const load = async () => {
      while (running) {
        const [email, stays] = [`user${++users}@example.org`, users % 3 > 0];
        try {
          await sets.enroll(email, 'violetharbor7');
          if (!stays) await sets.remove(email);
          acknowledged.set(email, stays);
        } catch (error) {
          codes.add(error.code);
          await new Promise((resolve) => setTimeout(resolve, 20));
        }
      }
    };
    const loads = Array.from({ length: 6 }, load);
    for (const more of [lazily, lazily, []]) {
      await expect.poll(() => acknowledged.size, { timeout: 60_000 }).toBeGreaterThan(acknowledged.size + 30);
      await postgres.stop('SIGQUIT');
      await postgres.start(...more);
    }
    running = false;
    await Promise.all(loads);
    expect([...codes]).toEqual(['store-failure']);
    for (const [email, stays] of acknowledged) expect(await holds(sets, email, 'violetharbor7'), email).toBe(stays);
    expect(await wrongSums(sets.store)).toEqual([]);
  });

  test("is an error while the server is down, without the URL's password, and recovers", async () => {
    const [sets] = await instances(1);
    await sets.enroll(DANA, 'violetharbor7');
    await postgres.stop();
    const errors = await Promise.all(
      [sets.digestsFor(accountOf(DANA)), openSets(newConfig())].map((call) => call.catch((error) => error)),
    );
    await postgres.start();
    expect(errors).toMatchObject([failure('store-failure', 'PostgreSQL'), failure('store-failure', 'ECONNREFUSED')]);
    expect(inspect(errors)).not.toContain('unused-secret');
    expect(await holds(sets, DANA, 'violetharbor7')).toBe(true);
  });
});
