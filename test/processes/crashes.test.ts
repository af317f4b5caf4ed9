import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { startSite } from '../../src/client/site.js';
import { planSyncs } from '../files/disk-faults.js';
import { canFailSyncs, failingSyncEnv, syncPlan } from '../files/failing-sync.js';
import { fails } from '../ops/command-line.js';
import { consentIdOf, EVENTUALLY, type KeyedCluster, keyedCluster, PATIENT } from '../support/keyed-cluster.js';
import { newPerson } from '../support/running-cluster.js';
import { converged, lostAmong, underLoad } from './client-load.js';

let world: KeyedCluster;
beforeAll(async () => {
  world = await keyedCluster({ sites: 4 });
});
afterAll(() => world?.close());

const kill = (...names: string[]) => Promise.all(names.map((name) => world.cluster.stopReplica(name, 'SIGKILL')));
const start = (...names: string[]) => Promise.all(names.map((name) => world.cluster.startReplica(name)));
const without = (...names: string[]) => world.names.filter((name) => !names.includes(name));
const backups = async () => without(await world.primary());

test('replaces a primary that is killed, and takes it back', () =>
  underLoad(world, async (progress) => {
    const primary = await world.primary();
    await kill(primary);
    await progress();
    expect(await world.primary(without(primary))).not.toBe(primary);
    await start(primary);
  }));

test('loses nothing when every replica is killed at once', () =>
  underLoad(world, async () => {
    await kill(...world.names);
    await start(...world.names);
  }));

test('replaces a primary that is frozen, which follows when it thaws', () =>
  underLoad(world, async (progress) => {
    const primary = await world.primary();
    world.signal(primary, 'SIGSTOP');
    await progress().finally(() => world.signal(primary, 'SIGCONT'));
    expect(await world.primary(without(primary))).not.toBe(primary);
  }));

/** The replica halts and says why, the others go on without it, and it stops when it is told to. */
async function expectHalt(name: string, cause: string, progress: () => Promise<void>) {
  await expect.poll(async () => (await world.cluster.status(name))?.phase, EVENTUALLY).toBe('halted');
  const { trouble, executed } = await world.cluster.status(name);
  expect(trouble).toMatch(new RegExp(`A write to the data folder failed \\(.*${cause}\\)`));
  expect(world.logOf(name)).toContain(trouble);
  await progress();
  expect(await world.cluster.status(name)).toMatchObject({ phase: 'halted', executed });
  expect(await world.cluster.stopReplica(name)).toEqual({ code: 0, signal: null });
}

test('halts a replica whose disk takes no more, which says why and votes again once mended', async ({ skip }) => {
  skip(spawnSync('prlimit', ['--version']).status !== 0, 'prlimit (util-linux) is missing, so no write can be failed');
  await underLoad(world, async (progress) => {
    const full = await world.primary();
    // The limit holds for every file, so it leaves room for the lines that the log is about to get.
    const limit = Buffer.byteLength(world.logOf(full)) + 16_384;
    execFileSync('prlimit', ['--pid', String(world.replica(full).pid), `--fsize=${limit}`]);
    await expectHalt(full, 'File too large', progress);
    await start(full);
  });
});

test.runIf(canFailSyncs)('halts a replica whose sync fails, which says why and votes again once mended', async () => {
  const env = failingSyncEnv();
  await underLoad(world, async (progress) => {
    const [failing, other] = await backups();
    await kill(failing);
    for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
    await start(failing).finally(() => vi.unstubAllEnvs());
    await world.cluster.ready([failing]);
    planSyncs(syncPlan(1), env.SYNC_PLAN);
    await expectHalt(failing, 'Input/output error', progress);

    planSyncs('x', env.SYNC_PLAN);
    const refusal = await fails(1, ['replica', 'run', '--config', world.replica(failing).config], { env });
    expect(refusal).toMatch(/Cannot open the data folder .*Input\/output error/);
    await start(failing);
    await world.cluster.ready([failing]);
    expect(world.logOf(failing)).not.toContain('is damaged');
    await kill(other);
    await progress();
    await start(other);
  });
});

test('rebuilds a wiped replica, which then carries a quorum and opens answers', () =>
  underLoad(world, async (progress) => {
    const [wiped, other] = await backups();
    await kill(wiped);
    rmSync(world.replica(wiped).data, { recursive: true });
    await start(wiped);
    await world.cluster.ready([wiped]);
    await kill(other);
    await progress();

    const [site] = world.siteConfigs;
    const { run } = await world.admit(site, consentIdOf(await world.consentFor('maple-otter-drum')));
    const link = await world.linkTo(wiped, site.identity);
    const { openings } = await link.call('run', run, PATIENT).finally(() => link.close());
    expect(openings.map(({ replica }) => world.names[replica])).toContain(wiped);
    await start(other);
  }));

test('brings a lagging replica up to date though no new request comes', async () => {
  const [lagging, other] = await backups();
  await kill(lagging);
  const accounts = Array.from({ length: 100 }, () => randomBytes(32));
  for (const account of accounts) await world.addBareEntry(account);
  const { executed } = await world.cluster.status(other);
  await start(lagging);
  await converged(world);
  expect((await world.cluster.status(lagging)).executed).toBeGreaterThanOrEqual(executed);
  await kill(other);
  expect(await lostAmong(world, accounts)).toBe(0);
  await start(other);
});

test('ends each call with unavailable while there is no quorum, and goes on when it is back', async () => {
  const email = newPerson();
  await world.sites[1].enroll(email, 'maple-otter-drum');
  const { handle } = await world.granted(world.sites[2], email);
  await world.sites[2].close();
  const hasty = await startSite({ ...world.siteConfigs[2], timeoutMs: 1500 });
  const consent = await hasty.resumeConsent(handle);
  await underLoad(world, async () => {
    const down = (await backups()).slice(0, 2);
    await kill(...down);
    const outcomes = await Promise.allSettled([
      hasty.enroll(newPerson(), 'copper-lantern-9'),
      hasty.requestConsent(newPerson()),
      consent.resend(),
      consent.check('maple-otter-drum'),
    ]);
    await start(...down);
    expect(outcomes.map(({ reason }) => reason?.code)).toEqual(Array(4).fill('unavailable'));
  }).finally(() => hasty.close());
  await world.reopen(2);
  expect((await (await world.sites[2].resumeConsent(handle)).check('maple-otter-drum')).verdict).toBe('reused');
});

test('would notice a lost write', async () => {
  expect(await lostAmong(world, [randomBytes(32)])).toBe(1);
});
