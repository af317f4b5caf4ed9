import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { loadSiteConfig } from '../../src/client/config.js';
import { LaterChecks } from '../../src/client/later/later-checks.js';
import { personOf } from '../../src/client/later/person.js';
import { MAX_OPEN } from '../../src/client/later/rooms.js';
import { QueryRunner } from '../../src/client/requester/query-runner.js';
import { startSite } from '../../src/client/site.js';
import { backUpStore, restoreStore } from '../../src/client/store/backup.js';
import { ownerOf } from '../../src/client/store/header.js';
import { rekeyStore } from '../../src/client/store/rekey.js';
import { Store } from '../../src/client/store/store.js';
import { packagePath } from '../../src/runtime/package-path.js';
import { PATIENTLY } from '../ops/command-line.js';
import { postgresFolder, startPostgres } from '../support/postgres.js';
import { requiredTool } from '../support/required-tool.js';
import { newPerson, QUICK_HASH, runningCluster } from '../support/running-cluster.js';
import { answerMails, asking, gist, mailsTo, reaches } from './later-rig.js';
import { failure, NEXT_KEY, scratchFolder } from './sets-rig.js';

const [OWN, GUESS] = ['violetharbor7', 'granite-heron-flute'];
const REUSED = { state: 'done', verdict: 'reused' };
const FRESH = { state: 'done', verdict: 'fresh' };
const hasPostgres = requiredTool('PostgreSQL', postgresFolder, 'later checks in PostgreSQL');
const quiet = () => {};

let [world, postgres] = [];
beforeAll(async () => {
  [world, postgres] = await Promise.all([
    runningCluster({ sites: 4, policy: { ...QUICK_HASH, passwordRules: 1, standingDays: 0 } }),
    hasPostgres ? startPostgres() : undefined,
  ]);
});
afterAll(() => Promise.all([world?.close(), postgres?.close()]));

async function confirm(site, email, mails = 2) {
  await answerMails(world.mail, email, { action: 'confirm', code: (await asking(site, email)).code }, mails);
}

/** What the second site is told about the password, by all the others. */
const verdictOn = async (email, password) => (await world.granted(world.sites[1], email)).check(password);

async function withStoreOf(config, work) {
  const store = await Store.open(config.store, ownerOf(config));
  return work(store).finally(() => store.close());
}

/** The address's row, as someone with the store's key reads it. */
const storedText = (config, email) =>
  withStoreOf(config, async (store) => {
    const { id } = personOf(config.consortium.id, store.ids, email, undefined);
    const { row, open } = store.keyring.openCheck(await store.table.checks.get(id));
    return `${row}${open ?? ''}`;
  });

test('a password is enrolled only once the mail has proved the address, and then with all its edits', async () => {
  const [site] = world.sites;
  const email = newPerson();
  expect(await site.checkLater(email, OWN)).toMatchObject({ state: 'waiting' });
  await asking(site, email);
  await expect.poll(async () => (await mailsTo(world.mail, email)).length, PATIENTLY).toBe(2);
  const links = (await mailsTo(world.mail, email)).map(({ link }) => link);
  expect(await verdictOn(email, OWN)).toMatchObject({ asked: 0 });
  const body = new URLSearchParams({ action: 'confirm', code: (await site.lastCheck(email)).code });
  for (const link of links) await (await fetch(link, { method: 'POST', body })).arrayBuffer();
  await reaches(site, email, FRESH);
  expect(await verdictOn(email, 'violetharbor8')).toEqual({ verdict: 'reused', asked: 1, answered: 1 });
});

test('a verdict outlasts logins and a slight change, but not another password or a removal', async () => {
  const [site, other] = world.sites;
  const email = newPerson();
  await other.enroll(email, OWN);
  await site.checkLater(email, OWN, { address: 'verified' });
  await confirm(site, email);
  await reaches(site, email, REUSED);
  for (const password of [OWN, 'Violetharbor8']) await site.enroll(email, password);
  expect(gist(await site.lastCheck(email))).toEqual(REUSED);
  await site.enroll(email, GUESS);
  expect(await site.lastCheck(email)).toEqual({ state: 'none' });

  await site.checkLater(email, OWN, { address: 'verifying' });
  await site.remove(email);
  await site.addressVerified(email);
  expect(await site.lastCheck(email)).toEqual({ state: 'none' });
});

