import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { readClusterFile } from '../../cluster/local/cluster-file.js';
import { freePort } from '../../cluster/local/free-ports.js';
import { startLocalCluster } from '../../cluster/local/local-cluster.js';
import { openSite } from '../../src/client/index.js';
import { readCard } from '../../src/files/card.js';
import { readConsortiumFile } from '../../src/files/consortium-file.js';
import { bind } from '../../src/net/listen.js';
import { readProposals } from '../../src/operator/proposal-file.js';
import { restoreReplica } from '../../src/operator/replica-backup.js';
import { splitAddress } from '../../src/protocol/address.js';
import { loadReplicaConfig } from '../../src/replica/config.js';
import { packagePath } from '../../src/runtime/package-path.js';
import { PATIENTLY, scratchFolder } from './command-line.js';
import { builtExports, ENROLLED, FIXTURE, FIXTURE_LOCK_PORT, fixtureAddress } from './format-fixture.js';
import { signUp } from './sign-up.js';

// The fixture is what the first release wrote. When one of these fails, mend the code and leave the fixture alone.

/** A copy whose replicas listen where the roster says, and whose other ports are free now. */
async function runnableCopy() {
  const dir = scratchFolder();
  cpSync(join(FIXTURE, 'cluster'), dir, { recursive: true });
  const { replicas } = readClusterFile(dir);
  const ports = new Map(
    replicas.map(({ name, address }) => [address.split(':')[1], splitAddress(fixtureAddress(name)).port]),
  );
  const PORT = /(?<=127\.0\.0\.1:|port = |Port": )\d+/g;
  for (const path of ['cluster.json', ...replicas.map(({ config }) => config)].map((file) => join(dir, file))) {
    const text = readFileSync(path, 'utf8');
    for (const [port] of text.matchAll(PORT)) if (!ports.has(port)) ports.set(port, await freePort());
    writeFileSync(
      path,
      text.replace(PORT, (port) => String(ports.get(port))),
    );
  }
  return dir;
}

async function takeFixturePorts() {
  const lock = createServer();
  await expect
    .poll(() => bind(lock.removeAllListeners(), { host: '127.0.0.1', port: FIXTURE_LOCK_PORT }), PATIENTLY)
    .toBeDefined();
  onTestFinished(() => void lock.close());
}

test("the first release's configs, replica data and site store still give a verdict", async () => {
  await takeFixturePorts();
  const cluster = await startLocalCluster({ dir: await runnableCopy() });
  onTestFinished(() => cluster.close());
  const sites = await Promise.all(cluster.sites.map(({ config }) => openSite({ config })));
  onTestFinished(async () => void (await Promise.all(sites.map((site) => site.close()))));
  expect(await cluster.status('replica-1')).toMatchObject({ epoch: 1 });
  const { result } = await signUp(cluster, sites[0], ENROLLED.account, ENROLLED.password);
  expect(result).toEqual({ verdict: 'reused', asked: 1, answered: 1 });
});

test("the first release's cards, proposal and consortium file are still read", () => {
  const consortium = readConsortiumFile(join(FIXTURE, 'consortium-epoch-1.json'));
  const proposal = readProposals([join(FIXTURE, 'proposal.json')], consortium);
  expect([proposal.next.digest, proposal.approvals.size]).toEqual([consortium.current.digest, 3]);
  const cards = readdirSync(FIXTURE, { recursive: true, encoding: 'utf8' }).filter((file) =>
    file.endsWith('.card.json'),
  );
  const roles = cards.map((file) => consortium.current.member(readCard(join(FIXTURE, file)).key)?.role);
  expect(roles.sort()).toEqual([...Array(4).fill('replica'), ...Array(2).fill('site')]);
});

test("the first release's backup is still restored", async () => {
  const config = { ...loadReplicaConfig(join(FIXTURE, 'cluster/replica-1/replica.toml')), data: scratchFolder() };
  const transfer = { path: join(FIXTURE, 'replica.backup'), signal: new AbortController().signal, onProgress() {} };
  expect(await restoreReplica(config, transfer)).toMatchObject({ epoch: 1 });
});

test('every export of the first release is still there', async () => {
  const current = await builtExports();
  for (const [path, { values, types }] of Object.entries(
    JSON.parse(readFileSync(join(FIXTURE, 'exports.json'), 'utf8')),
  )) {
    expect(current[path]).toEqual({ values: expect.arrayContaining(values), types: expect.arrayContaining(types) });
  }
});

test("the wire contract does not break the first release's", () => {
  const args = [
    packagePath('node_modules/@bufbuild/buf/bin/buf'),
    'breaking',
    '--against',
    join(FIXTURE, 'wire.binpb'),
  ];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd: packagePath(), encoding: 'utf8' });
  expect(status, stdout + stderr).toBe(0);
});
