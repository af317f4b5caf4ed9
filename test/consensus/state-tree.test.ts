import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Journal } from '../../src/replica/consensus/journal.js';
import { EMPTY_ROOT, entryKey, positionOf } from '../../src/replica/consensus/state/node.js';
import { Damage, NodeStore } from '../../src/replica/consensus/state/node-store.js';
import { ReplicatedState } from '../../src/replica/consensus/state/replicated-state.js';
import { Scrubber } from '../../src/replica/consensus/state/scrubber.js';
import { TreeFetch } from '../../src/replica/consensus/state/tree-fetch.js';
import { VersionedTree } from '../../src/replica/consensus/state/versioned-tree.js';

const sha256 = (bytes) => createHash('sha256').update(bytes).digest();
const uint = (value, bytes) => Buffer.from(value.toString(16).padStart(2 * bytes, '0'), 'hex');

/** The format as documented, built from nothing each time. Returns the stored nodes by key, and the root. */
function naiveTree(content) {
  const nodes = new Map();
  const size = (entries) => entries.reduce((total, { bytes }) => total + bytes.length, 0);
  function build(path, entries) {
    const slots = () =>
      [...'0123456789abcdef'].map((digit) => {
        const below = entries.filter(({ position }) => position.startsWith(path + digit));
        if (below.length === 0) return Buffer.alloc(34);
        return Buffer.concat([build(path + digit, below), uint(Math.min(size(below), 0xffff), 2)]);
      });
    const leaf = entries.length === 1 || size(entries) <= 2048;
    const node = Buffer.concat(
      leaf ? [Buffer.of(0), ...entries.map(({ bytes }) => bytes)] : [Buffer.of(1), ...slots()],
    );
    nodes.set(`on${path}`, node.toString('hex'));
    return sha256(node);
  }
  const entries = [...content.keys()].sort().map((name) => {
    const [key, value] = [Buffer.from(name, 'hex'), content.get(name)];
    const position = key[0] === 0 ? name : `1${sha256(key).toString('hex')}`;
    return { position, bytes: Buffer.concat([uint(key.length, 2), uint(value.length, 4), key, value]) };
  });
  return { nodes, root: entries.length > 0 ? build('', entries) : EMPTY_ROOT };
}

function storeOn(disk = new Map(), root = EMPTY_ROOT) {
  const journal = new Journal(disk);
  const nodes = new NodeStore(journal);
  const sync = () => {
    for (const { changes } of journal.drain()) {
      for (const [key, value] of changes) value ? disk.set(key, value) : disk.delete(key);
    }
    journal.written();
  };
  const stored = () => new Map([...disk].map(([key, value]) => [key, value.toString('hex')]));
  return { disk, nodes, sync, stored, tree: new VersionedTree(nodes, root) };
}

function filled(content) {
  const store = storeOn();
  for (const [name, value] of content) store.tree.put(Buffer.from(name, 'hex'), value);
  store.tree.checkpoint(1);
  store.tree.stabilize(1);
  store.sync();
  return store;
}

const anyKey = fc.oneof(
  fc.nat(60).map((index) => `65${index.toString(16).padStart(index % 2 ? 4 : 8, '0')}`),
  fc.nat(40).map((index) => `0001${(index * 7).toString(16).padStart(6, '0')}`),
);
const anyValue = fc
  .tuple(fc.constantFrom(0, 30, 30, 300, 300, 1013, 2037, 2040, 70_000), fc.nat(255))
  .map(([length, byte]) => Buffer.alloc(length === 70_000 && byte > 20 ? 90 : length, byte));
const anyContent = fc
  .array(fc.tuple(anyKey, anyValue), { minLength: 1, size: 'medium' })
  .map((pairs) => new Map(pairs));

test('after any history, reads, root and stored nodes are those of a naive tree of the same content', () => {
  const edit = fc.tuple(anyKey, fc.option(anyValue, { freq: 2 }), fc.boolean());
  const round = fc.record({ edits: fc.array(edit, { size: 'medium' }), stabilize: fc.boolean() });
  fc.assert(
    fc.property(fc.array(round, { minLength: 3 }), (rounds) => {
      const { tree, sync, stored } = storeOn();
      const content = new Map();
      for (const [sequence, { edits, stabilize }] of rounds.entries()) {
        for (const [name, value, readFirst] of edits) {
          const key = Buffer.from(name, 'hex');
          if (readFirst) expect(tree.get(key)?.toString('hex')).toBe(content.get(name)?.toString('hex'));
          value ? tree.put(key, value) : tree.delete(key);
          value ? content.set(name, value) : content.delete(name);
        }
        const naive = naiveTree(content);
        expect(tree.checkpoint(sequence)).toEqual(naive.root);
        const range = tree.between(Buffer.from('0001000007', 'hex'), Buffer.from('00010000d2', 'hex'), 9);
        expect(range.map((entry) => entryKey(entry).toString('hex'))).toEqual(
          [...content.keys()]
            .sort()
            .filter((name) => name > '0001000007' && name < '00010000d2')
            .slice(0, 9),
        );
        if (!stabilize) continue;
        tree.stabilize(sequence);
        sync();
        expect(stored()).toEqual(naive.nodes);
      }
    }),
    { seed: 7, numRuns: 40 },
  );
});

