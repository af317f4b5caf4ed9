import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { DECODERS } from './decoders.js';
import { fuzzLive } from './live.js';
import { liveRig } from './live-rig.js';
import { kindsOf } from './mutator.js';

/** Runs seeds from 0 on, and returns what they reached. */
async function reachedBy(seeds: number, run) {
  const reached = new Set();
  for (let seed = 0; seed < seeds; seed++) {
    try {
      await run(seed, (what) => reached.add(what));
    } catch (cause) {
      throw new Error(`Seed ${seed} failed. Replay it: npm run fuzz -- --from ${seed} --count 1`, { cause });
    }
  }
  return [...reached];
}

test.each([
  ['messages', ['message: decoded', 'message: refused']],
  ['rosters', ['roster: taken', 'roster: refused', 'handover: taken', 'handover: refused']],
  ['handles', ['handle: refused']],
  ['operations', kindsOf('Operation').flatMap(([kind]) => (kind === 'complain' ? [] : `operation: ${kind} done`))],
])('fuzzed %s are taken or refused, and never throw', async (target, expected) => {
  expect(await reachedBy(15, DECODERS[target])).toEqual(expect.arrayContaining(expected));
});

describe('with a replica and a site that send fuzzed calls, notes, replies and frames', () => {
  let rig;
  beforeAll(async () => {
    rig = await liveRig();
  });
  afterAll(() => rig?.close());

  test('the others stay alive, log no fault, frame nobody and give true verdicts', { timeout: 400_000 }, async () => {
    expect(await reachedBy(6, (seed, count) => fuzzLive(rig, seed, count))).toEqual(
      expect.arrayContaining([
        'site to replica: submit served',
        'replica to replica: endorse served',
        'replica to replica: shuffle served',
        'operator to replica: backup served',
        'evidence: bad-shuffle',
        'reply: submit',
        'reply: certify',
      ]),
    );
  });
});
