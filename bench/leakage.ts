/**
 * Whether a responder's time shows that it knows the account, or what its set holds. Two classes of input are timed in a
 * random order. The controls leak on purpose, to show what the test can see on this machine.
 */

import { randomBytes, randomInt } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { hashToScalar } from '../src/crypto/challenges.js';
import { split } from '../src/crypto/rows.js';
import { sealAnswer } from '../src/crypto/sealed-answer.js';
import { acquireCurvePool } from '../src/curve-pool/pool.js';
import { ask, generateKey } from '../test/crypto/staged-check.js';
import { measureStoreLeakage } from './unlisted.js';
import { THRESHOLD, welch } from './welch.js';

const SET_SIZE = 10;
const SAMPLES = 12_000;
const WARM_UP = 200;

type Digests = Uint8Array[];

async function compare(classes: (() => Digests)[], answer: (digests: Digests) => unknown) {
  // Inputs are made beforehand, so that making one does not disturb the caches just before it is timed.
  const inputs = Array.from({ length: WARM_UP + SAMPLES }, () => randomInt(2)).map((kind) => ({
    kind,
    digests: classes[kind](),
  }));
  const samples = [];
  for (const { kind, digests } of inputs) {
    const start = performance.now();
    await answer(digests);
    samples.push({ kind, time: (performance.now() - start) * 1000 });
  }
  return welch(samples.slice(WARM_UP));
}

export async function measureLeakage(progress: (text: string) => void) {
  const candidate = randomBytes(32);
  const request = { ...ask(randomBytes, generateKey(randomBytes), candidate, SET_SIZE), responderKey: randomBytes(32) };
  const unknown = () => [];
  const held = () => split(randomBytes(32 * SET_SIZE), 32);
  // It matches ten times over.
  const sparse = () => split(Buffer.concat(Array(SET_SIZE).fill(candidate)), 32);
  const answer = (digests: Digests) => sealAnswer({ ...request, digests });

  const pool = acquireCurvePool();
  const comparisons: Record<string, Parameters<typeof compare>> = {
    knownAccount: [[unknown, held], answer],
    knownAccountThroughPool: [[unknown, held], (digests) => pool.run('sealAnswer', { ...request, digests })],
    setContents: [[sparse, held], answer],
    // Hashes each digest held once more, as a responder would that did no work for the digests it lacks.
    controlKnownAccount: [
      [unknown, held],
      (digests) => [digests.map((digest) => hashToScalar('guess', digest)), answer(digests)],
    ],
  };
  const results: Record<string, ReturnType<typeof welch>> = {};
  try {
    for (const [name, comparison] of Object.entries(comparisons)) {
      progress(`timing answers: ${name}`);
      results[name] = await compare(...comparison);
    }
  } finally {
    await pool.release();
  }
  Object.assign(results, await measureStoreLeakage(progress));
  const bytes = [unknown, held, sparse].map((digests) => Buffer.concat(Object.values(answer(digests()))).length);
  return { setSize: SET_SIZE, samples: SAMPLES, threshold: THRESHOLD, answerBytes: [...new Set(bytes)], ...results };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  console.dir(await measureLeakage(console.error), { breakLength: 120 });
}