test('a denied check enrols nothing, and a new check replaces it', async () => {
  const [site] = world.sites;
  const email = newPerson();
  await site.checkLater(email, OWN);
  await answerMails(world.mail, email, { action: 'deny' });
  await reaches(site, email, { state: 'denied' });
  expect(await verdictOn(email, OWN)).toMatchObject({ asked: 0 });
  expect(await site.checkLater(email.toUpperCase(), GUESS, { address: 'verifying' })).toEqual({ state: 'held' });
  expect(await site.lastCheck(email)).toEqual({ state: 'held' });
});

describe("a stranger who signs up with the owner's address", () => {
  test("changes neither the owner's check nor her set, under that spelling or an alias", async () => {
    const [site] = world.sites;
    const name = newPerson().split('@')[0];
    const [email, alias] = [`${name}@gmail.com`, `${name}+x@gmail.com`];
    await site.checkLater(email, OWN, { address: 'verified' });
    await confirm(site, email);
    await reaches(site, email, FRESH);

    expect(await site.checkLater(email, GUESS, { address: 'verifying' })).toEqual({ state: 'none' });
    expect(await site.checkLater(alias, GUESS, { address: 'verifying' })).toEqual({ state: 'held' });
    await site.addressVerified(email);
    expect([await site.lastCheck(email), await site.lastCheck(alias)]).toMatchObject([FRESH, { state: 'held' }]);
    expect(await verdictOn(email, OWN)).toMatchObject({ verdict: 'reused' });
  });

  test('has his held check erased when the owner sets her own password', async () => {
    const [site] = world.sites;
    const email = newPerson();
    await site.checkLater(email, GUESS, { address: 'verifying' });
    await site.enroll(email, OWN);
    await site.addressVerified(email);
    expect(await site.lastCheck(email)).toEqual({ state: 'none' });
    expect(await mailsTo(world.mail, email)).toEqual([]);
  });

  test("takes the owner's place only if the mailbox confirms", async () => {
    const [site, other] = world.sites;
    const email = newPerson();
    await other.enroll(email, GUESS);
    await site.checkLater(email, OWN, { address: 'verified' });
    await confirm(site, email);
    await reaches(site, email, FRESH);
    const calls = vi.spyOn(LaterChecks.prototype, 'checkLater');
    onTestFinished(() => calls.mockRestore());
    expect(await site.checkLater(email, GUESS)).toMatchObject({ state: 'waiting' });
    const [later] = calls.mock.contexts;
    const code = await vi.waitFor(
      async () => (await later.desk.steps.rows.read(later.person(email).id)).state.checks[0].phase.shown.code,
      PATIENTLY,
    );
    expect(gist(await site.lastCheck(email))).toEqual(FRESH);
    await answerMails(world.mail, email, { action: 'confirm', code }, 4);
    await reaches(site, email, REUSED);
  });
});

test('a check is stored while the directory is frozen, and finished after its site is killed', async () => {
  const [email, { config }] = [newPerson(), world.cluster.sites[2]];
  await world.sites[1].enroll(email, OWN);
  await world.sites[2].close();
  const child = spawn(process.execPath, [packagePath('test/processes/site-process.js'), config]);
  const call = async (...words) => {
    child.stdin.write(`${JSON.stringify([0, ...words])}\n`);
    return JSON.parse((await once(child.stdout, 'data'))[0])[1];
  };
  await call('enroll', newPerson(), OWN);
  for (const { pid } of world.cluster.replicas) process.kill(pid, 'SIGSTOP');
  try {
    expect(await call('checkLater', email, OWN)).toEqual({ state: 'waiting' });
    if (child.kill('SIGKILL')) await once(child, 'exit');
  } finally {
    for (const { pid } of world.cluster.replicas) process.kill(pid, 'SIGCONT');
  }
  const text = await storedText(loadSiteConfig(config), email);
  expect([text.includes(email), text.includes('violet')]).toEqual([true, false]);
  await world.reopen(2);
  await confirm(world.sites[2], email);
  await reaches(world.sites[2], email, REUSED);
  await world.sites[2].close();
  expect(await storedText(loadSiteConfig(config), email)).not.toMatch(/example|"digest"|"set"|"handle"/);
});

