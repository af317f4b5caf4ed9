import { expect, test } from 'vitest';
import { decode, encode } from '../../src/protocol/codec.js';
import { MemoryCluster } from './memory-cluster.js';
import { identityOf } from './toy-consortium.js';

test('a replica that hears from no quorum says so, though no request waits', () => {
  const cluster = new MemoryCluster();
  cluster.replicas.delete('r3');
  cluster.pass(6000);
  expect(cluster.status('r0').trouble).toBeUndefined();
  cluster.replicas.delete('r2');
  cluster.pass(6000);
  expect(cluster.status('r0')).toMatchObject({ phase: 'normal', trouble: { kind: 'isolated' } });
});

test('a replica whose requests wait while it hears from all says so, until one runs', () => {
  const cluster = new MemoryCluster();
  cluster.loses = (bytes) => decode('ConsensusMessage', bytes).vote !== undefined;
  cluster.order(cluster.request({ add: 'a' }));
  cluster.pass(7000);
  expect(cluster.status('r2').trouble).toMatchObject({ kind: 'overdue' });
  cluster.loses = () => false;
  cluster.pass(8000);
  expect(cluster.status('r2')).toMatchObject({ phase: 'normal', trouble: undefined });
});

test('a handover that no quorum signed halts nobody', () => {
  const cluster = new MemoryCluster();
  const handovers = [{ roster: Buffer.from('no roster'), signatures: [0, 2, 3].map((replica) => ({ replica })) }];
  const bytes = encode('ConsensusMessage', { handovers: { firstEpoch: 1, handovers } });
  cluster.deliver('r1', { kind: 'message', from: identityOf('r0').publicKey, bytes });
  expect(cluster.status('r1').phase).toBe('normal');
});
