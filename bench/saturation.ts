/** Checks offered at a fixed rate, from below what the machine can do to far above it. Set size 10, 26 responders. */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { shippedCluster } from './as-shipped.js';
import { BENCH_SITE, enrolledAt } from './check.js';
import { millisecondsOf, quantile, rounded } from './spread.js';

const BUDGET = 64;
const SECONDS = 12;
const LOADS = [0.5, 1, 2, 4];

export async function measureSaturation(progress: (text: string) => void) {
  const policy = { queryBudget: BUDGET, consentsPerHour: 1000, accountConsentsPerHour: 1000 };
  const world = await shippedCluster({ sites: 27, policy, siteSettings: BENCH_SITE });
  try {
    const email = await enrolledAt(world, 26);
    /** Gets consents for this many checks, and gives a function that makes the next one. */
    const allow = async (count: number) => {
      const consents = [];
      while (consents.length * BUDGET < count) consents.push(await world.granted(world.sites[0], email));
      let made = 0;
      const check = () => consents[made++ % consents.length].check(randomUUID(), { setSize: 10 });
      const spent = async () =>
        (await Promise.all(consents.map((each) => each.status()))).reduce(
          (sum, each) => sum + BUDGET - each.queriesLeft,
          0,
        );
      return Object.assign(check, { spent });
    };
    const inLoops = async (loops: number, each: number) => {
      const check = await allow(loops * each);
      const times = [];
      const loop = async () => {
        for (let count = 0; count < each; count++) times.push(await millisecondsOf(check));
      };
      const elapsed = await millisecondsOf(() => Promise.all(Array.from({ length: loops }, loop)));
      return { capacity: (1000 * loops * each) / elapsed, medianMs: quantile(times, 0.5) };
    };
    progress('finding the capacity');
    await inLoops(8, 16);
    const { capacity, medianMs } = await inLoops(8, 10);

    const loads = [];
    for (const load of LOADS) {
      progress(`${load} times the capacity`);
      const offered = Math.round(load * capacity * SECONDS);
      const check = await allow(offered);
      const [times, refusals, outcomes, calls] = [[], [], {}, []];
      const start = performance.now();
      const one = async () => {
        const began = performance.now();
        const outcome = await check().then(
          ({ verdict }) => verdict,
          ({ code }) => code,
        );
        outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
        (outcome === 'fresh' ? times : refusals).push(performance.now() - began);
      };
      for (let index = 0; index < offered; index++) {
        const early = start + (1000 * SECONDS * index) / offered - performance.now();
        if (early > 0) await sleep(early);
        calls.push(one());
      }
      await Promise.all(calls);
      loads.push({
        offeredPerSecond: rounded(offered / SECONDS),
        donePerSecond: rounded((1000 * times.length) / (performance.now() - start)),
        p50Ms: rounded(quantile(times, 0.5)),
        p99Ms: rounded(quantile(times, 0.99)),
        slowestRefusalMs: rounded(Math.max(0, ...refusals)),
        spentOnRefusals: (await check.spent()) - times.length,
        outcomes,
      });
    }
    return {
      capacityPerSecond: rounded(capacity),
      eightCallersMs: rounded(medianMs),
      loads,
      viewChanges: (await world.cluster.status('replica-1'))?.view,
    };
  } finally {
    await world.close();
  }
}
