/** This release against release 2 at saturation, with 26 responders and set size 32. The two take turns. */
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { loadavg } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { packagePath } from '../src/runtime/package-path.js';
import { buildRelease, fromRelease } from '../test/support/earlier-release.js';
import { QUICK_HASH, runningCluster } from '../test/support/running-cluster.js';
import { shippedCluster } from './as-shipped.js';
import { callersOn, forCallers } from './callers.js';
import { cpuMs, mainThreadMs, residentMb } from './processes.js';
import { rounded, spread } from './spread.js';
import { wrapRelease } from './stand-ins/wrap.js';

/** What the wrapped replicas have counted, on average. */
async function countsOf({ replicas }) {
  const mean = {};
  for (const { pid, config } of replicas) {
    const file = join(dirname(config), 'counts.json');
    rmSync(file, { force: true });
    process.kill(pid, 'SIGUSR2');
    while (!existsSync(file)) await sleep(5);
    for (const [name, count] of Object.entries<number>(JSON.parse(readFileSync(file, 'utf8')))) {
      mean[name] = (mean[name] ?? 0) + count / replicas.length;
    }
  }
  return mean;
}

/** Gives a function that runs this many checks from each caller, and says what one check cost. */
async function loaded(world, callers: number, isWrapped: boolean) {
  const prepare = await callersOn(world);
  const pids = world.cluster.replicas.map(({ pid }) => pid);
  const total = (read) => pids.reduce((sum, pid) => sum + read(pid), 0);
  const usage = async () => ({
    elapsedMs: performance.now(),
    mainThreadMs: total(mainThreadMs) / pids.length,
    replicasCpuMs: total(cpuMs),
    sitesCpuMs: cpuMs(process.pid),
    ...(isWrapped ? await countsOf(world.cluster) : {}),
  });
  const executed = async () => (await world.cluster.status('replica-1')).executed;
  return async (each: number, isWarm = true) => {
    // Cold code under the whole load would miss its deadlines.
    const run = await (isWarm ? prepare(callers, each) : prepare(8, Math.ceil((callers * each) / 8)));
    const [first, before] = [await executed(), await usage()];
    const { times, incomplete } = await run();
    const { length } = times;
    const { elapsedMs, ...costs } = Object.fromEntries(
      Object.entries<number>(await usage()).map(([name, after]) => [name, (after - before[name]) / length]),
    );
    const batches = ((await executed()) - first) / length;
    return {
      checksPerSecond: 1000 / elapsedMs,
      ...costs,
      batches,
      completeShare: 1 - incomplete / length,
      replicaMb: Math.max(...pids.map(residentMb)),
    };
  };
}

/** Both releases get as many checks, since compiled code and memory grow with their number. */
async function compare({ options, callers, warmUp, each, rounds: count, isWrapped }, progress: (text: string) => void) {
  progress('building release 2');
  const old = await fromRelease(2, 'cluster/local/local-cluster', 'cluster/local/mail-reader', 'src/client/index');
  const worlds = [];
  try {
    worlds.push(await runningCluster({ ...options, policy: { ...options.policy, protocol: 2 } }, old));
    worlds.push(await shippedCluster(options));
    progress('enrolling at 26 sites, and warming up');
    const [earlier, current] = [
      await loaded(worlds[0], callers, isWrapped),
      await loaded(worlds[1], callers, isWrapped),
    ];
    for (const run of [earlier, current]) await run(warmUp, false);
    const rounds = [];
    while (rounds.length < count) {
      progress(`round ${rounds.length + 1} of ${count}`);
      rounds.push({ release2: await earlier(each), current: await current(each) });
    }
    const over = (value) =>
      Object.fromEntries(Object.keys(rounds[0].current).map((name) => [name, spread(rounds.map(value(name)))]));
    return {
      release2: over((name) => (round) => round.release2[name]),
      current: over((name) => (round) => round.current[name]),
      ratio: over((name) => (round) => rounded(round.current[name] / round.release2[name])),
      load: loadavg()[0],
    };
  } finally {
    for (const world of worlds) await world.close();
  }
}

/** As shipped. On a small machine curve work fills the cores long before batches fill. */
export function measureRelease(progress: (text: string) => void) {
  return compare({ options: forCallers(1), callers: 8, warmUp: 10, each: 5, rounds: 3, isWrapped: false }, progress);
}

/** The ceiling of ordering and links only: curve work and the password's hash cost nothing here. */
export async function measureCeiling(progress: (text: string) => void) {
  for (const main of [buildRelease(2), packagePath('dist/src/cli/main.js')]) await wrapRelease(main);
  process.env.NODE_OPTIONS = `--import ${new URL('stand-ins/preload.js', import.meta.url)}`;
  const options = forCallers(2, QUICK_HASH);
  return compare({ options, callers: 24, warmUp: 8, each: 4, rounds: 3, isWrapped: true }, progress);
}
