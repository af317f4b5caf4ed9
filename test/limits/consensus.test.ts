import { describe, expect, test } from 'vitest';
import { verifySignature } from '../../src/crypto/signature.js';
import { decode, encode } from '../../src/protocol/codec.js';
import { Restoration } from '../../src/replica/consensus/backup-file.js';
import { batchDigest, makeBatch, parseBatch, parseRequest } from '../../src/replica/consensus/batch.js';
import { Journal } from '../../src/replica/consensus/journal.js';
import { Pool } from '../../src/replica/consensus/pool.js';
import { DEFAULT_SETTINGS, FETCH_BYTES, MAX_BATCH_BYTES } from '../../src/replica/consensus/settings.js';
import { EMPTY_ROOT } from '../../src/replica/consensus/state/node.js';
import { NodeStore } from '../../src/replica/consensus/state/node-store.js';
import { ReplicatedState } from '../../src/replica/consensus/state/replicated-state.js';
import { VersionedTree } from '../../src/replica/consensus/state/versioned-tree.js';
import { serveNodes } from '../../src/replica/consensus/state-transfer.js';
import { voteStatement } from '../../src/replica/consensus/statements.js';
import { MemoryCluster } from '../consensus/memory-cluster.js';
import { consortiumOf, identityOf } from '../consensus/toy-consortium.js';
import { times } from '../net/lone-listener.js';

const MIB = 1024 * 1024;
const { batchRequests, clientShare, poolPlaces } = DEFAULT_SETTINGS;

/** What `r1` sends when `from` has sent it this message so many times. */
function repliesTo(cluster, from, message, count = 1) {
  const event = { kind: 'message', from: identityOf(from).publicKey, bytes: encode('ConsensusMessage', message) };
  cluster.sent.length = 0;
  times(count, () => cluster.deliver('r1', event));
  const own = identityOf('r1').publicKey;
  return cluster.sent.filter((sent) => sent.from.equals(own)).map(({ bytes }) => decode('ConsensusMessage', bytes));
}

describe('a backup votes for a proposal', () => {
  function votesFor(count: number, bytesEach: number): boolean {
    const cluster = new MemoryCluster();
    for (const name of ['r0', 'r2', 'r3']) cluster.replicas.delete(name);
    const requests = times(count, () => cluster.request({ add: 'a', note: 'x'.repeat(bytesEach) }));
    const batch = encode('RequestBatch', { time: cluster.now, requests });
    const ballot = { view: 0, sequence: 1, digest: batchDigest(batch), commit: false };
    const signature = identityOf('r0').sign(voteStatement(cluster.consortium.current, ballot));
    const prePrepare = { vote: { ...ballot, replica: 0, signature }, batch };
    return repliesTo(cluster, 'r0', { prePrepare }).some(({ vote }) => vote?.digest.equals(ballot.digest));
  }

  test('of the most requests, and not of more', () => {
    const counts = [batchRequests, batchRequests + 1, 4 * batchRequests];
    expect(counts.map((count) => votesFor(count, 0))).toEqual([true, false, false]);
  });

  test('just below the most bytes, and not above', () => {
    const half = MAX_BATCH_BYTES / 2;
    expect([votesFor(2, half - 200), votesFor(2, half), votesFor(7, half)]).toEqual([true, false, false]);
  });
});

describe('the pool', () => {
  const consortium = consortiumOf(4);
  let made = 0;
  function requestOf(bytes: number) {
    const fields = { client: Buffer.alloc(32), nonce: Buffer.alloc(16), issuedAt: ++made };
    const body = encode('RequestBody', { ...fields, operation: Buffer.alloc(bytes) });
    return parseRequest(consortium.id, { body, signature: Buffer.alloc(64) });
  }
  function fill(pool: Pool, account: string, bytes = 0): number {
    let taken = 0;
    for (; taken < 10 * clientShare && pool.hasRoomFor(account); taken++)
      pool.add(requestOf(bytes), account, account, 0);
    return taken;
  }

  test.each([
    [0, batchRequests],
    [10_000, 103],
    [100_000, 1],
  ])('makes batches that backups take, of requests of %i bytes', (bytes, count) => {
    const pool = new Pool(DEFAULT_SETTINGS);
    times(4 * count, () => pool.add(requestOf(bytes), 'alpha', 'alpha', 0));
    const batch = makeBatch(Date.now(), pool.take());
    expect(parseBatch(consortium.id, batch.bytes)?.requests).toHaveLength(count);
  });

  test("counts a request's size against its caller's share", () => {
    const pool = new Pool(DEFAULT_SETTINGS);
    expect([fill(pool, 'alpha'), fill(pool, 'beta', 7 * 2048)]).toEqual([clientShare, clientShare / 8]);
  });

  test('stops at eight times its places, however many callers come', () => {
    const pool = new Pool(DEFAULT_SETTINGS);
    const large = requestOf(63 * 2048);
    for (let caller = 0; caller < 4000; caller++) {
      if (pool.hasRoomFor(`${caller}`)) pool.add({ ...large, id: `${caller}` }, `${caller}`, `${caller}`, 0);
    }
    expect(64 * pool.size).toBe(8 * poolPlaces);
  });
});

describe('a peer that fetches', () => {
  test.each([
    ['16,384 small nodes', 100, 16_384],
    ['about 2.5 MiB of large nodes', FETCH_BYTES / 4 + 1, 10],
  ])('gets %s in one answer', (_what, bytes, count) => {
    const answers = [];
    const [context, store] = [{ answer: (_to, answer) => answers.push(answer) }, { serve: () => Buffer.alloc(bytes) }];
    serveNodes(context, store, Buffer.of(), { nodes: times(20_000, () => ({ path: '', hash: EMPTY_ROOT })) });
    expect(answers.map(({ nodes }) => nodes.nodes.length)).toEqual([count]);
  });

  test('gets 8 MiB of answers in a tick, each counted as at least 4 KiB, and takes none from another peer', () => {
    const cluster = new MemoryCluster();
    const answers = (from, count) => repliesTo(cluster, from, { fetchNodes: {} }, count).length;
    expect([answers('r2', 10_000), answers('r3', 1)]).toEqual([(8 * MIB) / 4096, 1]);
    cluster.pass(100);
    expect(answers('r2', 1)).toBe(1);
  });
});

test('the state takes the longest key and value, and no longer ones', () => {
  const state = new ReplicatedState(new VersionedTree(new NodeStore(new Journal(new Map())), EMPTY_ROOT));
  const key = Buffer.alloc(1024, 1);
  state.put(key, Buffer.alloc(MIB));
  for (const bytes of [1025, MIB]) expect(() => state.put(Buffer.alloc(bytes, 1), key)).toThrow('1 to 1024 bytes');
  for (const bytes of [MIB + 1, 16 * MIB]) expect(() => state.put(key, Buffer.alloc(bytes))).toThrow('at most');
  expect(state.get(key)?.length).toBe(MIB);
});

test("a backup's record is refused by its stated length, before it is read", () => {
  const begin = (length: number) => {
    const prefix = Buffer.alloc(4);
    prefix.writeUInt32BE(length);
    return () => new Restoration(consortiumOf(4), verifySignature).read(prefix);
  };
  expect(begin(2 * MIB - 4)).not.toThrow();
  for (const length of [2 * MIB, 2 ** 32 - 1]) expect(begin(length)).toThrow('it is damaged');
});
