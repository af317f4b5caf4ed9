import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { fails, PATIENTLY, scratchFolder, startUnalike, succeeds, unalike } from './command-line.js';
import { processesIn } from './process-table.js';

const dir = join(scratchFolder(), 'a cluster');
const UP = ['cluster', 'up', '--dir', dir];
const config = (number) => join(dir, `replica-${number}/replica.toml`);
const clusterFile = () => JSON.parse(readFileSync(join(dir, 'cluster.json'), 'utf8'));
const status = () => unalike(['status', '--config', config(1), '--json']);

// Each test goes on from where the one before it ended.
describe('cluster up', () => {
  let parent;
  let executed;

  test('is ready once every replica is healthy, and describes itself', async () => {
    parent = startUnalike(UP);
    await parent.printed(/\bready\b/);
    const { replicas, sites } = clusterFile();
    expect(replicas[0]).toMatchObject({ name: 'replica-1', config: 'replica-1/replica.toml', data: 'replica-1/data' });
    expect(sites).toEqual([1, 2, 3].map((n) => ({ name: `site-${n}`, config: `site-${n}/site.toml` })));
    expect(new Set(processesIn(dir))).toEqual(new Set([parent.child.pid, ...replicas.map(({ pid }) => pid)]));
    expect(await (await fetch(replicas[0].metrics)).text()).toMatch(/^unalike_/m);

    const health = JSON.parse(await succeeds(['status', '--config', config(1), '--json']));
    const up = { reachable: true, view: expect.any(Number), primary: expect.any(Boolean) };
    expect(health.replicas).toMatchObject(replicas.map(({ name }) => ({ name, ...up })));
    expect(health.replicas.filter(({ primary }) => primary)).toHaveLength(1);
    executed = Math.min(...health.replicas.map((replica) => replica.executed));
    expect(executed).toBeGreaterThan(0);
  });

  test('refuses to run twice, as does a replica', async () => {
    const before = clusterFile();
    expect(await fails(1, UP)).toMatch(/already running/);
    expect(await fails(1, ['replica', 'run', '--config', config(2)])).toMatch(/in use|locked/);
    expect(clusterFile()).toEqual(before);
  });

  test('leaves a killed replica dead, so that it can be run by hand', async () => {
    process.kill(clusterFile().replicas[3].pid, 'SIGKILL');
    await expect.poll(() => parent.output.stderr, PATIENTLY).toMatch(/replica-4 ended \(SIGKILL\)/);
    const { code, stdout } = await status();
    expect(code).toBe(1);
    expect(JSON.parse(stdout).replicas.map(({ reachable }) => reachable)).toEqual([true, true, true, false]);

    const byHand = startUnalike(['replica', 'run', '--config', config(4)]);
    await expect.poll(async () => (await status()).code, PATIENTLY).toBe(0);
    expect(await byHand.kill('SIGTERM')).toMatchObject({ code: 0, stdout: '' });
  });

  test('stops its children on SIGTERM', async () => {
    expect((await parent.kill('SIGTERM')).code).toBe(0);
    expect(processesIn(dir)).toEqual([]);
  });

  test("resumes with its ports and data, even with one replica's data deleted", async () => {
    const addresses = () => clusterFile().replicas.map(({ address }) => address);
    const before = addresses();
    rmSync(join(dir, 'replica-2/data'), { recursive: true });
    expect(await fails(2, [...UP, '--replicas', '7'])).toMatch(/4 replicas, not 7/);
    parent = startUnalike(UP);
    await parent.printed(/\bready\b/);
    expect(addresses()).toEqual(before);
    for (const replica of JSON.parse((await status()).stdout).replicas) {
      expect(replica.executed).toBeGreaterThanOrEqual(executed);
    }
  });

  test('has no child that outlives it when it is killed', async () => {
    await parent.kill('SIGKILL');
    await expect.poll(() => processesIn(dir), PATIENTLY).toEqual([]);
  });
});
