/** What holds with nothing set but a quick hash. */
import { appendFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { loadSiteConfig } from '../../src/client/config.js';
import { judgeHealth } from '../../src/operator/health.js';
import { askReplicas } from '../../src/operator/replica-reports.js';
import { loadReplicaConfig } from '../../src/replica/config.js';
import { PATIENTLY } from '../ops/command-line.js';
import { newPerson, QUICK_HASH, runningCluster } from '../support/running-cluster.js';

const PASSWORD = 'maple-otter-drum';
let world;

beforeAll(async () => {
  world = await runningCluster({ sites: 2, policy: QUICK_HASH });
});
afterAll(() => world?.close());

const operatorsHealth = async () => judgeHealth(await askReplicas(loadReplicaConfig(world.cluster.replicas[0].config)));

test('a site with the smallest set finds the very same password at one with the most honey', async () => {
  for (const [index, honey] of [0, 31].entries()) {
    await world.sites[index].close();
    appendFileSync(world.cluster.sites[index].config, `\n[passwords]\nhoney = ${honey}\ncluster_size = 1\n`);
    await world.reopen(index);
  }
  for (const email of Array.from({ length: 8 }, newPerson)) {
    await world.sites[1].enroll(email, PASSWORD);
    expect((await (await world.granted(world.sites[0], email)).check(PASSWORD)).verdict).toBe('reused');
  }
  expect(loadSiteConfig(world.cluster.sites[0].config).decoys).toBe(true);
});

test('operators see a member that is away, and sites see neither that nor the log moving', async () => {
  const email = newPerson();
  await world.sites[1].enroll(email, PASSWORD);
  await world.sites[1].close();
  expect((await (await world.granted(world.sites[0], email)).check(PASSWORD)).verdict).toBe('unknown');
  expect(Object.keys((await operatorsHealth()).awaySites)).toEqual(['site-2']);
  const metrics = await Promise.all(world.cluster.replicas.map(async (each) => (await fetch(each.metrics)).text()));
  expect(metrics.join()).toMatch(/^unalike_site_away_seconds\{site="site-2"\} \d/m);

  const seen = new Set();
  const minutes = new Set();
  for (let write = 0; write < 6; write++) {
    await world.sites[0].enroll(newPerson(), PASSWORD);
    const health = judgeHealth(await askReplicas(loadSiteConfig(world.cluster.sites[0].config)));
    expect(health.awaySites).toEqual({});
    seen.add(health.replicas[0].executed);
    minutes.add(Math.floor(Date.now() / 60_000));
  }
  // A sample may come just after the minute in which it was due.
  expect(seen.size).toBeLessThanOrEqual(minutes.size + 1);

  await world.reopen(1);
  await expect.poll(async () => (await operatorsHealth()).awaySites, PATIENTLY).toEqual({});
});
