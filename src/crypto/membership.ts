/**
 * The private membership test: does a responder's set hold the requester's digest? A query is U = uG and the second
 * halves Wⱼ of ElGamal ciphertexts whose first halves Vⱼ are fixed public points. The responder combines them into one
 * ciphertext (V, W), and W − uV is the identity exactly on a match.
 */
import type { Point, Term } from './group.js';
import { split } from './rows.js';
import type { Random } from './scalars.js';

export const DIGEST_BYTES = 32;
/** Bounds the work and the tables of one query. No policy may allow more. */
export const MAX_SET_SIZE = 128;

export interface Query {
  readonly setSize: number;
  /** U */
  readonly requesterKey: Uint8Array;
  /** Each Wⱼ. */
  readonly points: Uint8Array;
}

/** A query and its secret u. */
export interface OwnQuery extends Query {
  readonly secret: Buffer;
  readonly requesterKey: Buffer;
  readonly points: Buffer;
}

/** (V, W) before it is re-randomized. W is left as terms, so that sealing can add its own to the same sum. */
export interface Evaluation {
  /** U */
  readonly key: Point;
  readonly first: Point;
  readonly second: readonly Term[];
}

export function isSetSize(setSize: number): boolean {
  return Number.isInteger(setSize) && setSize >= 1 && setSize <= MAX_SET_SIZE;
}

export function checkSetSize(setSize: number): void {
  if (!isSetSize(setSize)) throw new RangeError(`A set size is a whole number from 1 to ${MAX_SET_SIZE}.`);
}

export function checkDigest(digest: Uint8Array): void {
  if (digest.length !== DIGEST_BYTES) throw new RangeError(`A digest is ${DIGEST_BYTES} bytes.`);
}

/**
 * Exactly `setSize` digests: the first of those given, then random ones. So neither the work nor the answer shows how
 * many digests a site holds, or whether it holds any.
 */
export function fillSet(digests: readonly Uint8Array[], setSize: number, random: Random): Uint8Array[] {
  return split(random(setSize * DIGEST_BYTES), DIGEST_BYTES).map((filler, index) => digests[index] ?? filler);
}
