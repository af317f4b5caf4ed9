/** All of a shuffle and its proof that needs neither the list nor U. The letters are those of shuffle-proof.ts. */
import { LONGEST_LIST } from './answer-list.js';
import { group } from './default-group.js';
import { POINT_BYTES, type Point, type Scalar, type Table } from './group.js';
import { generators, mixKeyTable, timesBase } from './points.js';
import { at, zip } from './rows.js';
import { type Random, randomScalar, randomScalars, systemRandom } from './scalars.js';

/** H₀, H₁, … */
export const shuffleGenerators = generators('shuffle-generator');

/** A random scalar, and that scalar times G. */
export interface Blind {
  readonly scalar: Scalar;
  readonly point: Point;
}

/** φ(s, r), but for the term rU. */
export interface Mask {
  readonly s: Blind;
  readonly r: Blind;
  readonly sY: Point;
}

/** Secret, and good for one shuffle: two proofs from one plan give its permutation away. */
export interface ShufflePlan {
  readonly mixKey: Buffer;
  /** Output i comes from input π(i). */
  readonly permutation: Uint32Array;
  readonly masks: readonly Mask[];
  /** Each aᵢ, and the encodings of c_π(i) = aᵢG + Hᵢ in the order of the input. */
  readonly openers: readonly Scalar[];
  readonly commitments: Buffer;
  /** The part in G of each link dᵢ, and of the first message for that link's equation. */
  readonly links: readonly Blind[];
  readonly linkNonces: readonly Blind[];
  /** The nonces for α, β, γ, each x′ᵢ, and (σ, ρ). The point of `gamma` includes the terms in Hᵢ. */
  readonly alpha: Blind;
  readonly beta: Blind;
  readonly gamma: Blind;
  readonly challengeNonces: readonly Scalar[];
  readonly maskNonce: Mask;
  spent: boolean;
}

function blindOf(scalar: Scalar): Blind {
  return { scalar, point: timesBase(scalar) };
}

function randomMask(mixTable: Table, random: Random): Mask {
  const scalars = randomScalars(2, random);
  const [s, r] = [blindOf(at(scalars, 0)), blindOf(at(scalars, 1))];
  return { s, r, sY: group.multiplyFixed(s.scalar, mixTable) };
}

/** Undefined if the key does not decode, or no list may have this length. */
export function planShuffle(
  mixKey: Uint8Array,
  length: number,
  random: Random = systemRandom,
): ShufflePlan | undefined {
  const mixTable = mixKeyTable(mixKey);
  if (!mixTable || !Number.isInteger(length) || length < 1 || length > LONGEST_LIST) return undefined;
  const bases = shuffleGenerators(length + 1).slice(1);
  // The ranks of random keys are a uniform permutation unless two keys tie, which has probability under 2⁻⁵³.
  const permutation = group.ranks(random(8 * length));
  const openers = randomScalars(length, random);
  const committed = group.encode(zip(openers, bases).map(([opener, base]) => group.add(timesBase(opener), base)));
  const challengeNonces = randomScalars(length, random);
  const gamma = blindOf(randomScalar(random));
  return {
    mixKey: Buffer.from(mixKey),
    permutation,
    masks: bases.map(() => randomMask(mixTable, random)),
    openers,
    commitments: group.scatterEncodings(new Uint8Array(length * POINT_BYTES), permutation, committed),
    links: randomScalars(length, random).map(blindOf),
    linkNonces: randomScalars(length, random).map(blindOf),
    alpha: blindOf(randomScalar(random)),
    beta: blindOf(randomScalar(random)),
    gamma: { scalar: gamma.scalar, point: group.add(gamma.point, group.multiScalar(zip(challengeNonces, bases))) },
    challengeNonces,
    maskNonce: randomMask(mixTable, random),
    spent: false,
  };
}
