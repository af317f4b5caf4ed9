/** What distance costs, with a relay before each replica. The distances take turns on one cluster. */
import { randomBytes } from 'node:crypto';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { layOutCluster, startLocalCluster } from '../cluster/local/local-cluster.js';
import { DirectoryClient, loadSiteConfig, shippedCluster } from './as-shipped.js';
import { callersOn, forCallers } from './callers.js';
import { millisecondsOf, quantile, rounded, spread } from './spread.js';
import { startStore } from './state.js';

const FAR_MS = 160;
/** A link takes the least of its last five round trips, so it needs this long to believe a longer one. */
const SETTLING_MS = 11_000;
const CALLERS = 16;

async function moveTo(distance, roundTripMs: number) {
  const isFurther = roundTripMs > distance.roundTripMs;
  distance.roundTripMs = roundTripMs;
  await sleep(isFurther ? SETTLING_MS : 2000);
}

export async function measureDistance(progress: (text: string) => void) {
  const distance = { roundTripMs: 0 };
  const world = await shippedCluster({ ...forCallers(2), distance });
  try {
    const prepare = await callersOn(world);
    await (await prepare(4, 8))();
    let incomplete = 0;
    const at = async (roundTripMs: number, callers: number, each: number) => {
      const run = await prepare(callers, each);
      await moveTo(distance, roundTripMs);
      const start = performance.now();
      const { times, ...made } = await run();
      incomplete += made.incomplete;
      const perSecond = (1000 * times.length) / (performance.now() - start);
      distance.roundTripMs = 0;
      return { times, perSecond };
    };
    // A list with a gap cuts its consent's later lists down, so the quiet checks come before any load can cause one.
    const [quiet, busy] = [{ 0: [], 200: [] }, []];
    progress('one check at a time');
    for (const roundTripMs of [0, 200, 0, 200]) quiet[roundTripMs].push(...(await at(roundTripMs, 1, 10)).times);
    const { times: farMs } = await at(FAR_MS, 1, 11);
    for (const round of [1, 2]) {
      progress(`many callers, round ${round} of 2`);
      busy.push({ near: (await at(0, CALLERS, 4)).perSecond, far: (await at(FAR_MS, CALLERS, 4)).perSecond });
    }
    const mean = (side: string) => rounded((busy[0][side] + busy[1][side]) / 2);
    const { view } = await world.cluster.status('replica-1');

    progress('freezing the primary');
    await moveTo(distance, FAR_MS);
    const { pid } = world.cluster.replicas[view % 4];
    process.kill(pid, 'SIGSTOP');
    const resumeMs = await millisecondsOf(() => world.sites[0].requestConsent('someone-else@example.org')).finally(() =>
      process.kill(pid, 'SIGCONT'),
    );
    return {
      checkMs: { 0: spread(quiet[0]), [FAR_MS]: spread(farMs), 200: spread(quiet[200]) },
      roundTrips: rounded((quantile(quiet[200], 0.5) - quantile(quiet[0], 0.5)) / 200),
      checksPerSecond: { near: mean('near'), far: mean('far') },
      incomplete,
      viewChanges: view,
      resumeRoundTrips: rounded(resumeMs / FAR_MS),
      load: loadavg()[0],
    };
  } finally {
    await world.close();
  }
}

/** Ten minutes at each distance, with 10% jitter. Idle minutes and minutes of 20 writes a second take turns. */
export async function measureSteady(progress: (text: string) => void) {
  const viewChanges = async (roundTripMs: number, turn: number) => {
    const { cluster, sites, close } = await shippedCluster({ sites: 1, distance: { roundTripMs, jitter: 0.1 } });
    // An open site would unlist the accounts that it does not hold.
    await sites[0].close();
    const client = new DirectoryClient(loadSiteConfig(cluster.sites[0].config));
    const writes = [];
    const write = () =>
      writes.push(
        millisecondsOf(() => client.order({ addEntry: { account: randomBytes(32) } })).catch(
          () => Number.POSITIVE_INFINITY,
        ),
      );
    try {
      for (let minute = 0; minute < 10; minute++) {
        progress(`minute ${minute + 1} of 10 at ${roundTripMs} ms`);
        const timer = minute % 2 === turn ? setInterval(write, 50) : undefined;
        await sleep(60_000);
        clearInterval(timer);
      }
      const times = await Promise.all(writes);
      const statuses = await Promise.all(cluster.replicas.map(({ name }) => cluster.status(name)));
      const failed = times.filter((ms) => !Number.isFinite(ms)).length;
      return {
        viewChanges: Math.max(...statuses.map(({ view }) => view)),
        writes: times.length,
        failed,
        writeMs: spread(times),
      };
    } finally {
      client.close();
      await close();
    }
  };
  const [at160, at300] = await Promise.all([160, 300].map(viewChanges));
  return { at160, at300, load: loadavg()[1] };
}

/** From when a wiped replica's process first answers until it has 100,000 entries and may vote. */
export async function measureTransfer(progress: (text: string) => void) {
  const dir = mkdtempSync(join(tmpdir(), 'unalike-transfer-'));
  const distance = { roundTripMs: 0 };
  let cluster;
  try {
    progress('loading 100,000 entries');
    const layout = await layOutCluster({ dir, sites: 2 });
    const loader = startStore(100_000, layout);
    await loader.run('load').finally(loader.stop);
    const [filled, ...others] = layout.replicas;
    for (const { data } of others) cpSync(filled.data, data, { recursive: true });
    cluster = await startLocalCluster({ dir, distance });
    const { name, data } = others[2];
    const times = { 0: [], [FAR_MS]: [] };
    for (const roundTripMs of [0, FAR_MS, 0, FAR_MS, 0, FAR_MS]) {
      progress(`at ${roundTripMs} ms`);
      await cluster.stopReplica(name, 'SIGKILL');
      rmSync(data, { recursive: true });
      await moveTo(distance, roundTripMs);
      await cluster.startReplica(name);
      times[roundTripMs].push(await millisecondsOf(() => cluster.ready([name])));
    }
    const [nearMs, farMs] = [spread(times[0]), spread(times[FAR_MS])];
    return { nearMs, farMs, ratio: rounded(farMs.median / nearMs.median), load: loadavg()[0] };
  } finally {
    await cluster?.close();
    rmSync(dir, { recursive: true, force: true });
  }
}
