import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Mender } from '../../src/client/entries/mender.js';
import { openSite } from '../../src/client/site.js';
import { DirectoryClient } from '../../src/net/directory-client.js';
import { PATIENTLY, succeeds } from '../ops/command-line.js';
import { enact } from '../ops/enact.js';
import { newPerson, QUICK_HASH, runningCluster } from '../support/running-cluster.js';

test('an unlisted site orders nothing about an account, and once it is listed again lists its accounts with no login', async () => {
  const world = await runningCluster({ sites: 2, unlisted: 1, policy: QUICK_HASH });
  const orders = vi.spyOn(DirectoryClient.prototype, 'order');
  onTestFinished(() => world.close().then(() => orders.mockRestore()));
  const ordered = (kind) => orders.mock.calls.filter(([operation]) => operation[kind]).length;
  const check = async (email) => (await world.granted(world.sites[0], email)).check('violetharbor7');
  const [stays, leaves] = [newPerson(), newPerson()];
  for (const email of [stays, leaves]) await world.sites[1].enroll(email, 'violetharbor7');
  await world.sites[1].remove(leaves);
  expect(orders.mock.calls.filter(([operation]) => !operation.claimStore)).toEqual([]);
  expect(await check(newPerson())).toEqual({ verdict: 'fresh', asked: 1, answered: 1 });

  const cwd = world.cluster.dir;
  await succeeds(['card', '--config', 'site-2/site.toml', '--listed', '--out', 'listed.card.json'], { cwd });
  await enact(cwd, 'proposal.json', ['--rotate-site', 'listed.card.json'], [1, 2, 3]);
  await expect.poll(() => ordered('relisted'), PATIENTLY).toBeGreaterThan(0);
  await Promise.allSettled(orders.mock.results.map(({ value }) => value));
  await world.cluster.ready();
  expect(await check(stays)).toEqual({ verdict: 'reused', asked: 1, answered: 1 });
  expect(await check(leaves)).toEqual({ verdict: 'fresh', asked: 0, answered: 0 });

  // From now on it refuses for an account that it listed and has lost, as any listed site does.
  const [store, lost] = [join(cwd, 'site-2/store'), newPerson()];
  await world.sites[1].close();
  cpSync(store, `${store}.before`, { recursive: true });
  await world.reopen(1);
  await world.sites[1].enroll(lost, 'violetharbor7');
  await world.sites[1].close();
  rmSync(store, { recursive: true });
  cpSync(`${store}.before`, store, { recursive: true });
  const mending = vi.spyOn(Mender.prototype, 'round').mockResolvedValue();
  onTestFinished(() => mending.mockRestore());
  await world.reopen(1);
  expect(await check(lost)).toEqual({ verdict: 'unknown', asked: 1, answered: 0 });
});

test('an unlisted site that loses its store and its mark answers nothing, until its operator declares a store', async () => {
  const world = await runningCluster({ sites: 2, unlisted: 1, policy: QUICK_HASH });
  const orders = vi.spyOn(DirectoryClient.prototype, 'order');
  onTestFinished(() => world.close().then(() => orders.mockRestore()));
  const { cluster } = world;
  const [email, cwd, config] = [newPerson(), cluster.dir, cluster.sites[1].config];
  const verdict = async () => (await (await world.granted(world.sites[0], email)).check('violetharbor7')).verdict;
  await world.sites[1].enroll(email, 'violetharbor7');
  expect(await verdict()).toBe('reused');
  await world.sites[1].close();
  await succeeds(['site', 'backup', '--config', config, '--out', 'site.backup'], { cwd });
  const lose = () =>
    ['store', 'site-2.has-accounts'].map((name) => rmSync(join(cwd, 'site-2', name), { recursive: true, force: true }));
  lose();
  await expect(openSite({ config })).rejects.toMatchObject({
    code: 'store-failure',
    message: expect.stringContaining('start-afresh'),
  });

  // It opens while the directory is down, and still does not answer from the empty store afterwards.
  await Promise.all(cluster.replicas.map(({ name }) => cluster.stopReplica(name)));
  await world.reopen(1);
  await Promise.all(cluster.replicas.map(({ name }) => cluster.startReplica(name)));
  await cluster.ready();
  await world.sites[1].enroll(newPerson(), 'violetharbor7');
  expect(await verdict()).toBe('unknown');

  for (const [command, expected] of [
    [['start-afresh'], 'fresh'],
    [['restore', '--from', 'site.backup'], 'reused'],
  ]) {
    await world.sites[1].close();
    lose();
    await succeeds(['site', ...command, '--config', config], { cwd });
    await world.reopen(1);
    expect(await verdict()).toBe(expected);
  }
});
