/** Whole steps of the protocol run on the traced kernel. Whatever their secrets, the trace must be the same. */

import { expect, test, vi } from 'vitest';
import { deal, receiveShare } from '../../src/crypto/key-generation.js';
import { findMatches, openList } from '../../src/crypto/opening.js';
import { BASE, IDENTITY, multiply, timesBase } from '../../src/crypto/points.js';
import { provedQuery } from '../../src/crypto/polynomial-test.js';
import { negate, ONE, randomScalar, ZERO } from '../../src/crypto/scalars.js';
import { sealAnswer } from '../../src/crypto/sealed-answer.js';
import { shuffle } from '../../src/crypto/shuffle-proof.js';
import { seededRandom } from './seeded-random.js';
import { ask, gather, generateKey, open } from './staged-check.js';
import { group, traceOf } from './traced-kernel.js';

vi.mock('../../src/crypto/default-group.js', () => import('./traced-kernel.js'));

const random = seededRandom('constant time');
const key = generateKey(random);
const digest = random(32);
const asked = ask(random, key, digest, 3);
const { list } = gather(random, asked, [[digest], [], [], [digest]]);

const SOURCES = [
  seededRandom(1),
  seededRandom(2),
  (length) => Buffer.alloc(length),
  (length) => Buffer.alloc(length, 0xff),
];
const SCALARS = [ZERO, ONE, negate(ONE), randomScalar(random), randomScalar(random)];

function distinctTraces(secrets, run) {
  // The first run builds the tables that later ones reuse.
  run(secrets[0]);
  const traces = secrets.map((secret) => traceOf(() => run(secret)));
  expect(traces).not.toContain(0n);
  return new Set(traces).size;
}

test('the trace does show the scalar of a variable-time multiplication', () => {
  expect(distinctTraces(SCALARS, (scalar) => group.multiScalarVartime([[scalar, BASE]]))).toBe(SCALARS.length);
});

test('multiplying and encoding show neither the scalar nor the point', () => {
  const pairs = SCALARS.flatMap((scalar) => [BASE, IDENTITY].map((point) => [scalar, point]));
  expect(distinctTraces(pairs, ([scalar, point]) => group.encode([multiply(scalar, point), timesBase(scalar)]))).toBe(
    1,
  );
});

test('a query shows neither its secret nor its digest', () => {
  const query = (source) => provedQuery({ seed: source(32), digest: source(32), setSize: 3, context: digest }, source);
  expect(distinctTraces(SOURCES, query)).toBe(1);
});

test('an answer shows neither the set, nor its size, nor a match, nor the blinding', () => {
  const asked = ask(random, key, digest, 3);
  const sets = [[], [digest], [random(32), random(32), digest], Array.from({ length: 9 }, () => random(32))];
  const cases = sets.flatMap((digests) => SOURCES.map((source) => ({ digests, source })));
  expect(
    distinctTraces(cases, ({ digests, source }) => sealAnswer({ ...asked, responderKey: digest, digests }, source)),
  ).toBe(1);
});

test('a shuffle shows neither its permutation nor its masks', () => {
  expect(distinctTraces(SOURCES, (source) => shuffle({ ...asked, list }, source))).toBe(1);
});

// These two also fold public points in variable time. That is set aside, once its terms are seen to hold no secret.
function withoutVartime(secretsOf, run) {
  return (input) => {
    const vartime = vi.spyOn(group, 'multiScalarVartime').mockReturnValue(IDENTITY);
    run(input);
    const factors = vartime.mock.calls.flatMap(([terms]) => terms.map(([scalar]) => Buffer.from(scalar)));
    vartime.mockRestore();
    expect(factors).not.toContainEqual(Buffer.from(secretsOf(input)));
  };
}

test('an opening does not show the share', () => {
  const run = (share) => openList({ context: asked.context, share, list });
  expect(
    distinctTraces(
      SCALARS,
      withoutVartime((share) => share, run),
    ),
  ).toBe(1);
});

test('receiving a share does not show the key that decrypts it', () => {
  const dealt = { ...key, dealer: 0, dealing: key.dealings[0] };
  const run = (replica) => receiveShare({ ...dealt, replica, secret: key.keyPairs[replica].secret });
  expect(
    distinctTraces(
      [0, 1, 2, 3],
      withoutVartime((replica) => key.keyPairs[replica].secret, run),
    ),
  ).toBe(1);
});

test('a dealing does not show its polynomial', () => {
  const shareKeys = key.keyPairs.map((pair) => pair.publicKey);
  expect(distinctTraces(SOURCES, (source) => deal({ ...key, dealer: 0, shareKeys }, source))).toBe(1);
});

test("reading the verdicts does not show the requester's secret", () => {
  const openings = open(key, asked, list);
  expect(distinctTraces([asked.secret, ...SCALARS], (secret) => findMatches({ list, secret, openings }))).toBe(1);
});
