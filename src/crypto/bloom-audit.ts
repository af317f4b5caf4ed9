import { hashToScalar } from './challenges.js';
import { group } from './default-group.js';
import { checkSetSize, type OwnQuery } from './membership.js';
import { BASE, generators, multiply, timesBase } from './points.js';

/** k: the positions that one digest set in the filter. */
const POSITIONS = 20;
const firstHalves = generators('filter-generator');

/**
 * The audit that release 1 derived from a seed, which its evidence of a false match is checked against. Its membership
 * test was the paper's, with a ciphertext for each of the ℓ = ⌈kn / ln 2⌉ positions of a Bloom filter. With
 * Wⱼ = uVⱼ + G, any m positions decrypt to mG, and 0 < m ≤ ℓ, so no honest responder matched it.
 */
export function bloomAudit(seed: Uint8Array, setSize: number): OwnQuery {
  checkSetSize(setSize);
  const secret = hashToScalar('audit-secret', seed, setSize);
  const length = Math.ceil((POSITIONS * setSize) / Math.LN2);
  const points = group.encode(firstHalves(length).map((point) => group.add(multiply(secret, point), BASE)));
  return { setSize, secret: Buffer.from(secret), requesterKey: group.encode([timesBase(secret)]), points };
}
