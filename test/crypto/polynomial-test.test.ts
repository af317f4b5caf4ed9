import { ristretto255 } from '@noble/curves/ed25519.js';
import { bytesToNumberLE } from '@noble/curves/utils.js';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { hashToScalar } from '../../src/crypto/challenges.js';
import { group } from '../../src/crypto/default-group.js';
import { proveForm, verifyForm } from '../../src/crypto/form-proof.js';
import { MAX_SET_SIZE } from '../../src/crypto/membership.js';
import { IDENTITY, multiply } from '../../src/crypto/points.js';
import { auditQuery, evaluate, provedQuery } from '../../src/crypto/polynomial-test.js';
import { powerGenerators } from '../../src/crypto/power-generators.js';
import { split } from '../../src/crypto/rows.js';
import { negate, ONE, plus, powersOf, randomScalar, randomScalars, times, ZERO } from '../../src/crypto/scalars.js';
import { FALSE_PROVERS, queryOf, solvedGuess } from './false-provers.js';
import { seededRandom } from './seeded-random.js';
import { ask, FORM_CONTEXT as context, gather, generateKey, verdicts } from './staged-check.js';
import { NOT_A_POINT, withElement } from './tampering.js';

const random = seededRandom('polynomial');
const key = generateKey(random);
const seeds = (numRuns, check, largest = 12) =>
  fc.assert(
    fc.property(fc.nat(), fc.integer({ min: 1, max: largest }), (seed, setSize) => {
      check(seededRandom(seed), setSize);
    }),
    { seed: 2, numRuns },
  );
const digests = (source, count) => split(source(32 * count), 32);

describe('an answer', () => {
  test("is a match exactly when the digest is among the set's first n", () => {
    seeds(25, (source, setSize) => {
      const [digest, others] = [source(32), digests(source, setSize)];
      const asked = ask(source, key, digest, setSize);
      const sets = [[], others, [digest], others.with(-1, digest), [...others, digest], [digest, digest]];
      const { list } = gather(source, asked, sets);
      expect(verdicts(key, asked, list)).toEqual([false, false, true, true, false, true]);
    });
  });

  test('is right at the largest set size', () => {
    const [digest, others] = [random(32), digests(random, MAX_SET_SIZE)];
    const asked = ask(random, key, digest, MAX_SET_SIZE);
    expect(verifyForm(asked.query, context, asked.formProof)).toBe(true);
    expect(verdicts(key, asked, gather(random, asked, [others, others.with(-1, digest)]).list)).toEqual([false, true]);
  });

  test('opens to z·Π(x − dⱼ)·G, as @noble/curves works it out', () => {
    const { Point } = ristretto255;
    const guess = (digest) => bytesToNumberLE(hashToScalar('guess', digest));
    seeds(15, (source, setSize) => {
      const [digest, set, seed] = [source(32), digests(source, setSize), source(8).toString('hex')];
      const { query, secret } = ask(source, key, digest, setSize);
      const { first, second } = evaluate(query, set, seededRandom(seed));
      const [v, w] = split(group.encode([first, group.multiScalar(second)]), 32).map((each) => Point.fromBytes(each));
      const z = bytesToNumberLE(randomScalar(seededRandom(seed)));
      const value = set.reduce((product, each) => Point.Fn.create(product * (guess(digest) - guess(each))), z);
      expect(w.subtract(v.multiply(bytesToNumberLE(secret))).equals(Point.BASE.multiply(value))).toBe(true);
    });
  });

  test('to an audit is no match, even where the seed is a digest in the set', () => {
    seeds(10, (source, setSize) => {
      const seed = source(32);
      const { secret, ...query } = auditQuery(seed, setSize);
      const asked = { ...ask(source, key, seed), query, secret };
      expect(verdicts(key, asked, gather(source, asked, [[seed], []]).list)).toEqual([false, false]);
    });
  });
});

test('one seed gives the same query again for one guess, and an unrelated one for any other', () => {
  seeds(10, (source, setSize) => {
    const input = { seed: source(32), digest: source(32), setSize, context };
    const keyFor = (change) => provedQuery({ ...input, ...change }, source).requesterKey.toString('hex');
    expect(provedQuery(input, source).points).toEqual(provedQuery(input, source).points);
    const changes = [{}, { seed: source(32) }, { digest: source(32) }, { context: source(32) }, { setSize: 13 }];
    expect(new Set(changes.map(keyFor)).size).toBe(changes.length);
  });
});

describe('the proof of form', () => {
  test('holds for an honest query, in 128 bytes, and only for that query and context', () => {
    seeds(25, (source, setSize) => {
      const { query, formProof } = ask(source, key, source(32), setSize);
      const other = ask(source, key, source(32), setSize);
      const place = source(1)[0] % setSize;
      const moved = withElement(query.points, place, split(other.query.points, 32)[place]);
      expect([formProof.length, verifyForm(query, context, formProof)]).toEqual([128, true]);
      const spoiled = [
        [query, other.context, formProof],
        [query, context, other.formProof],
        [query, context, formProof.subarray(32)],
        [{ ...query, points: moved }, context, formProof],
        [{ ...query, points: withElement(query.points, place, NOT_A_POINT) }, context, formProof],
        [{ ...query, requesterKey: other.requesterKey }, context, formProof],
        [{ ...query, setSize: setSize + 1 }, context, formProof],
        ...[0, 1, 2, 3].map((at) => [query, context, withElement(formProof, at, randomScalar(source))]),
      ];
      expect(spoiled.map((claim) => verifyForm(...claim))).not.toContain(true);
    });
  });

  test('is refused for the identity as U, though the equations hold', () => {
    const x = randomScalar(random);
    const proved = (u) => {
      const query = queryOf(u, powersOf(x, 3));
      return verifyForm(query, context, proveForm(query, context, u, x, random));
    };
    expect([proved(ONE), proved(ZERO)]).toEqual([true, false]);
  });

  test.each(Object.entries(FALSE_PROVERS))('is refused from a prover that %s', (_name, prove) => {
    seeds(15, (source, size) => {
      const [u, x] = randomScalars(2, source);
      const powers = powersOf(x, size + 1);
      const place = source(1)[0] % powers.length;
      for (const plaintexts of [randomScalars(size + 1, source), powers.with(place, plus(powers[place], ONE))]) {
        const query = queryOf(u, plaintexts);
        expect(verifyForm(query, context, prove(query, context, u, plaintexts, source))).toBe(false);
      }
    });
  });

  test('needs its equation for W₁: an x that was solved for satisfies the folded one for any query', () => {
    const [u, plaintexts] = [randomScalar(random), randomScalars(5, random)];
    const query = queryOf(u, plaintexts);
    const { weights, x } = solvedGuess(query, context, plaintexts);
    const [v, w] = [powerGenerators(5), group.decode(query.points)];
    const errors = weights.map((weight, at) =>
      multiply(
        weight,
        group.multiScalar([
          [u, v[at + 1]],
          [x, w[at]],
          [negate(times(x, u)), v[at]],
          [negate(ONE), w[at + 1]],
        ]),
      ),
    );
    expect(group.equal(errors.reduce(group.add), IDENTITY)).toBe(true);
  });
});
