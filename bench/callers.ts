/** Callers that check in a loop, against 26 responders. */
import { randomUUID } from 'node:crypto';
import { newPerson, type RunningCluster } from '../test/support/running-cluster.js';
import { BENCH_SITE } from './check.js';

export const RESPONDERS = 26;
export const DEFAULT_SET_SIZE = 32;
const BUDGET = 64;

/** The options of a cluster whose first sites ask, and whose last 26 answer. */
export function forCallers(requesters: number, policy = {}) {
  const limits = { queryBudget: BUDGET, grantSeconds: 3600, consentsPerHour: 1000, accountConsentsPerHour: 1000 };
  return {
    sites: requesters + RESPONDERS,
    policy: { ...limits, ...policy },
    siteSettings: { ...BENCH_SITE, timeout_ms: 60_000 },
  };
}

/** Gives a function that gets the consents for so many checks. That gives one which makes them. */
export async function callersOn(world: RunningCluster) {
  const email = newPerson();
  await Promise.all(world.sites.slice(-RESPONDERS).map((site) => site.enroll(email, randomUUID())));
  const requesters = world.sites.slice(0, -RESPONDERS).map((site) => ({ site, allowed: [] }));
  return async (callers: number, each: number) => {
    for (const { site, allowed } of requesters) {
      while (allowed.length < Math.ceil(callers / requesters.length) * each) {
        allowed.push(...Array(BUDGET).fill(await world.granted(site, email)));
      }
    }
    return async () => {
      const times: number[] = [];
      let incomplete = 0;
      const loop = async (_: unknown, caller: number) => {
        for (let count = 0; count < each; count++) {
          const consent = requesters[caller % requesters.length].allowed.shift();
          const start = performance.now();
          const { answered } = await consent.check(randomUUID(), { setSize: DEFAULT_SET_SIZE });
          times.push(performance.now() - start);
          if (answered !== RESPONDERS) incomplete++;
        }
      };
      await Promise.all(Array.from({ length: callers }, loop));
      return { times, incomplete };
    };
  };
}
