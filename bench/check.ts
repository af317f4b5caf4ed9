/** A whole `consent.check` on real replica processes, in turn with the baseline. */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { newPerson, type RunningCluster } from '../test/support/running-cluster.js';
import { shippedCluster } from './as-shipped.js';
import { baselineCheck } from './baseline.js';
import { cpuMs, loopbackBytes, residentMb, writtenBytes } from './processes.js';
import { millisecondsOf, rounded, spread } from './spread.js';

const WARM_UP = 30;
const SAMPLES = 21;
/** A person takes longer than this between two tries. In that time, queries and shuffles are prepared. */
const THINKING_MS = 200;
const HELD = 'maple-otter-drum';

/** A responder's work follows the query's set size and not what it holds, so one digest will do, and enrols quickly. */
const ONE_DIGEST = { 'passwords.honey': 0, 'passwords.cluster_size': 1 };
/** Decoys are further checks in the background, which would be timed and counted with those that are measured. */
export const BENCH_SITE = { ...ONE_DIGEST, decoys: false };

/** A person with an account at this many sites. Only the first holds the password that is checked as reused. */
export async function enrolledAt(world: RunningCluster, responders: number): Promise<string> {
  const email = newPerson();
  for (const [index, site] of world.sites.slice(1, responders + 1).entries()) {
    await site.enroll(email, index === 0 ? HELD : randomUUID());
  }
  return email;
}

/** Gives a function that times one check, and gets a new consent, untimed, when the budget is spent. */
function timer(world: RunningCluster, email: string, responders: number) {
  let consent;
  let left = 0;
  return async (setSize: number, thinkingMs = THINKING_MS) => {
    const first = left === 0;
    if (first) {
      consent = await world.granted(world.sites[0], email, { responders });
      left = (await consent.status()).queriesLeft;
    }
    left--;
    await sleep(thinkingMs);
    return millisecondsOf(async () => {
      const { verdict, answered } = await consent.check(first ? HELD : randomUUID(), { setSize });
      if (answered !== responders || (first && verdict !== 'reused'))
        throw new Error(`A check gave ${verdict}, from ${answered}.`);
    });
  };
}

async function samples(count: number, take: () => Promise<number>): Promise<number[]> {
  const taken = [];
  while (taken.length < count) taken.push(await take());
  return taken;
}

/** The cost of one of a run of checks with no pause, so that work done ahead is counted too. */
async function costs(world: RunningCluster, check: () => Promise<number>) {
  const pids = world.cluster.replicas.map(({ pid }) => pid);
  const total = (read) => pids.reduce((sum, pid) => sum + read(pid), 0);
  const read = () => [total(cpuMs), cpuMs(process.pid), loopbackBytes() / 1000, total(writtenBytes) / 1000];
  const before = read();
  const times = await samples(SAMPLES, check);
  const [replicasCpuMs, sitesCpuMs, networkKb, diskKb] = read().map((after, at) =>
    rounded((after - before[at]) / SAMPLES),
  );
  return { backToBackMs: spread(times), replicasCpuMs, sitesCpuMs, networkKb, diskKb };
}

async function onCluster<T>(
  replicas: number,
  responders: number,
  measure: (world: RunningCluster) => Promise<T>,
): Promise<T> {
  // A larger budget saves asking for consents; it changes nothing in a check.
  const world = await shippedCluster({
    replicas,
    sites: responders + 1,
    policy: { queryBudget: 64 },
    siteSettings: BENCH_SITE,
  });
  try {
    return await measure(world);
  } finally {
    await world.close();
  }
}

function timeBaseline(setSize: number): Promise<number> {
  return millisecondsOf(() => {
    if (baselineCheck(setSize, 26) < 1) throw new Error('The baseline missed its match.');
  });
}

export async function measureHeadline(progress: (text: string) => void) {
  const measured = await onCluster(4, 26, async (world) => {
    const memory = () => world.cluster.replicas.map(({ pid }) => residentMb(pid));
    const idleMb = memory();
    progress('enrolling at 26 sites');
    const check = timer(world, await enrolledAt(world, 26), 26);
    const firstMs = rounded(await check(10));
    await samples(WARM_UP, () => check(10, 0));
    progress('checks and the baseline, in turn');
    const [ours, theirs] = [[], []];
    baselineCheck(10, 1);
    while (ours.length < SAMPLES) {
      if (ours.length % 3 === 0) theirs.push(await timeBaseline(10));
      ours.push(await check(10));
    }
    const [checkMs, baselineMs] = [spread(ours), spread(theirs)];
    const cost10 = await costs(world, () => check(10, 0));
    const bySetSize = { 10: checkMs };
    for (const setSize of [32, 40, 80, 128]) {
      progress(`set size ${setSize}`);
      await check(setSize);
      bySetSize[setSize] = spread(await samples(9, () => check(setSize)));
    }
    await check(40);
    const cost40 = await costs(world, () => check(40, 0));
    return {
      checkMs,
      baselineMs,
      timesBaseline: rounded(baselineMs.median / checkMs.median),
      firstMs,
      cost10,
      cost40,
      bySetSize,
      idleMb,
      busyMb: memory(),
    };
  });
  // These hold the thread for longer than a link lives without a heartbeat, so they wait until the cluster is gone.
  progress('the baseline at larger set sizes, once each');
  const baselineBySetSize = { 10: measured.baselineMs.median };
  for (const setSize of [40, 80, 128]) baselineBySetSize[setSize] = rounded(await timeBaseline(setSize));
  return { ...measured, baselineBySetSize };
}

/** At set size 10. */
export async function measureGrowth(progress: (text: string) => void) {
  const warmed = async (world, responders) => {
    const check = timer(world, await enrolledAt(world, responders), responders);
    await samples(WARM_UP, () => check(10, 0));
    return spread(await samples(11, () => check(10)));
  };
  const [byResponders, byReplicas] = [{}, {}];
  await onCluster(4, 64, async (world) => {
    for (const responders of [8, 26, 64]) {
      progress(`${responders} responders`);
      byResponders[responders] = await warmed(world, responders);
    }
  });
  byReplicas[4] = byResponders[26];
  for (const replicas of [7, 10]) {
    progress(`${replicas} replicas`);
    byReplicas[replicas] = await onCluster(replicas, 26, (world) => warmed(world, 26));
  }
  return { byResponders, byReplicas };
}
