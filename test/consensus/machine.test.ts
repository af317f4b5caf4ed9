import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decode, encode } from '../../src/protocol/codec.js';
import { makeBatch } from '../../src/replica/consensus/batch.js';
import { KEYS, packRecord } from '../../src/replica/consensus/records.js';
import { voteStatement } from '../../src/replica/consensus/statements.js';
import { MemoryCluster } from './memory-cluster.js';
import { consortiumOf, identityOf, rosterOf } from './toy-consortium.js';

const SMALL = { checkpointInterval: 2, window: 4, retained: 4 };

function count(cluster, times) {
  let answers;
  for (let done = 0; done < times; done++) answers = cluster.order(cluster.request({ add: `key ${done}`, pad: 500 }));
  return answers;
}

function reconfigure(cluster, names) {
  const next = rosterOf(names, identityOf, cluster.replicas.get('r1').machine.consortium.current);
  return cluster.submit(cluster.request({ roster: next.bytes.toString('hex') }));
}

test.each([
  { replicas: 4, dead: ['r0'], hinted: false, withinMs: 2100 },
  { replicas: 4, dead: ['r0'], hinted: true, withinMs: 600 },
  { replicas: 7, dead: ['r0', 'r1'], hinted: false, withinMs: 3400 },
])('of $replicas, $dead are replaced in $withinMs ms of ticks (link down: $hinted)', (scenario) => {
  const cluster = new MemoryCluster({}, consortiumOf(scenario.replicas));
  count(cluster, 1);
  for (const name of scenario.dead) cluster.replicas.delete(name);
  for (const name of scenario.hinted ? cluster.replicas.keys() : []) {
    cluster.deliver(name, { kind: 'disconnected', peer: identityOf('r0').publicKey });
  }
  const answers = count(cluster, 1);
  cluster.pass(scenario.withinMs);
  expect([answers.r3, cluster.status('r3').view]).toEqual(['2', scenario.dead.length]);
});

test('the store stops growing when the state does', () => {
  const cluster = new MemoryCluster(SMALL);
  const records = () => [...cluster.replicas.get('r1').disk.keys()].filter((key) => !key.startsWith('on')).length;
  count(cluster, 10);
  const before = records();
  count(cluster, 20);
  expect(records()).toBe(before);
});

test('a request that waits across a change of roster runs, a new replica joins from an old file, and one retires', () => {
  const cluster = new MemoryCluster(SMALL);
  count(cluster, 7);
  const change = reconfigure(cluster, ['r1', 'r2', 'r3', 'r4']);
  const waiting = cluster.order(cluster.request({ add: 'key 0' }));
  cluster.pass(500);
  expect([change.r0, waiting.r0, waiting.r1]).toEqual(['ended', expect.stringMatching(/^unavailable.*roster/), '2']);
  expect(cluster.status('r0').phase).toBe('retired');

  cluster.start('r4');
  cluster.pass(3000);
  cluster.replicas.delete('r2');
  expect(cluster.order(cluster.request({ add: 'key 6' }))).toMatchObject({ r1: '2', r3: '2', r4: '2' });
});

test('a replica resumes whether its consortium file is behind its store or ahead of it', () => {
  const cluster = new MemoryCluster(SMALL);
  count(cluster, 3);
  const { disk } = cluster.replicas.get('r3');
  cluster.replicas.delete('r3');
  reconfigure(cluster, ['r0', 'r1', 'r2', 'r3']);
  cluster.pass(500);
  cluster.start('r3', { disk, consortium: cluster.replicas.get('r1').machine.consortium });
  cluster.start('r2', { disk: cluster.replicas.get('r2').disk });
  cluster.replicas.delete('r1');
  const answers = count(cluster, 1);
  cluster.pass(1500);
  expect(answers).toEqual({ r0: '2', r2: '2', r3: '2' });
});

