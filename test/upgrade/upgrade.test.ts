/** A consortium of each earlier release, built from git history, is upgraded by the changelog's steps alone. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { confirmByLink } from '../../cluster/local/mail-reader.js';
import { loadSiteConfig } from '../../src/client/config.js';
import { connectSite } from '../../src/client/index.js';
import { formatEndpoint } from '../../src/protocol/address.js';
import { CLI, PATIENTLY, scratchFolder, unalike } from '../ops/command-line.js';
import { asOperator } from '../ops/enact.js';
import { buildRelease, fromRelease } from '../support/earlier-release.js';
import { newPerson, QUICK_HASH } from '../support/running-cluster.js';

const REPLICAS = [1, 2, 3, 4].map((number) => `replica-${number}`);
const HELD = 'maple-otter-drum';

/** Replicas and sidecars as processes of either release. */
function processesIn(cwd: string) {
  const running = new Map();
  const logOf = (name) => readFileSync(join(cwd, `${name}.log`), 'utf8');
  async function stop(name, signal = 'SIGTERM') {
    const child = running.get(name);
    if (child?.exitCode === null && !child.signalCode && child.kill(signal)) await once(child, 'exit');
  }
  async function run(name, main) {
    await stop(name);
    const [role] = name.split('-');
    const config = join(cwd, name, `${role}.toml`);
    const log = openSync(join(cwd, `${name}.log`), 'a');
    const child = spawn(process.execPath, [main, role, 'run', '--config', config], { stdio: ['ignore', log, log] });
    running.set(name, child);
    if (role === 'replica') return child;
    const token = readFileSync(join(cwd, name, 'sidecar.token'), 'utf8').trim();
    const url = `http://${formatEndpoint(loadSiteConfig(config).sidecar.listen)}`;
    return vi.waitFor(() => connectSite({ url, token }), PATIENTLY);
  }
  onTestFinished(() => Promise.all([...running.keys()].map((name) => stop(name, 'SIGKILL'))));
  return { run, stop, logOf };
}

test.each([1, 2])(
  'release %i upgrades through kills and late starts, with a replica gone for good',
  { timeout: 600_000 },
  async (release) => {
    const [cwd, OLD] = [scratchFolder(), buildRelease(release)];
    const old = await fromRelease(release, release === 1 ? 'cluster/local-cluster' : 'cluster/local/local-cluster');
    const cluster = await old.startLocalCluster({ dir: cwd, sites: 3, policy: QUICK_HASH, unstarted: REPLICAS });
    onTestFinished(() => cluster.close());
    const { run, stop, logOf } = processesIn(cwd);
    const status = async () => JSON.parse((await unalike(['status', ...asOperator(2), '--json'], { cwd })).stdout);
    await Promise.all(REPLICAS.map((name) => run(name, OLD)));
    await cluster.ready();
    const holder = await run('site-1', OLD);
    const people = Array.from({ length: 20 }, newPerson);
    for (const email of people) await holder.enroll(email, HELD);

    // A site that upgrades first says why it waits, and keeps the work that it is given.
    const early = await run('site-2', CLI);
    await expect(early.requestConsent(people[0])).rejects.toThrow(/earlier release.*must upgrade/);
    expect(await early.health()).toEqual({
      ready: false,
      problems: [expect.stringMatching(/earlier release.*must upgrade/)],
    });
    await expect.poll(() => logOf('site-2'), PATIENTLY).toMatch(/not ready.*earlier release/);
    const whileWaiting = newPerson();
    await expect(early.enroll(whileWaiting, HELD)).rejects.toMatchObject({ code: 'unavailable' });
    await early.checkLater(people[1], HELD);

    await Promise.all(REPLICAS.map((name) => stop(name, 'SIGKILL')));
    for (const name of ['replica-1', 'replica-2']) await run(name, CLI);
    await expect
      .poll(async () => (await status()).replicas[1].problem, PATIENTLY)
      .toMatch(/waits for replica-3, replica-4/);
    const [code] = await once(await run('replica-1', OLD), 'exit');
    expect([code, logOf('replica-1')]).toEqual([2, expect.stringMatching(/format 3 .* upgrade Unalike/)]);
    await run('replica-1', CLI);

    await run('replica-3', CLI);
    for (const [name, step] of [
      ['replica-2', 'is agreeing'],
      ['replica-3', 'waits for a quorum to execute|"epoch":1'],
      ['replica-1', '"epoch":1'],
    ]) {
      await expect.poll(() => logOf(name), { ...PATIENTLY, interval: 5 }).toMatch(new RegExp(step));
      await stop(name, 'SIGKILL');
      await run(name, CLI);
    }
    await expect.poll(status, PATIENTLY).toMatchObject({ protocol: 3, epoch: 1, spareFaults: 0 });

    // A site that upgrades last is refused by name, and counts as not answering.
    await expect(holder.requestConsent(newPerson())).rejects.toThrow(/protocol 3.*Upgrade Unalike/);
    const asker = await run('site-3', CLI);
    const verdictFor = async (email) => {
      const consent = await asker.requestConsent(email);
      await confirmByLink(cluster.mail.folder, consent);
      await consent.granted();
      return (await consent.check(HELD)).verdict;
    };
    expect(await verdictFor(people[2])).toBe('unknown');
    await run('site-1', CLI);
    expect([await verdictFor(people[0]), await verdictFor(people.at(-1))]).toEqual(['reused', 'reused']);
    await expect.poll(() => early.lastCheck(people[1]), PATIENTLY).toHaveProperty('code');
    await vi.waitFor(async () => expect(await verdictFor(whileWaiting)).toBe('reused'), {
      ...PATIENTLY,
      interval: 5000,
    });
    for (const name of REPLICAS)
      expect(logOf(name)).not.toMatch(/"divergence"|"application-error"|failed unexpectedly/);
  },
);
