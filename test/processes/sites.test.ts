import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { consentIdOf, EVENTUALLY, type KeyedCluster, keyedCluster } from '../support/keyed-cluster.js';
import { newPerson } from '../support/running-cluster.js';

const OLD = 'maple-otter-drum';
const NEW = 'granite-heron-flute';
const CLEAN_EXIT = { code: 0, stderr: '' };

let world: KeyedCluster;
beforeAll(async () => {
  world = await keyedCluster({ sites: 4, policy: { siteConsentsPerMinute: 60 } });
  await world.sites[2].close();
});
afterAll(() => world?.close());

/** The third site as a child. A call gives its value, or its error's code. */
function siteProcess() {
  const script = fileURLToPath(new URL('site-process.js', import.meta.url));
  const child = spawn(process.execPath, [script, world.cluster.sites[2].config]);
  const ended = Promise.all([once(child, 'close'), text(child.stderr)]);
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await ended;
  });
  const waiting = [];
  createInterface({ input: child.stdout }).on('line', (line) => {
    const [id, outcome] = JSON.parse(line);
    waiting[id](outcome);
  });
  return {
    child,
    call: (...words) =>
      new Promise((resolve) => child.stdin.write(`${JSON.stringify([waiting.push(resolve) - 1, ...words])}\n`)),
    async close() {
      child.stdin.end();
      const [[code], stderr] = await ended;
      return { code, stderr };
    },
  };
}

test('a frozen responder makes a verdict unknown, never fresh, and hides no match elsewhere', async () => {
  const [site, email] = [siteProcess(), newPerson()];
  expect(await site.call('enroll', email, NEW)).toBe('done');
  const [during, after] = [await world.consentFor(OLD, email), await world.consentFor(OLD, email)];
  site.child.kill('SIGSTOP');
  expect(await Promise.all([during.check(NEW), during.check(OLD)])).toEqual([
    { verdict: 'unknown', asked: 2, answered: 1 },
    { verdict: 'reused', asked: 2, answered: 1 },
  ]);
  site.child.kill('SIGCONT');
  expect(await site.call('enroll', newPerson(), NEW)).toBe('done');
  expect(await after.check(NEW)).toEqual({ verdict: 'reused', asked: 2, answered: 2 });
});

test('a site process ends by itself after close(), once it has checked', async () => {
  const [site, email] = [siteProcess(), newPerson()];
  await world.sites[1].enroll(email, OLD);
  const handle = await site.call('requestConsent', email);
  await world.attest(consentIdOf({ handle }));
  expect(await site.call('check', handle, OLD)).toMatchObject({ verdict: 'reused' });
  expect(await site.close()).toEqual(CLEAN_EXIT);
});

test('it ends with calls pending on a frozen directory, and they reject with closed', async () => {
  const site = siteProcess();
  const handle = await site.call('requestConsent', newPerson());
  for (const name of world.names) world.signal(name, 'SIGSTOP');
  onTestFinished(() => {
    for (const name of world.names) world.signal(name, 'SIGCONT');
  });
  const pending = Promise.all([
    site.call('granted', handle),
    site.call('check', handle, OLD),
    site.call('enroll', newPerson(), OLD),
    site.call('requestConsent', newPerson()),
  ]);
  expect(await site.call('enroll', 'not an address', OLD)).toBe('invalid-account');
  expect(await site.close()).toEqual(CLEAN_EXIT);
  expect(await pending).toEqual(Array(4).fill('closed'));
});

test("a member that floods is told rate-limited, while another's checks go on", async () => {
  const flooder = world.siteConfigs[3];
  // The flood fills this process's own event loop, so the member that must answer in time runs in another.
  const holder = siteProcess();
  const victims = await Promise.all(
    [newPerson(), newPerson(), newPerson()].map(async (email) => {
      await holder.call('enroll', email, OLD);
      const consent = await world.sites[0].requestConsent(email);
      await world.attest(consentIdOf(consent));
      return consent;
    }),
  );
  const email = newPerson();
  await world.sites[1].enroll(email, OLD);
  const consent = await world.sites[3].requestConsent(email);
  await world.attest(consentIdOf(consent));

  const floods = {
    writes: [2000, () => world.order(flooder, { addEntry: { account: randomBytes(32) } })],
    consents: [80, () => world.order(flooder, { requestConsent: { account: randomBytes(32), code: '123456' } })],
    checks: [300, () => consent.check(randomBytes(8).toString('hex'))],
  };
  const refusals = { writes: new Set(), consents: new Set(), checks: new Set() };
  let flooding = true;
  // Each caller goes on by itself. A site refuses only what it has not signed, so none of one burst is refused.
  const callers = Object.entries(floods).flatMap(([kind, [size, call]]) =>
    Array.from({ length: size }, async () => {
      while (flooding) {
        await call().catch(({ code }) => {
          refusals[kind].add(code);
          return sleep(500);
        });
      }
    }),
  );
  try {
    const limited = () => Object.keys(floods).filter((kind) => refusals[kind].has('rate-limited'));
    await expect.poll(limited, EVENTUALLY).toEqual(Object.keys(floods));
    for (const victim of victims) {
      const results = await Promise.all([victim.check(OLD), victim.check(NEW)]);
      expect(results.map(({ verdict }) => verdict)).toEqual(['reused', 'fresh']);
    }
  } finally {
    flooding = false;
    await world.sites[3].close();
    await Promise.all(callers);
  }
  expect(world.unaskedExits).toEqual([]);
});

test('a site process that never reached the directory ends by itself too', async () => {
  await Promise.all(world.names.map((name) => world.cluster.stopReplica(name, 'SIGKILL')));
  const site = siteProcess();
  const pending = Promise.all([site.call('enroll', newPerson(), OLD), site.call('requestConsent', newPerson())]);
  expect(await site.call('enroll', 'not an address', OLD)).toBe('invalid-account');
  expect(await site.close()).toEqual(CLEAN_EXIT);
  expect(await pending).toEqual(['closed', 'closed']);
});