test('a fetch that is cut off, restarted and redirected ends with exactly the last tree', () => {
  fc.assert(
    fc.property(anyContent, anyContent, fc.nat(12), fc.boolean(), (first, second, rounds, returnToFirst) => {
      const { disk, stored } = filled(first);
      const fetchFrom = (source, limit) => {
        const { nodes, sync } = storeOn(disk);
        nodes.invalidate();
        const fetch = new TreeFetch(nodes, source.tree.root);
        for (let round = 0; round < limit && !fetch.done; round++) {
          for (const { path, hash } of fetch.wanted(3)) {
            expect(fetch.supply(path, Buffer.of(0, 1))).toBe(false);
            expect(fetch.supply(path, source.nodes.serve(path, hash))).toBe(true);
          }
        }
        sync();
      };
      const merged = new Map([...first, ...second]);
      const last = filled(returnToFirst ? first : second);
      fetchFrom(filled(merged), rounds);
      fetchFrom(last, Number.POSITIVE_INFINITY);
      expect(stored()).toEqual(last.stored());
    }),
    { seed: 7, numRuns: 60 },
  );
});

const accounts = (count) =>
  new Map(Array.from({ length: count }, (_, n) => [`65${uint(n, 4).toString('hex')}`, Buffer.alloc(90, n)]));

test('the scrubber finds a changed byte in any node, and a fetch of that one node mends it', () => {
  const source = filled(accounts(600));
  fc.assert(
    fc.property(fc.constantFrom(...source.disk.keys()), fc.nat(), (key, at) => {
      const { disk, nodes, sync, stored } = storeOn(new Map(source.disk));
      const changed = Buffer.from(disk.get(key));
      changed[at % changed.length] ^= 1;
      disk.set(key, changed);
      expect(() => new Scrubber(nodes).check(source.tree.root, disk.size)).toThrow(Damage);
      nodes.invalidate();
      const fetch = new TreeFetch(nodes, source.tree.root);
      const [{ path, hash }, ...more] = fetch.wanted(100);
      fetch.supply(path, source.nodes.serve(path, hash));
      sync();
      expect([`on${path}`, more, fetch.done]).toEqual([key, [], true]);
      expect(stored()).toEqual(source.stored());
    }),
    { seed: 7, numRuns: 25 },
  );
});

test('keys that were ground to share a prefix make the tree deeper, and no leaf larger', () => {
  const ground = [...accounts(30_000)].filter(([name]) => positionOf(Buffer.from(name, 'hex')).startsWith('100'));
  expect(ground.length).toBeGreaterThan(80);
  expect(Math.max(...[...filled(new Map(ground)).disk.values()].map((node) => node.length))).toBeLessThanOrEqual(2049);
});

test('a checkpoint is still served after later ones have replaced its nodes', () => {
  const { tree, nodes, disk } = filled(accounts(100));
  const before = new Map(disk);
  for (const sequence of [2, 3]) {
    for (const name of accounts(100).keys()) tree.put(Buffer.from(name, 'hex'), Buffer.of(sequence));
    tree.checkpoint(sequence);
    tree.stabilize(sequence);
  }
  for (const [key, node] of before) expect(nodes.serve(key.slice(2), sha256(node))).toEqual(node);
});

test('samples reach every entry, checkpointed or not, and no deleted one', () => {
  const state = new ReplicatedState(storeOn().tree);
  const put = (from, to) => {
    for (let n = from; n < to; n++) state.put(Buffer.from(`key ${n}`), Buffer.alloc(200), 5000);
  };
  put(0, 150);
  state.checkpoint(1);
  put(150, 200);
  state.delete(Buffer.from('key 0'));
  const seen = new Set();
  for (let draw = 0; draw < 2000; draw++) for (const [key] of state.sample(sha256(`${draw}`))) seen.add(String(key));
  expect(seen).toEqual(new Set(Array.from({ length: 199 }, (_, n) => `key ${n + 1}`)));
});

test('entries and results are forgotten after their time, a bounded number a batch, unless put again', () => {
  const state = new ReplicatedState(storeOn().tree);
  const keys = Array.from({ length: 200 }, (_, n) => Buffer.from(`key ${n}`));
  const held = () => keys.filter((key) => state.get(key)).length;
  for (const key of keys) state.put(key, key, 1000);
  state.put(keys[0], keys[0]);
  state.put(keys[1], keys[1], 99_000);
  state.recordResult(1000, sha256('request'), Buffer.from('done'));
  state.endBatch(500);
  state.checkpoint(1);
  state.endBatch(1000);
  expect(held()).toBe(200);
  state.endBatch(1001);
  expect(held()).toBeGreaterThanOrEqual(200 - 64);
  for (let batch = 0; batch < 3; batch++) state.endBatch(61_000);
  expect([held(), String(state.result(1000, sha256('request')))]).toEqual([2, 'done']);
  state.endBatch(99_001);
  expect([held(), state.result(1000, sha256('request'))]).toEqual([1, undefined]);

  const direct = new ReplicatedState(storeOn().tree);
  direct.put(keys[0], keys[0]);
  direct.endBatch(99_001);
  expect(state.checkpoint(2)).toEqual(direct.checkpoint(1));
});
