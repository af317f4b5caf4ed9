/** A check's time while one member floods or lies, against its time just before, on a cluster of four. */
import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { type KeyedCluster, keyedCluster } from '../test/support/keyed-cluster.js';
import { millisecondsOf, quantile, rounded } from './spread.js';

const CHECKS = 15;

/** Who misbehaves in each way. `staller.ts` has the ways. */
const STALLERS = {
  proposalsInAnothersName: 'site',
  forgedRequests: 'site',
  unapprovedProposals: 'backup',
  forgedForwards: 'backup',
  endlessRecovery: 'backup',
  paddingPrimary: 'primary',
  crawlingPrimary: 'primary',
};

async function checkTimes(consent): Promise<number[]> {
  const times = [];
  while (times.length < CHECKS) times.push(await millisecondsOf(() => consent.check(randomUUID())));
  return times;
}

async function underAttack(world: KeyedCluster, way: string, role: string) {
  const { cluster, names } = world;
  const primary = await world.primary();
  const name = role === 'primary' ? primary : names.at(names.indexOf(primary) - 1);
  const { config } = role === 'site' ? cluster.sites[2] : world.replica(name);
  if (role !== 'site') await cluster.stopReplica(name);
  const staller = fork(fileURLToPath(new URL('staller.ts', import.meta.url)), [way, config]);
  try {
    await once(staller, 'message');
    await cluster.ready();
    const consent = await world.consentFor('maple-otter-drum');
    await checkTimes(consent);
    const quiet = quantile(await checkTimes(consent), 0.5);
    staller.send('begin');
    await once(staller, 'message');
    const times = await checkTimes(consent);
    const median = quantile(times, 0.5);
    return {
      quietMs: rounded(quiet),
      medianMs: rounded(median),
      longestMs: rounded(quantile(times, 1)),
      timesQuiet: rounded(median / quiet),
    };
  } finally {
    if (staller.kill('SIGKILL')) await once(staller, 'exit');
    if (role !== 'site') await cluster.startReplica(name);
  }
}

export async function measureStalls(progress: (text: string) => void) {
  const world = await keyedCluster({ sites: 3, siteSettings: { decoys: false } });
  try {
    const results = {};
    for (const [way, role] of Object.entries(STALLERS)) {
      progress(way);
      results[way] = await underAttack(world, way, role);
    }
    return results;
  } finally {
    await world.close();
  }
}
