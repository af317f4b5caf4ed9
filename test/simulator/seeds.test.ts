import { setImmediate } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { BY_REPLICA, BY_SITE } from '../../src/replica/directory/directory.js';
import { FAULTS } from './adversary/faults.js';
import { PLANTED_BUGS } from './planted-bugs.js';
import { planted } from './planting.js';
import { CI_SEEDS, replayCommand, runSeed } from './seed.js';
import { WHOLE_CHECK_BUGS } from './whole-check/planted-bugs.js';

test(`${CI_SEEDS} seeds break no promise, and reach every operation, fault and recovery`, {
  timeout: 600_000,
}, async () => {
  const reached = new Set<string>();
  for (let seed = 0; seed < CI_SEEDS; seed++) {
    try {
      for (const what of runSeed(seed).reached.keys()) reached.add(what);
    } catch (cause) {
      throw new Error(`Seed ${seed} failed. Replay it: ${replayCommand(seed)}`, { cause });
    }
    await setImmediate();
  }
  const operations = [...Object.keys({ ...BY_SITE, ...BY_REPLICA }), 'reconfigure'].map(
    (kind) => `${kind} took effect`,
  );
  const expected = [
    ...operations,
    ...['directory: query told to wait', 'proposal: site unlisted', 'proposal: site relisted'],
    ...['directory: suspended site reinstated', 'directory: standing consent ended by a restore'],
    ...['fault: one replica restored from its backup', 'fault: every replica restored from one backup'],
    ...Object.keys(FAULTS).map((fault) => `fault: ${fault}`),
    ...[
      'cast: twins',
      'check: a steady primary at a distance',
      'cast: 10 replicas',
      'directory: query admitted under a mix key',
    ],
    ...['lie: two proposals for one place', 'lie: forged decision', 'lie: message replayed'],
    ...['lie: false new view', 'lie: false state'],
    ...['recovery: prepared batch carried into a new view', 'recovery: state transfer finished'],
    ...['recovery: new epoch started', 'recovery: voting resumed on an empty or damaged store'],
  ];
  expect(expected.filter((what) => !reached.has(what))).toEqual([]);
});

test('a seed replays identically, whatever ran before it and whether or not it is traced', () => {
  const traceOf = (seed) => {
    const lines = [];
    return { fingerprint: runSeed(seed, (line) => lines.push(line)).fingerprint, lines };
  };
  const seeds = [1001, 1002, 1003];
  const first = seeds.map(traceOf);
  expect(seeds.toReversed().map(traceOf).reverse()).toEqual(first);
  expect(seeds.map((seed) => runSeed(seed).fingerprint)).toEqual(first.map(({ fingerprint }) => fingerprint));
  expect(new Set(first.map(({ fingerprint }) => fingerprint)).size).toBe(seeds.length);
});

test('every planted bug fits the source', () => {
  const root = fileURLToPath(new URL('../..', import.meta.url));
  for (const [name, edits] of Object.entries({ ...PLANTED_BUGS, ...WHOLE_CHECK_BUGS }))
    expect(planted(root, edits).size, name).toBeGreaterThan(0);
});

test('a planting that no longer fits the source is an error', () => {
  const root = fileURLToPath(new URL('../..', import.meta.url));
  const [[[file]]] = Object.values(PLANTED_BUGS);
  expect(() => planted(root, [[file, 'text that is not there', '']])).toThrow('0 times, not once');
  expect(() => planted(root, [[file, 'const', '']])).toThrow('not once');
});
