import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { layOutCluster } from '../../cluster/local/cluster-layout.js';
import { placeReplicas } from '../../cluster/local/relayed-layout.js';
import { judgeHealth } from '../../src/operator/health.js';
import { askReplicas } from '../../src/operator/replica-reports.js';
import { loadReplicaConfig } from '../../src/replica/config.js';
import { keyedCluster } from '../support/keyed-cluster.js';

test('parties that are 160 ms apart get true verdicts, and status shows the distance', async () => {
  const world = await keyedCluster({ distance: { roundTripMs: 160, jitter: 0.1 } });
  onTestFinished(() => world.close());
  const consent = await world.consentFor('maple-otter-drum');
  const results = await Promise.all(['maple-otter-drum', 'quite-another-one'].map((each) => consent.check(each)));
  expect(results.map(({ verdict }) => verdict)).toEqual(['reused', 'fresh']);
  const { replicas } = judgeHealth(await askReplicas(world.siteConfigs[0]));
  expect(replicas.map(({ roundTripMs }) => roundTripMs >= 144)).toEqual([true, true, true, true]);
});

test('a replica that made room for a relay is moved back to its address, with its config as it was', async () => {
  const dir = mkdtempSync(join(tmpdir(), 'unalike-test-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const [{ config, address }] = (await layOutCluster({ dir })).replicas;
  const before = readFileSync(config, 'utf8');
  for (const _ of [1, 2]) {
    const [moved] = (await placeReplicas(dir, true)).replicas;
    expect([moved.address, moved.listen]).toEqual([address, `127.0.0.1:${loadReplicaConfig(config).listen.port}`]);
    expect(moved.listen).not.toBe(address);
  }
  const [back] = (await placeReplicas(dir, false)).replicas;
  expect([back.listen, readFileSync(config, 'utf8')]).toEqual([undefined, before]);
});