test('held and waiting checks expire and are erased, and there is a limit to them', async () => {
  const config = loadSiteConfig(world.cluster.sites[2].config);
  await world.reopen(2);
  const [held, waiting] = [newPerson(), newPerson()];
  const calls = vi.spyOn(LaterChecks.prototype, 'checkLater');
  await world.sites[2].checkLater(held, OWN, { address: 'verifying' });
  await world.sites[2].checkLater(waiting, OWN);
  await asking(world.sites[2], waiting);
  const { checks } = calls.mock.contexts[0].options.sets.store.table;
  expect(await checks.countOpen()).toEqual([2, 0, 0]);
  await Promise.all(world.sites.filter((_, index) => index !== 2).map((site) => site.close()));

  const now = Date.now;
  vi.spyOn(Date, 'now').mockImplementation(() => now() + 2 * 86_400_000);
  onTestFinished(async () => {
    vi.restoreAllMocks();
    await Promise.all([0, 1].map((index) => world.reopen(index)));
  });
  await world.sites[2].addressVerified(held);
  for (const email of [held, waiting]) expect(await world.sites[2].lastCheck(email)).toEqual({ state: 'expired' });
  await expect.poll(() => checks.countOpen(), PATIENTLY).toEqual([0, 0, 0]);
  vi.spyOn(checks, 'countOpen').mockResolvedValue([MAX_OPEN['sign-ups'] - 1, 0, MAX_OPEN.offers]);
  expect(await world.sites[2].loggedIn(newPerson(), OWN, { user: 'late' })).toEqual({ state: 'none' });
  await world.sites[2].checkLater(newPerson(), OWN, { address: 'verifying' });
  await expect(world.sites[2].checkLater(newPerson(), OWN)).rejects.toMatchObject(failure('rate-limited', '50000'));
  await world.sites[2].close();
  for (const email of [held, waiting]) expect(await storedText(config, email)).not.toMatch(/example|"digest"|"set"/);
});

test.runIf(hasPostgres)(
  'a waiting check is rekeyed and restored into PostgreSQL, where two instances spend one query',
  async () => {
    const { config: path } = world.cluster.sites[3];
    const [email, fresh] = [newPerson(), newPerson()];
    await world.sites[1].enroll(email, OWN);
    await world.reopen(3);
    await world.sites[3].checkLater(email, OWN);
    const { code } = await asking(world.sites[3], email);
    await world.sites[3].close();

    const config = loadSiteConfig(path);
    const [owner, backup] = [ownerOf(config), join(scratchFolder(), 'site.backup')];
    const rotating = { ...config, store: { ...config.store, key: NEXT_KEY, oldKeys: [config.store.key] } };
    await withStoreOf(rotating, (store) => rekeyStore(store, owner, quiet));
    const rotated = { ...config, store: { ...config.store, key: NEXT_KEY } };
    expect(await withStoreOf(rotated, (store) => backUpStore(store, owner, backup, quiet))).toMatchObject({
      damaged: 0,
    });
    const store = { kind: 'postgres', url: postgres.url, table: 'later', key: NEXT_KEY, oldKeys: [] };
    const good = readFileSync(backup);
    writeFileSync(backup, good.with(-40, good.at(-40) ^ 1));
    await expect(restoreStore(store, owner, backup, quiet)).rejects.toMatchObject(failure('invalid-config', 'damaged'));
    writeFileSync(backup, good);
    await restoreStore(store, owner, backup, quiet);

    const instances = await Promise.all([0, 1, 2].map(() => startSite({ ...config, store })));
    onTestFinished(() => Promise.all(instances.map((site) => site.close())));
    const queries = vi.spyOn(QueryRunner.prototype, 'run');
    onTestFinished(() => queries.mockRestore());
    await answerMails(world.mail, email, { action: 'confirm', code });
    await instances[0].checkLater(fresh, OWN, { address: 'verifying' });
    await Promise.all(instances.map((site) => site.addressVerified(fresh)));
    await confirm(instances[1], fresh);
    for (const site of instances) await Promise.all([reaches(site, email, REUSED), reaches(site, fresh, FRESH)]);
    expect(queries).toHaveBeenCalledTimes(2);
    expect(await mailsTo(world.mail, fresh)).toHaveLength(2);
  },
);
