import { describe, expect, test } from 'vitest';
import { LONGEST_LIST } from '../../src/crypto/answer-list.js';
import { hex } from '../../src/crypto/bytes.js';
import { group } from '../../src/crypto/default-group.js';
import { hash } from '../../src/crypto/hash.js';
import { proveLog } from '../../src/crypto/log-proof.js';
import { fillSet } from '../../src/crypto/membership.js';
import { BASE } from '../../src/crypto/points.js';
import { split } from '../../src/crypto/rows.js';
import { negate, ONE } from '../../src/crypto/scalars.js';
import { sealAnswer, verifyAnswers } from '../../src/crypto/sealed-answer.js';
import { MOST_SHARES } from '../../src/crypto/sharing.js';
import { MAX_RESPONDERS, MAX_SET_SIZE } from '../../src/protocol/policy.js';
import { MAX_REPLICAS } from '../../src/protocol/roster.js';
import { seededRandom } from './seeded-random.js';
import { ask, gather, generateKey } from './staged-check.js';
import { element, NOT_A_POINT, withElement, withOrderAdded, withPointMoved, withScalarMoved } from './tampering.js';

const random = seededRandom('membership');
const key = generateKey(random);
const digests = (count, source = random) => split(source(32 * count), 32);

test('a set is filled up with fresh digests, and cut at the set size', () => {
  const held = digests(3);
  expect(fillSet(held, 2, random)).toEqual(held.slice(0, 2));
  expect(new Set([...fillSet(held, 5, random), ...fillSet(held, 5, random)].map(hex)).size).toBe(7);
});

describe('a query', () => {
  const digest = random(32);
  const asked = ask(random, key, digest, 2);
  const answer = (query, set = [digest]) => sealAnswer({ ...asked, query, responderKey: digest, digests: set });

  test.each([
    ['the identity as its key', { requesterKey: Buffer.alloc(32) }],
    ['a key that is no point', { requesterKey: NOT_A_POINT }],
    ['a point that is none', { points: withElement(asked.query.points, 1, NOT_A_POINT) }],
    ['no key', { requesterKey: Buffer.alloc(0) }],
    ['a point too few', { points: asked.query.points.subarray(32) }],
    ['a byte too many', { points: Buffer.concat([asked.query.points, Buffer.alloc(1)]) }],
    ['set size 0', { setSize: 0, points: Buffer.alloc(0) }],
    ['a fractional set size', { setSize: 1.99 }],
    ['a set size past the largest', { setSize: MAX_SET_SIZE + 1, points: Buffer.alloc(32 * (MAX_SET_SIZE + 1)) }],
    ['a huge set size', { setSize: 2 ** 32 - 1 }],
  ])('is refused with %s', (_, change) => {
    expect(answer({ ...asked.query, ...change })).toBeUndefined();
  });

  test('made of identities gets an answer that still decodes', () => {
    const sealed = answer({ ...asked.query, points: Buffer.alloc(asked.query.points.length) });
    expect(verifyAnswers({ ...asked, answers: [{ ...sealed, responderKey: digest }] })).toEqual([true]);
  });

  test('is not answered under a mix key that would seal nothing', () => {
    expect(sealAnswer({ ...asked, mixKey: Buffer.alloc(32), responderKey: digest, digests: [] })).toBeUndefined();
  });
});

describe("an answer's proof", () => {
  const asked = ask(random, key, random(32));
  const { answers } = gather(random, asked, [[], [], []]);
  const [first, second, third] = answers;

  test('holds for honest answers, and only for their own query', () => {
    expect(verifyAnswers({ ...asked, answers })).toEqual([true, true, true]);
    expect(verifyAnswers({ ...asked, answers: [] })).toEqual([]);
    expect(verifyAnswers({ context: random(32), answers })).toEqual([false, false, false]);
  });

  test.each([
    ["another's answer and proof", { sealed: first.sealed, proof: first.proof }],
    ["another's answer", { sealed: first.sealed }],
    ...[0, 1, 2].map((index) => [`point ${index} moved`, { sealed: withPointMoved(second.sealed, index) }]),
    ['a moved commitment', { proof: withPointMoved(second.proof, 0) }],
    ['a response that is not canonical', { proof: withOrderAdded(second.proof, 1) }],
    ['a short proof', { proof: element(second.proof, 0) }],
    ['a long proof', { proof: Buffer.concat([second.proof, Buffer.alloc(32)]) }],
    ['two answers in one', { sealed: Buffer.concat([second.sealed, second.sealed]) }],
    ['nothing', { sealed: Buffer.alloc(0), proof: Buffer.alloc(0) }],
  ])('fails with %s, and spoils no other', (_, change) => {
    expect(verifyAnswers({ ...asked, answers: [first, { ...second, ...change }, third] })).toEqual([true, false, true]);
  });

  test('is checked for up to 64 answers, and for none of a longer list', () => {
    const passes = (count) => verifyAnswers({ ...asked, answers: Array(count).fill(first) }).filter(Boolean).length;
    expect([64, 65, 100_000].map(passes)).toEqual([64, 0, 0]);
  });

  test('does not excuse a V or W that is no point', () => {
    const proven = (sealed) => {
      const statement = hash('answer', asked.context, first.responderKey, sealed);
      return { ...first, sealed, proof: proveLog(statement, ONE, [BASE], random) };
    };
    const sealed = group.encode([BASE, BASE, BASE]);
    const all = [sealed, withElement(sealed, 1, NOT_A_POINT), withElement(sealed, 2, NOT_A_POINT)];
    expect(verifyAnswers({ ...asked, answers: all.map(proven) })).toEqual([true, false, false]);
  });

  test('fails in both of two answers whose errors cancel', () => {
    const pair = [
      { ...first, proof: withScalarMoved(first.proof, 1) },
      { ...second, proof: withScalarMoved(second.proof, 1, negate(ONE)) },
    ];
    expect(verifyAnswers({ ...asked, answers: pair })).toEqual([false, false]);
  });
});

test('the cryptography allows all that a roster can ask of it', () => {
  expect(MAX_RESPONDERS).toBeLessThanOrEqual(LONGEST_LIST);
  expect(MAX_REPLICAS).toBeLessThanOrEqual(MOST_SHARES);
});
