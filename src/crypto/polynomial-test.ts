/**
 * The membership test. A query encrypts the powers of one guess x, as Wᵢ = uVᵢ + xⁱG for i = 1 … n, and proves
 * that it does. The responder evaluates z·Π(X − dⱼ) = ΣcᵢXⁱ on them, for its digests dⱼ and a random z, so that
 * W − uV = z·Π(x − dⱼ)·G: the identity on a match, and otherwise a uniform point that says nothing more.
 */
import { hashToScalar } from './challenges.js';
import { group } from './default-group.js';
import { proveForm } from './form-proof.js';
import type { Scalar } from './group.js';
import {
  checkDigest,
  checkSetSize,
  type Evaluation,
  fillSet,
  isSetSize,
  type OwnQuery,
  type Query,
} from './membership.js';
import { BASE, decodeKey, decodePoints, timesBase } from './points.js';
import { powerTables } from './power-generators.js';
import { zip } from './rows.js';
import { powersOf, type Random, randomScalar } from './scalars.js';

function guessOf(digest: Uint8Array): Scalar {
  checkDigest(digest);
  return hashToScalar('guess', digest);
}

function encryptPowers(secret: Scalar, guess: Scalar, setSize: number): OwnQuery {
  checkSetSize(setSize);
  const points = group.encode(
    zip(powersOf(guess, setSize), powerTables(setSize)).map(([power, table]) =>
      group.add(group.multiplyFixed(secret, table), timesBase(power)),
    ),
  );
  return { setSize, secret: Buffer.from(secret), requesterKey: group.encode([timesBase(secret)]), points };
}

export interface QueryInput {
  /** Random and secret. */
  readonly seed: Uint8Array;
  readonly digest: Uint8Array;
  readonly setSize: number;
  /** What the proof binds. */
  readonly context: Uint8Array;
}

/**
 * The query for a digest, and the proof that it tests one. Two queries under one secret would differ by xG − x′G, and
 * so allow guessing offline. The secret therefore follows from the digest as well as from the seed.
 */
export function provedQuery(
  { seed, digest, setSize, context }: QueryInput,
  random: Random,
): OwnQuery & { proof: Buffer } {
  const [secret, guess] = [hashToScalar('query-key', seed, context, digest, setSize), guessOf(digest)];
  const query = encryptPowers(secret, guess, setSize);
  return { ...query, proof: proveForm(query, context, secret, guess, random) };
}

/** An ordinary query. No digest is hashed under its guess's label, so no seed makes it a guess at a password. */
export function auditQuery(seed: Uint8Array, setSize: number): OwnQuery {
  return encryptPowers(hashToScalar('audit-key', seed, setSize), hashToScalar('audit-guess', seed, setSize), setSize);
}

/** Only the first `setSize` digests count. Undefined if a point does not decode. */
export function evaluate(query: Query, digests: readonly Uint8Array[], random: Random): Evaluation | undefined {
  const { setSize, requesterKey, points } = query;
  const key = isSetSize(setSize) ? decodeKey(requesterKey) : undefined;
  const powers = key && decodePoints(points, setSize);
  if (!key || !powers) return undefined;
  const coefficients = group.expandRoots(randomScalar(random), fillSet(digests, setSize, random).map(guessOf));
  // V₀ is the identity, and W₀ is G.
  return {
    key,
    first: group.multiScalarFixed(zip(coefficients.slice(1), powerTables(setSize))),
    second: zip(coefficients, [BASE, ...powers]),
  };
}
