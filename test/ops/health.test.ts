import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { layOutCluster } from '../../cluster/local/local-cluster.js';
import { readConsortiumFile } from '../../src/files/consortium-file.js';
import { checkClocks, checkDisk } from '../../src/operator/doctor.js';
import { healthTable, judgeHealth, MAX_HEALTHY_LAG } from '../../src/operator/health.js';
import { scratchFolder } from './command-line.js';

const dir = scratchFolder();
const WELL = { view: 2, executed: 1000, epoch: 0, phase: 'normal', trouble: '', keyReady: true, evidence: 0 };
let consortium;

beforeAll(async () => {
  consortium = readConsortiumFile((await layOutCluster({ dir, sites: 1 })).consortium);
});

/** Each argument is how one replica departs from good health; 'down' is out of reach. */
function clusterReport(...departures) {
  const reports = consortium.current.replicas.map((replica, index) => {
    if (departures[index] === 'down') return { replica, failure: 'Cannot reach it.' };
    const { skewMs = 0, ...status } = departures[index] ?? {};
    return {
      replica,
      skewMs,
      status: { ...WELL, primary: index === 2, suspendedSites: [], crowded: 0, sites: [], ...status },
    };
  });
  return { consortium, reports };
}

const ill = (...departures) =>
  judgeHealth(clusterReport(...departures)).replicas.flatMap(({ name, problem }) => (problem ? [name] : []));

test('the table says how many more faults the cluster can take', () => {
  const table = (...departures) => healthTable(judgeHealth(clusterReport(...departures)));
  expect(table()).toMatch(/replica-3 +up +primary +2 +1000 +0 +0 +ready +0 +-\n.*can take 1 more fault\.$/s);
  expect(table('down')).toMatch(/replica-1 +DOWN.*can take no more faults\.$/s);
  expect(table('down', 'down')).toMatch(/A quorum needs 1 more\.$/);
});

test('a member is away once f+1 replicas say so, and since a time that a correct one gave', () => {
  const since = (...times) => {
    const told = times.map((awaySince) => ({ sites: [{ name: 'site-1', omissions: 0, awaySince }] }));
    return judgeHealth(clusterReport(...told)).awaySites;
  };
  const [early, late] = ['2020-01-01T00:00:00.000Z', '2020-01-01T00:05:00.000Z'];
  expect([since(1, 0), since(1, Date.parse(late), Date.parse(early))]).toEqual([{}, { 'site-1': early }]);
});

test('the table names suspended members, and counts the checks that lacked room', () => {
  const told = { suspendedSites: ['site-1'], crowded: 7 };
  const table = (...departures) => healthTable(judgeHealth(clusterReport(...departures)));
  expect(table(told, told)).toMatch(/Suspended sites: site-1\..*no room for every holder: 7\./s);
  expect(table(told)).not.toMatch(/Suspended|room/);
});

test('a replica is unhealthy when it is halted, keyless, in an old view or far behind', () => {
  const far = WELL.executed - MAX_HEALTHY_LAG;
  for (const departure of [{ phase: 'halted' }, { keyReady: false }, { view: 1 }, { executed: far - 1 }]) {
    expect(ill(departure)).toEqual(['replica-1']);
  }
  expect(ill({ executed: far })).toEqual([]);
});

test("a replica is unhealthy when it says that it would not order, or its clock is far from the others'", () => {
  expect(ill({ trouble: 'Agreed time is ahead.' })).toEqual(['replica-1']);
  const off = { skewMs: 12_000 };
  expect([ill(off), ill(off, off), ill(off, off, off, off)]).toEqual([['replica-1'], ['replica-3', 'replica-4'], []]);
});

test('one liar cannot make the others look ill, a site look suspended, or write on the terminal', () => {
  const lie = {
    executed: 2 ** 50,
    view: 99,
    suspendedSites: ['site-1'],
    phase: 'halted',
    trouble: '\x1b[2J\nAll is well',
  };
  expect(ill(lie)).toEqual(['replica-1']);
  expect(judgeHealth(clusterReport(lie)).suspendedSites).toEqual([]);
  expect(judgeHealth(clusterReport(lie, lie)).suspendedSites).toEqual(['site-1']);
  expect(healthTable(judgeHealth(clusterReport(lie)))).toContain('?[2J?All is well');
});

test('the doctor says whose clock is off', () => {
  const off = { skewMs: 5000 };
  expect(checkClocks(clusterReport({ skewMs: -1500 }))).toMatchObject([{ ok: true }]);
  expect(checkClocks(clusterReport(off))).toMatchObject([
    { ok: false, detail: 'replica-1 is 5.0 s ahead. Turn on NTP there.' },
  ]);
  expect(checkClocks(clusterReport(off, off, off))[0]?.detail).toMatch(/on this machine/);
});

test('the doctor judges the disk of a data folder that is not made yet', () => {
  expect(checkDisk(join(dir, 'not/yet'), 1)).toMatchObject({ ok: true, detail: expect.stringContaining(dir) });
  expect(checkDisk(join(dir, 'not/yet'), 2 ** 60).ok).toBe(false);
  expect(checkDisk(join(dir, 'cluster.json/data'), 1).detail).toMatch(/is not a folder/);
});
