import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Registry } from 'prom-client';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { loadSiteConfig } from '../../src/client/config.js';
import { EntryReader } from '../../src/client/entries/entry-reader.js';
import { openSite, startSite } from '../../src/client/site.js';
import { ownerOf } from '../../src/client/store/header.js';
import { Store } from '../../src/client/store/store.js';
import { DirectoryClient } from '../../src/net/directory-client.js';
import { Link } from '../../src/net/link.js';
import { accountKey } from '../../src/protocol/account.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { PATIENTLY, scratchFolder, succeeds, unalike } from '../ops/command-line.js';
import { newPerson, QUICK_HASH, runningCluster } from '../support/running-cluster.js';
import { failure, spoilSum } from './sets-rig.js';

const PASSWORD = 'violetharbor7';
let world;
beforeAll(async () => {
  world = await runningCluster({ sites: 6, policy: { ...QUICK_HASH, passwordRules: 1, standingDays: 0 } });
});
afterAll(() => world?.close());

/** The site at `index`, and its entries as the directory has them. */
function member(index) {
  const { config: path } = world.cluster.sites[index];
  const config = loadSiteConfig(path);
  const directory = new DirectoryClient(config);
  onTestFinished(() => directory.close());
  const reader = new EntryReader(directory, new AbortController().signal);
  const accountOf = (email) => accountKey(config.consortium.id, email);
  return {
    path,
    config,
    site: world.sites[index],
    removeEntry: (email) => directory.order({ removeEntry: { account: accountOf(email) } }),
    async listed(emails) {
      const missing = await reader.missing(emails.map(accountOf));
      return emails.map((email) => !missing.some((account) => account.equals(accountOf(email))));
    },
    doctor: async () => (await unalike(['doctor', '--config', path])).stdout,
  };
}

const check = async (email) => (await world.granted(world.sites[0], email)).check(PASSWORD);

/** Copies folders, and gives the function that puts them back. */
function snapshot(...folders) {
  const kept = scratchFolder();
  for (const [index, folder] of folders.entries()) cpSync(folder, join(kept, `${index}`), { recursive: true });
  return () => {
    for (const [index, folder] of folders.entries()) {
      rmSync(folder, { recursive: true });
      cpSync(join(kept, `${index}`), folder, { recursive: true });
    }
  };
}

async function whileReplicasAreDown(work) {
  const { cluster } = world;
  await Promise.all(cluster.replicas.map(({ name }) => cluster.stopReplica(name)));
  const result = await work();
  await Promise.all(cluster.replicas.map(({ name }) => cluster.startReplica(name)));
  await cluster.ready();
  return result;
}

/** Keeps one site from reading its entries. */
function withoutEntriesCall(onlyFor) {
  const { call } = Link.prototype;
  const spy = vi.spyOn(Link.prototype, 'call').mockImplementation(function (kind, ...rest) {
    const isSite = this.options.calls?.ask && this.options.identity.publicKey.equals(onlyFor.identity.publicKey);
    if (isSite && kind === 'entries') return Promise.reject(new UnalikeError('unavailable', 'It is behind.'));
    return call.call(this, kind, ...rest);
  });
  onTestFinished(() => spy.mockRestore());
}

test('when the directory goes back, sites list and unlist until it agrees, with no login', async () => {
  const [shop, other] = [member(1), member(2)];
  const [stays, leaves, comes] = [newPerson(), newPerson(), newPerson()];
  for (const { site } of [shop, other]) await Promise.all([stays, leaves].map((email) => site.enroll(email, PASSWORD)));
  const goBack = await whileReplicasAreDown(() => snapshot(...world.cluster.replicas.map(({ data }) => data)));
  // One comes and one goes, so the counts stay equal.
  for (const { site } of [shop, other]) await site.enroll(comes, PASSWORD).then(() => site.remove(leaves));
  await Promise.all([shop.site.close(), other.site.close()]);
  await whileReplicasAreDown(goBack);

  const people = [stays, leaves, comes];
  await expect.poll(() => shop.listed(people), PATIENTLY).toEqual([true, true, false]);
  expect(await shop.doctor()).toMatch(/FIX +entries +Directory and store differ in [12] of 256/);
  await world.reopen(2);
  await expect.poll(() => other.listed(people), PATIENTLY).toEqual([true, false, true]);
  await world.reopen(1);
  await expect.poll(() => shop.listed(people), PATIENTLY).toEqual([true, false, true]);
  expect(await check(comes)).toEqual({ verdict: 'reused', asked: 2, answered: 2 });
  await world.sites[1].close();
  expect(await shop.doctor()).toMatch(/ok +entries +2 in the directory, the same as the store/);
});

