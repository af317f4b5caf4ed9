import { createHash } from 'node:crypto';
import { group } from './default-group.js';
import { SCALAR_BYTES, type Scalar } from './group.js';
import { frame, type Part, wideHash } from './hash.js';
import { at, split } from './rows.js';

const SHORT_BYTES = 16;

/** SHAKE256 of the framed parts. */
export function expand(length: number, purpose: string, ...parts: readonly Part[]): Buffer {
  return createHash('shake256', { outputLength: length })
    .update(frame(purpose, ...parts))
    .digest();
}

export function hashToScalar(purpose: string, ...parts: readonly Part[]): Scalar {
  return at(group.reduceScalars(wideHash(purpose, ...parts)), 0);
}

/** Scalars of 128 bits, which match the group's strength at half the cost to multiply by. */
export function shortChallenges(count: number, purpose: string, ...parts: readonly Part[]): Scalar[] {
  return split(expand(count * SHORT_BYTES, purpose, ...parts), SHORT_BYTES).map((bytes) => {
    const scalar = new Uint8Array(SCALAR_BYTES);
    scalar.set(bytes);
    return scalar as Scalar;
  });
}
