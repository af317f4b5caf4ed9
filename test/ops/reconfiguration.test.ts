import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { freeAddress, localConsent } from '../../cluster/local/cluster-layout.js';
import { startLocalCluster } from '../../cluster/local/local-cluster.js';
import { loadSiteConfig } from '../../src/client/config.js';
import { openSite } from '../../src/client/index.js';
import { judgeHealth } from '../../src/operator/health.js';
import { cardPath, createReplicaFiles, createSiteFiles } from '../../src/operator/member-files.js';
import { askReplicas } from '../../src/operator/replica-reports.js';
import { QUICK_HASH } from '../support/running-cluster.js';
import { fails, PATIENTLY, scratchFolder, startUnalike, succeeds, unalike } from './command-line.js';
import { asOperator, enact } from './enact.js';
import { signUp } from './sign-up.js';

const [ACCOUNT, PASSWORD] = ['pat@example.com', 'linen-orchard-52'];
const cwd = scratchFolder();
const newcomer = (name) => ({ dir: join(cwd, name), name, consortium: '../current.json' });
const open = (name) => openSite({ config: join(cwd, name, 'site.toml') });
const sites = [];
let cluster;

beforeAll(async () => {
  cluster = await startLocalCluster({ dir: cwd, sites: 3, policy: QUICK_HASH });
  sites.push(await open('site-1'), await open('site-2'), await open('site-3'));
  await sites[1].enroll(ACCOUNT, PASSWORD);
  await sites[2].enroll(ACCOUNT, 'something else entirely');
});

afterAll(async () => {
  await Promise.all(sites.map((site) => site.close()));
  await cluster?.close();
});

const exportConsortium = () => succeeds(['consortium', 'export', ...asOperator(3), '--out', 'current.json'], { cwd });

async function healthyIn(epoch) {
  const health = async () => judgeHealth(await askReplicas(loadSiteConfig(join(cwd, 'site-1/site.toml'))));
  await expect.poll(health, PATIENTLY).toMatchObject({ epoch, healthy: true });
  return (await health()).replicas.map(({ name }) => name);
}

// The sites are opened once, with the first consortium file. Each test goes on from the epoch before it.
describe('running sites follow', () => {
  test('a proposal that admits a site, expels one and changes the policy, once a quorum has signed', async () => {
    createSiteFiles({ ...newcomer('site-4'), title: 'Fourth', sidecar: await freeAddress() });
    writeFileSync(join(cwd, 'policy.toml'), 'query_budget = 3');
    const change = ['--admit-site', cardPath('site-4', 'site-4'), '--expel-site', 'site-3', '--policy', 'policy.toml'];
    await succeeds(['proposal', 'create', ...asOperator(1), '--out', 'a.json', ...change], { cwd });
    copyFileSync(join(cwd, 'a.json'), join(cwd, 'b.json'));

    const declined = await unalike(['proposal', 'sign', ...asOperator(4), 'a.json'], { cwd, input: 'n\n' });
    expect(declined).toMatchObject({ code: 1, stdout: expect.stringMatching(/- site site-3.*\+ site site-4/s) });
    await succeeds(['proposal', 'sign', ...asOperator(1), 'a.json'], { cwd, input: 'yes\n' });
    await succeeds(['proposal', 'sign', ...asOperator(2), 'a.json', '--yes'], { cwd });
    await succeeds(['proposal', 'sign', ...asOperator(3), 'b.json', '--yes'], { cwd });
    expect(await fails(1, ['proposal', 'submit', ...asOperator(1), 'a.json'], { cwd })).toMatch(/2 of the 3 needed/);
    expect(await succeeds(['proposal', 'submit', ...asOperator(1), 'a.json', 'b.json'], { cwd })).toMatch(/Epoch 1/);
    expect(await succeeds(['proposal', 'show', ...asOperator(4), 'b.json'], { cwd })).toMatch(/taken effect/);

    await exportConsortium();
    await healthyIn(1);
    sites.push(await open('site-4'));
    const { consent, result } = await signUp(cluster, sites[3], ACCOUNT, PASSWORD);
    expect(result).toEqual({ verdict: 'reused', asked: 1, answered: 1 });
    expect((await consent.status()).queriesLeft).toBe(2);
  });

  test('the replacement of a dead replica by a new one', async () => {
    await cluster.stopReplica('replica-1', 'SIGKILL');
    const [address, metrics] = [await freeAddress(), await freeAddress()];
    const { consent } = await localConsent(cwd, 'replica-5', cluster.mail.port);
    createReplicaFiles({ ...newcomer('replica-5'), address, listen: address, metrics, consent });
    await enact(
      cwd,
      'c.json',
      ['--remove-replica', 'replica-1', '--add-replica', cardPath('replica-5', 'replica-5')],
      [2, 3, 4],
    );
    await exportConsortium();
    startUnalike(['replica', 'run', ...asOperator(5)], { cwd });
    expect(await healthyIn(2)).toEqual(['replica-2', 'replica-3', 'replica-4', 'replica-5']);
    expect((await signUp(cluster, sites[0], ACCOUNT, PASSWORD)).result.verdict).toBe('reused');
  });

  test('new keys for a replica and a site, which keeps its entries', async () => {
    const members = ['replica-2/replica', 'site-2/site'];
    for (const member of members) {
      const files = ['--config', `${member}.toml`, '--new-key', `${member}-2.key`, '--out', `${member}.new.json`];
      await succeeds(['card', ...files], { cwd });
    }
    const cards = ['--rotate-replica', 'replica-2/replica.new.json', '--rotate-site', 'site-2/site.new.json'];
    await enact(cwd, 'd.json', cards, [3, 4, 5]);
    await exportConsortium();
    await Promise.all([cluster.stopReplica('replica-2'), sites[1].close()]);
    for (const config of members.map((member) => join(cwd, `${member}.toml`))) {
      const text = readFileSync(config, 'utf8').replace(/(replica|site)\.key/, '$1-2.key');
      writeFileSync(config, text.replace('consortium.json', 'current.json'));
    }
    await cluster.startReplica('replica-2');
    await healthyIn(3);
    sites[1] = await open('site-2');
    // From here on every quorum needs both the new replica and the new key.
    await cluster.stopReplica('replica-4');
    expect((await signUp(cluster, sites[0], ACCOUNT, PASSWORD)).result.verdict).toBe('reused');
  });
});
