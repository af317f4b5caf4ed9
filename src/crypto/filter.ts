/** The Bloom filter under the membership test. Positions and masks are secret, and only the group reads them. */
import { expand } from './challenges.js';
import { group } from './default-group.js';
import { split } from './rows.js';
import type { Random } from './scalars.js';

export const DIGEST_BYTES = 32;
/** k: the positions of one digest. */
export const POSITIONS = 20;
/** Bounds the work and the tables of one query. No policy may allow more. */
export const LARGEST_SET = 128;

export function isSetSize(setSize: number): boolean {
  return Number.isInteger(setSize) && setSize >= 1 && setSize <= LARGEST_SET;
}

/** ℓ = ⌈kn / ln 2⌉, which is more than kn: a filter always has an empty position. */
export function filterLength(setSize: number, positions = POSITIONS): number {
  return Math.ceil((positions * setSize) / Math.LN2);
}

/** The k positions of each digest. They depend on U, so a false match does not repeat in the next query. */
export function positionsOf(
  digests: readonly Uint8Array[],
  requesterKey: Uint8Array,
  setSize: number,
  positions = POSITIONS,
): Uint32Array {
  const words = digests.map((digest) => {
    if (digest.length !== DIGEST_BYTES) throw new RangeError(`A digest is ${DIGEST_BYTES} bytes.`);
    return expand(4 * positions, 'filter-positions', requesterKey, digest);
  });
  return group.indexesBelow(filterLength(setSize, positions), Buffer.concat(words));
}

/**
 * Exactly `setSize` digests: the first of those given, then random ones. So neither the work on a filter nor how full
 * it is shows how many digests a site holds, or whether it holds any.
 */
export function fillSet(digests: readonly Uint8Array[], setSize: number, random: Random): Uint8Array[] {
  return split(random(setSize * DIGEST_BYTES), DIGEST_BYTES).map((filler, index) => digests[index] ?? filler);
}
