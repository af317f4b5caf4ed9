/** What onion mode costs, on the private network of `npm run test:onion`, which runs this. */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { loadSiteConfig } from '../src/client/config.js';
import { OnionResponders } from '../src/client/routes/onion-responders.js';
import { OnionServices } from '../src/client/routes/onion-services.js';
import { onionWorld, realTor } from '../test/onion/onion-world.js';
import { newPerson } from '../test/support/running-cluster.js';
import { cpuMs, residentMb } from './processes.js';
import { detailRows, printTable } from './report.js';
import { millisecondsOf, rounded, spread } from './spread.js';

const HELD = 'maple-otter-drum';
const SAMPLES = 11;
const VISITORS = 4;
const IDLE_MS = 10_000;

// The default hash and proof of work of a local cluster; only the budget is larger.
const world = await onionWorld(realTor, {
  policy: { allowAnonymous: true, queryBudget: 64 },
  siteSettings: { timeout_ms: 60_000, decoys: false },
});

/** With one responder, at set size 10. */
async function checks(requester: number, responder: number) {
  const email = newPerson();
  await world.signUp(responder, email, HELD);
  const start = performance.now();
  const consent = await world.granted(requester, email);
  const consentMs = rounded(performance.now() - start);
  const times = [];
  for (let count = 0; count <= SAMPLES; count++) {
    times.push(
      await millisecondsOf(async () => {
        const { verdict } = await consent.check(count === 0 ? HELD : randomUUID(), { setSize: 10 });
        if (verdict !== (count === 0 ? 'reused' : 'fresh')) throw new Error(`A check gave ${verdict}.`);
      }),
    );
  }
  return { consentMs, firstCheckMs: rounded(times[0]), checkMs: spread(times.slice(1)) };
}

/** Adds services as a site does for its accounts when it starts, and waits until a replica has reached each. */
async function services(count: number) {
  const emails = Array.from({ length: count }, newPerson);
  const { identity, consortium, tor } = loadSiteConfig(world.cluster.sites[0].config);
  const onFailure = console.error;
  const registered = new OnionServices(tor, onFailure);
  const responders = new OnionResponders({ identity, services: registered, consortium: () => consortium, onFailure });
  const usage = () => [residentMb(realTor.pid), cpuMs(realTor.pid)];
  const before = usage();
  try {
    const start = performance.now();
    await responders.restore(emails.map(world.account));
    const reachedAt = [];
    const waiting = [...emails];
    const visit = async () => {
      for (let email = waiting.shift(); email; email = waiting.shift()) {
        const link = await world.reach(0, email).catch(() => undefined);
        link?.close();
        if (link) reachedAt.push((performance.now() - start) / 1000);
      }
    };
    await Promise.all(Array.from({ length: VISITORS }, visit));
    const [torMb, torCpuMs] = usage().map((after, at) => after - before[at]);
    const busy = cpuMs(realTor.pid);
    await sleep(IDLE_MS);
    const idleCpuPercent = rounded((100 * (cpuMs(realTor.pid) - busy)) / IDLE_MS);
    return {
      reached: reachedAt.length,
      lastReachedSeconds: rounded(Math.max(...reachedAt)),
      torCpuMs,
      torMb,
      idleCpuPercent,
    };
  } finally {
    registered.close();
    await responders.close();
  }
}

try {
  const results = {};
  for (const [name, measure] of Object.entries({
    direct: () => checks(2, 3),
    onion: () => checks(0, 1),
    services10: () => services(10),
    services100: () => services(100),
  })) {
    console.error(`measuring ${name}`);
    results[name] = await measure();
  }
  printTable(['Measure', 'Median (p10 to p90)'], detailRows(results));
} finally {
  await world.close();
}
