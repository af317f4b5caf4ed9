/** Shamir's sharing. The replica at index i of the roster holds the polynomial's value at i + 1. */
import { group } from './default-group.js';
import type { Point, Scalar } from './group.js';
import { IDENTITY } from './points.js';
import { invert, minus, ONE, plus, smallScalar, times, ZERO } from './scalars.js';

/** Bounds the work on one dealing or interpolation. No roster may have more replicas. */
export const MOST_SHARES = 256;

export function isReplicaIndex(replica: number): boolean {
  return Number.isInteger(replica) && replica >= 0 && replica < MOST_SHARES;
}

/** The coefficients start with the constant term. */
export function shareOf(coefficients: readonly Scalar[], replica: number): Scalar {
  const place = smallScalar(replica + 1);
  return coefficients.reduceRight((value, coefficient) => plus(times(value, place), coefficient), ZERO);
}

/** A replica's share times G, from the coefficients times G (Feldman). */
export function publicShareOf(commitments: readonly Point[], replica: number): Point {
  const place = smallScalar(replica + 1);
  return commitments.reduceRight(
    (value, commitment) => group.add(group.multiScalarVartime([[place, value]]), commitment),
    IDENTITY,
  );
}

/** The weights that take these replicas' shares to the secret. Undefined for no replicas, or a repeated one. */
export function lagrangeWeights(replicas: readonly number[]): Scalar[] | undefined {
  if (replicas.length === 0 || !replicas.every(isReplicaIndex)) return undefined;
  if (new Set(replicas).size !== replicas.length) return undefined;
  const places = replicas.map((replica) => smallScalar(replica + 1));
  return places.map((own) => {
    const others = places.filter((place) => place !== own);
    const denominator = others.map((place) => minus(place, own)).reduce(times, ONE);
    return others.reduce(times, invert(denominator));
  });
}
