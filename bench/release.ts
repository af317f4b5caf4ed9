/** This release against release 1 at saturation: eight callers, 26 responders and set size 40. The two take turns. */
import { randomUUID } from 'node:crypto';
import { fromRelease } from '../test/support/earlier-release.js';
import { runningCluster } from '../test/support/running-cluster.js';
import { shippedCluster } from './as-shipped.js';
import { enrolledAt, ONE_DIGEST } from './check.js';
import { cpuMs, loopbackBytes, mainThreadMs, residentMb } from './processes.js';
import { rounded, spread } from './spread.js';

const CALLERS = 8;
const BUDGET = 64;
const ROUNDS = 5;
/** Checks from each caller. Both releases get as many, since compiled code and memory grow with their number. */
const [WARM_UP, EACH] = [12, 5];
const POLICY = { queryBudget: BUDGET, grantSeconds: 3600, consentsPerHour: 1000, accountConsentsPerHour: 1000 };

/** Gives a function that runs this many checks from each caller, and says what one check cost. */
async function loaded(world) {
  const email = await enrolledAt(world, 26);
  const pids = world.cluster.replicas.map(({ pid }) => pid);
  const total = (read) => pids.reduce((sum, pid) => sum + read(pid), 0);
  const usage = () => ({
    elapsedMs: performance.now(),
    mainThreadMs: total(mainThreadMs) / pids.length,
    replicasCpuMs: total(cpuMs),
    sitesCpuMs: cpuMs(process.pid),
    sitesMainThreadMs: mainThreadMs(process.pid),
    networkKb: loopbackBytes() / 1000,
  });
  return async (each: number, isWarm = true) => {
    const consents = [];
    while (consents.length * BUDGET < CALLERS * each) consents.push(await world.granted(world.sites[0], email));
    let made = 0;
    const caller = async () => {
      for (let count = 0; count < each; count++) {
        const { answered } = await consents[made++ % consents.length].check(randomUUID(), { setSize: 40 });
        // Release 1 can be too slow for its own deadlines before its code is compiled.
        if (isWarm && answered !== 26) throw new Error(`Only ${answered} responders answered.`);
      }
    };
    const before = usage();
    await Promise.all(Array.from({ length: CALLERS }, caller));
    const { elapsedMs, ...costs } = Object.fromEntries(
      Object.entries(usage()).map(([name, after]) => [name, (after - before[name]) / made]),
    );
    return { checksPerSecond: 1000 / elapsedMs, ...costs, replicaMb: Math.max(...pids.map(residentMb)) };
  };
}

export async function measureRelease(progress: (text: string) => void) {
  const options = { sites: 27, policy: POLICY, siteSettings: { ...ONE_DIGEST, timeout_ms: 60_000 } };
  progress('building release 1');
  const old = await fromRelease(1, 'cluster/local-cluster', 'cluster/mail-reader', 'src/client/index');
  const worlds = [];
  try {
    worlds.push(await runningCluster(options, old));
    worlds.push(await shippedCluster(options));
    progress('enrolling at 26 sites, and warming up');
    const [first, current] = [await loaded(worlds[0]), await loaded(worlds[1])];
    for (const run of [first, current]) await run(WARM_UP, false);
    const rounds = [];
    while (rounds.length < ROUNDS) {
      progress(`round ${rounds.length + 1} of ${ROUNDS}`);
      rounds.push({ release1: await first(EACH), current: await current(EACH) });
    }
    const over = (value) =>
      Object.fromEntries(Object.keys(rounds[0].current).map((name) => [name, spread(rounds.map(value(name)))]));
    return {
      release1: over((name) => (round) => round.release1[name]),
      current: over((name) => (round) => round.current[name]),
      ratio: over((name) => (round) => rounded(round.current[name] / round.release1[name])),
    };
  } finally {
    for (const world of worlds) await world.close();
  }
}
