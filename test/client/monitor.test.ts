import { Counter, Registry } from 'prom-client';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Monitor } from '../../src/client/instance/health.js';
import { otherProbes, storeProbe } from '../../src/client/instance/probes.js';
import { checkLogger, siteLog } from '../../src/client/instance/site-log.js';
import { publicMetrics, siteCounters } from '../../src/client/instance/site-metrics.js';
import { contactOf } from '../../src/client/routes/contact.js';
import { PROTOCOL } from '../../src/protocol/policy.js';
import { idealDirectory, identityOf } from '../support/ideal-directory.js';
import { freezeClock, NOW, pass } from './frozen-clock.js';

freezeClock();

function monitorOf(weight, hasLogger = true) {
  const [closing, lines] = [new AbortController(), []];
  const note = (level) => () => lines.push(`${level} at ${(Date.now() - NOW) / 1000}`);
  const warning = vi.spyOn(process, 'emitWarning').mockImplementation(note('process'));
  onTestFinished(() => warning.mockRestore());
  const probe = vi.fn(() => ({ kind: 'store', weight, text: 'Trouble.' }));
  const log = { info: note('info'), warn: note('warn'), error: note('error') };
  const monitor = new Monitor({ probes: [probe], closing: closing.signal, log, hasLogger: () => hasLogger });
  return { monitor, probe, lines, closing };
}

test.each([
  ['down', true, ['error at 6', 'error at 606', 'info at 611']],
  ['outside', true, ['warn at 6', 'warn at 606', 'info at 611']],
  ['impaired', false, ['process at 6', 'info at 611']],
  ['outside', false, ['info at 611']],
])('a problem that is %s and lasts is told of (with a logger: %s)', async (weight, hasLogger, told) => {
  const { probe, lines } = monitorOf(weight, hasLogger);
  await pass(610_000);
  probe.mockReturnValue(undefined);
  await pass(2000);
  expect(lines).toEqual(told);
});

test('a short problem is not told of, and a closed site is not looked at', async () => {
  const { monitor, probe, lines, closing } = monitorOf('down');
  await pass(5000);
  probe.mockReturnValue(undefined);
  await pass(1000);
  closing.abort();
  await monitor.ended;
  expect([lines, probe.mock.calls.length]).toEqual([[], 6]);
});

test('a store is written to at most once a second, and only if asked, suspected or failing', async () => {
  const remember = vi.fn(async () => {});
  const probe = storeProbe({ table: {}, header: async () => {}, remember });
  const look = async (afterMs, isAsked) => {
    await pass(afterMs);
    return [(await probe(isAsked))?.text, remember.mock.calls.length];
  };
  expect([await look(0, false), await look(0, true), await look(1000, true)].map(([, n]) => n)).toEqual([0, 1, 1]);
  probe.suspect();
  remember.mockRejectedValueOnce(new Error('Full.'));
  expect([await look(1, false), await look(1, false), await look(1000, false)]).toEqual([
    ['Full.', 2],
    ['Full.', 2],
    [undefined, 3],
  ]);
});

test('a check is a problem after five minutes, unless it waits for a limit, and is looked for every 15 seconds', async () => {
  const oldest = vi.fn(async () => ['mail', 'limit'].map((waitsFor) => ({ waitsFor, since: NOW - 299_999 })));
  const probes = otherProbes({ table: { events: {} } }, { contact: () => ({ isEnough: true }) }, { oldest }, undefined);
  const problems = async (isAsked) => (await Promise.all(probes.map((probe) => probe(isAsked)))).filter(Boolean);
  expect(await problems(true)).toEqual([]);
  await pass(1);
  expect(await problems(false)).toMatchObject([
    { text: expect.stringMatching(/^[^.]*5 minutes for the replicas[^.]*.$/) },
  ]);
  for (const [ms, looks] of [
    [14_999, 1],
    [1, 2],
  ]) {
    await pass(ms).then(() => problems(false));
    expect(oldest).toHaveBeenCalledTimes(looks);
  }
});

test('a warning is written once a minute, and 256 different ones at most', async () => {
  const warn = vi.fn();
  const log = siteLog(() => ({ warn }));
  for (let line = 0; line < 300; line++) for (const _ of [1, 2]) log.warn(`${line}`);
  await pass(60_000);
  log.warn('0');
  expect(new Set(warn.mock.calls.flat()).size + warn.mock.calls.length).toBe(2 * 256);
  await pass(1);
  log.warn('0');
  expect(warn).toHaveBeenCalledTimes(257);
  for (const logger of [undefined, console]) checkLogger(logger);
  expect(() => checkLogger({ warn })).toThrow('logger must');
});

test("without the token, the metrics show a canary's verdict and an unknown one, and no other", async () => {
  const all = new Registry();
  const { verdicts } = siteCounters(all);
  new Counter({ name: 'other_total', help: 'Another.', registers: [all] }).inc();
  for (const verdict of ['reused', 'fresh', 'unknown']) verdicts.inc({ kind: 'check', verdict });
  verdicts.inc({ kind: 'canary', verdict: 'fresh' });
  expect((await publicMetrics(all)).match(/(?<=verdict=").*|^other.*/gm)).toEqual([
    'known"} 2',
    'unknown"} 1',
    'fresh"} 1',
    'other_total 1',
  ]);
});

const { consortium, sites } = idealDirectory();
test.each([
  [4, sites[0], PROTOCOL, true, undefined],
  [3, sites[0], PROTOCOL, true, '3 of 4'],
  [2, sites[0], PROTOCOL, false, '2 of 4'],
  [3, sites[0], PROTOCOL - 1, false, 'upgrade'],
  [2, sites[0], PROTOCOL - 1, false, '2 of 4'],
  [4, identityOf('stranger'), PROTOCOL, false, 'does not name'],
])('how a site with %i links stands with the directory: %#', (links, identity, protocol, isEnough, trouble) => {
  const replicas = [0, 1, 2, 3].map((at) => ({ link: at < links }));
  const current = { ...consortium.current, protocol };
  const contact = contactOf({ consortium: { ...consortium, current }, identity, replicas });
  expect([contact.isEnough, contact.trouble]).toEqual([isEnough, trouble && expect.stringContaining(trouble)]);
});
