import { appendFileSync } from 'node:fs';
import { Registry } from 'prom-client';
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { sizerForTimeGoal } from '../../src/analysis/time-goal.js';
import { loadSiteConfig } from '../../src/client/config.js';
import { Decoys, PADDED_QUERIES } from '../../src/client/requester/decoys.js';
import { startSite } from '../../src/client/site.js';
import { Link } from '../../src/net/link.js';
import { newPerson, QUICK_HASH, type RunningCluster, runningCluster } from '../support/running-cluster.js';

const HELD = 'maple-otter-drum';
const email = newPerson();

let world: RunningCluster;
beforeAll(async () => {
  world = await runningCluster({ sites: 11, policy: QUICK_HASH });
  await Promise.all(world.sites.slice(1).map((site) => site.enroll(email, HELD)));
  await world.sites[0].close();
});
afterAll(() => world?.close());
afterEach(() => void vi.restoreAllMocks());

async function requester(settings = {}, extras = {}) {
  const site = await startSite({ ...loadSiteConfig(world.cluster.sites[0].config), ...settings }, extras);
  onTestFinished(() => site.close());
  return site;
}

/** The queries that this process hands to coordinators, by their ids. */
function watchQueries() {
  const call = vi.spyOn(Link.prototype, 'call');
  const runs = () =>
    call.mock.calls.filter(([kind]) => kind === 'run').map(([, run]) => [run.queryId.toString('hex'), run.query]);
  return () => [...new Map(runs()).values()];
}

test('under the default policy, a requester that asks for fewer responders gets every holder', async () => {
  const site = await requester();
  expect(await (await world.granted(site, email, { responders: 8 })).check(HELD)).toEqual({
    verdict: 'reused',
    asked: 10,
    answered: 10,
  });
  await expect(site.requestConsent(email, { responders: 7 })).rejects.toMatchObject({ code: 'invalid-argument' });
});

test('decoys pad a consent whose first password was accepted, with queries of the same shape', async () => {
  const around = vi.spyOn(Decoys.prototype, 'around').mockImplementation(() => {});
  const queries = watchQueries();
  const metrics = new Registry();
  const consent = await world.granted(await requester({ decoys: true, setSize: 5 }, { metrics }), email);
  await consent.check('granite-heron-flute');
  const [, , padded] = around.mock.calls[0];
  await padded.send();
  expect(await padded.usage()).toEqual({ spent: 2, left: 4 });
  const [real, decoy] = queries();
  expect([decoy.setSize, decoy.points.length]).toEqual([5, real.points.length]);
  expect(decoy.requesterKey).not.toEqual(real.requesterKey);
  expect(await metrics.metrics()).toContain('unalike_site_verdicts_total{kind="check",verdict="fresh"} 1');
});

test.each([
  [['fresh'], 6, PADDED_QUERIES],
  [['reused', 'fresh'], 6, PADDED_QUERIES],
  [['reused', 'reused', 'fresh'], 6, PADDED_QUERIES],
  [['reused'], 6, PADDED_QUERIES],
  [['fresh'], 2, 1],
])('after the verdicts %j and with a budget of %i, responders see %i queries', async (verdicts, budget, seen) => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  let spent = 0;
  const decoys = new Decoys(expect.unreachable);
  const padded = { usage: async () => ({ spent, left: budget - spent }), send: async () => void spent++ };
  for (const verdict of verdicts) {
    spent++;
    decoys.around('consent', Promise.resolve({ verdict }), padded);
  }
  await vi.runAllTimersAsync();
  expect(spent).toBe(seen);
});

test('a time goal in the config never takes the set size below 32, and an impossible one is refused at once', async () => {
  await expect(requester({ timeGoal: { seconds: 0.001, model: 'paper-direct' } })).rejects.toMatchObject({
    code: 'invalid-config',
  });
  appendFileSync(world.cluster.sites[0].config, '\n[time_goal]\nseconds = 0.05\nmodel = "paper-direct"\n');
  const { policy } = loadSiteConfig(world.cluster.sites[0].config).consortium.current;
  const planned = sizerForTimeGoal({ seconds: 0.05, model: 'paper-direct', honey: 4, storedSetSize: 40 })({
    policy,
    otherSites: 10,
  });
  const queries = watchQueries();
  const { asked } = await (await world.granted(await requester(), email)).check(HELD);
  expect(planned.setSize).toBeLessThan(32);
  expect([queries()[0].setSize, asked]).toEqual([32, 10]);
});