test('when a store goes back, its site gives no answer for what it forgot, and then unlists that', async () => {
  const shop = member(3);
  const [stays, leaves, comes] = [newPerson(), newPerson(), newPerson()];
  await Promise.all([stays, leaves].map((email) => shop.site.enroll(email, PASSWORD)));
  await shop.site.close();
  const goBack = snapshot(shop.config.store.path);
  await world.reopen(3);
  await world.sites[3].enroll(comes, PASSWORD);
  await world.sites[3].remove(leaves);
  const early = await world.granted(world.sites[0], comes);
  await world.sites[3].close();
  goBack();
  await world.reopen(3);
  expect(await early.check(PASSWORD)).toEqual({ verdict: 'unknown', asked: 1, answered: 0 });
  await expect.poll(() => shop.listed([stays, leaves, comes]), PATIENTLY).toEqual([true, true, false]);
});

test('a store of the first release gets its sums, and a comparison that finds nothing reads no record', async () => {
  const shop = member(4);
  const people = Array.from({ length: 20 }, newPerson);
  await Promise.all(people.map((email) => shop.site.enroll(email, PASSWORD)));
  await shop.site.close();
  const store = await Store.open(shop.config.store, ownerOf(shop.config));
  for (const [bucket, sum] of (await store.sums()).entries()) if (sum) await spoilSum(store, bucket, 0n);
  await store.changeHeader(({ summed: _, ...header }) => header);
  await store.close();
  await Promise.all(people.map(shop.removeEntry));
  await world.reopen(4);
  await expect.poll(() => shop.listed(people), PATIENTLY).toEqual(people.map(() => true));

  const comparisons = vi.spyOn(EntryReader.prototype, 'sums');
  const oneMore = () =>
    expect.poll(() => comparisons.mock.calls.length, PATIENTLY).toBeGreaterThan(comparisons.mock.calls.length + 4);
  await oneMore();
  const work = [vi.spyOn(Store.prototype, 'pages'), vi.spyOn(EntryReader.prototype, 'walk')];
  onTestFinished(() => void vi.restoreAllMocks());
  await oneMore();
  for (const spy of work) expect(spy).not.toHaveBeenCalled();
});

test('a site refuses an empty store until its operator says to start afresh', async () => {
  const shop = member(5);
  const [before, after] = [newPerson(), newPerson()];
  await shop.site.enroll(before, PASSWORD);
  await shop.site.close();
  writeFileSync(shop.path, readFileSync(shop.path, 'utf8').replace('path = "store"', 'path = "other"'));
  const config = loadSiteConfig(shop.path);
  const refusal = failure('store-failure', 'unalike site start-afresh');

  // The file beside the config tells while the directory cannot, and the directory once that file is gone too.
  withoutEntriesCall(config);
  await expect(openSite({ config: shop.path })).rejects.toMatchObject(refusal);
  rmSync(join(dirname(shop.path), 'site-6.has-accounts'));
  vi.restoreAllMocks();
  await expect(openSite({ config: shop.path })).rejects.toMatchObject(refusal);
  expect(await shop.doctor()).toMatch(/FIX +store .*lacks accounts/);

  // With neither, it opens, but unlists nothing, and raises the alarm as soon as it can know.
  withoutEntriesCall(config);
  const metrics = new Registry();
  const site = await startSite(config, { metrics });
  await site.enroll(after, PASSWORD);
  expect(await check(before)).toEqual({ verdict: 'unknown', asked: 1, answered: 0 });
  vi.restoreAllMocks();
  await expect.poll(() => metrics.metrics(), PATIENTLY).toContain('unalike_site_store_lost 1');
  await site.close();
  await expect(openSite({ config: shop.path })).rejects.toMatchObject(refusal);
  expect(await shop.listed([before, after])).toEqual([true, true]);

  await succeeds(['site', 'start-afresh', '--config', shop.path]);
  await world.reopen(5);
  await expect.poll(() => shop.listed([before, after]), PATIENTLY).toEqual([false, true]);
});