test('a store of a newer format, of another consortium, or with a damaged header is refused by name', () => {
  const cluster = new MemoryCluster();
  const startOn = (header) => () => cluster.start('r0', { disk: new Map([[KEYS.header, header]]) });
  const consortium = cluster.consortium.id;
  expect(startOn(packRecord('StoreHeader', { format: 4, consortium }))).toThrow('format 4 and this release reads 3');
  expect(startOn(packRecord('StoreHeader', { format: 1, consortium: Buffer.alloc(32) }))).toThrow('another consortium');
  expect(startOn(Buffer.from('rubbish'))).toThrow('damaged');
});

test('a replica whose record of a vote is damaged recovers before it votes again', () => {
  const cluster = new MemoryCluster();
  count(cluster, 2);
  const { disk } = cluster.replicas.get('r2');
  disk.set(KEYS.logEntry(2), disk.get(KEYS.logEntry(2)).subarray(0, 40));
  cluster.start('r2', { disk });
  expect(cluster.status('r2').phase).toBe('recovering');
  cluster.pass(1500);
  expect(cluster.status('r2')).toMatchObject({ phase: 'normal', executed: cluster.status('r0').executed });
});

test('no corruption of any kind of message from one replica crashes another, or stops the cluster', () => {
  const cluster = new MemoryCluster(SMALL);
  count(cluster, 9);
  cluster.start('r0');
  cluster.pass(2000);
  cluster.order(cluster.request({ add: 'forwarded' }), ['r2']);
  cluster.pass(600);
  const byKind = new Map(cluster.sent.map(({ bytes }) => [decode('ConsensusMessage', bytes).kind, bytes]));
  expect(byKind.size).toBeGreaterThanOrEqual(11);
  const splice = fc.tuple(
    fc.nat(),
    fc.nat(2),
    fc.oneof(fc.uint8Array({ maxLength: 2 }), fc.constant(Buffer.alloc(9, 255))),
  );
  fc.assert(
    fc.property(
      fc.constantFrom(...byKind.values()),
      fc.constantFrom('r1', 'r2'),
      splice,
      (sent, to, [at, cut, put]) => {
        const bytes = Buffer.concat([sent.subarray(0, at % sent.length), put, sent.subarray((at % sent.length) + cut)]);
        cluster.deliver(to, { kind: 'message', from: identityOf('r3').publicKey, bytes });
      },
    ),
    { seed: 3, numRuns: 2000 },
  );
  cluster.replicas.delete('r3');
  expect(count(cluster, 1)).toEqual({ r0: '2', r1: '2', r2: '2' });
});

/** Every block of memory that a value keeps alive. */
function blocksOf(root) {
  const reached = new Set([root]);
  for (const value of reached) {
    if (ArrayBuffer.isView(value)) reached.add(value.buffer);
    else if (typeof value === 'object' && value) {
      for (const inner of value instanceof Map || value instanceof Set ? value.values() : Object.values(value)) {
        reached.add(inner);
      }
    }
  }
  return reached;
}

test('a vote, a proposal or a forwarded request does not keep alive the frame that brought it', () => {
  const cluster = new MemoryCluster();
  const sender = identityOf('r0');
  const batch = makeBatch(cluster.now, []);
  const vote = (commit) => {
    const ballot = { view: 0, sequence: 100, digest: batch.digest, commit };
    return { ...ballot, replica: 0, signature: sender.sign(voteStatement(cluster.consortium.current, ballot)) };
  };
  const messages = {
    vote: vote(true),
    prePrepare: { vote: vote(false), batch: batch.bytes },
    forward: { requests: [cluster.request({ add: 'a' })] },
  };
  const { machine } = cluster.replicas.get('r1');
  const pinned = Object.entries(messages).flatMap(([kind, content]) => {
    const frame = Buffer.alloc(1024 * 1024);
    const bytes = frame.subarray(0, encode('ConsensusMessage', { [kind]: content }).copy(frame));
    cluster.deliver('r1', { kind: 'message', from: sender.publicKey, bytes });
    return blocksOf(machine).has(frame.buffer) ? [kind] : [];
  });
  expect([pinned, machine.waiting]).toEqual([[], 1]);
});
