/**
 * The private membership test. A query is U = uG and, for each position j of the filter, an ElGamal ciphertext
 * (Vⱼ, Wⱼ) whose first half is a fixed public point. Wⱼ − uVⱼ is the identity except at the candidate's positions.
 */
import { hashToScalar } from './challenges.js';
import { group } from './default-group.js';
import { fillSet, filterLength, isSetSize, LARGEST_SET, POSITIONS, positionsOf } from './filter.js';
import { type Point, type Scalar, type Table, WIDE_BYTES } from './group.js';
import { BASE, decodeKey, decodePoints, generators, timesBase } from './points.js';
import { type Random, randomScalar, systemRandom } from './scalars.js';

export { DIGEST_BYTES, filterLength } from './filter.js';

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

// Up to the default set size the faster tables take 7.1 MB; the smaller ones beyond it add at most 5.2 MB.
const FAST_POSITIONS = filterLength(40);

const firstHalves = generators('filter-generator');
const tables: Table[] = [];

/** uVⱼ for each position. */
function blankPositions(secret: Scalar, setSize: number): Point[] {
  if (!isSetSize(setSize)) throw new RangeError(`A set size is a whole number from 1 to ${LARGEST_SET}.`);
  return firstHalves(filterLength(setSize)).map((point, position) => {
    tables[position] ??= group.table(point, position < FAST_POSITIONS ? 'medium' : 'small');
    return group.multiplyFixed(secret, tables[position]);
  });
}

function ownQuery(setSize: number, secret: Scalar, points: readonly Point[]): OwnQuery {
  const requesterKey = group.encode([timesBase(secret)]);
  return { setSize, secret: Buffer.from(secret), requesterKey, points: group.encode(points) };
}

/** All of a query that does not depend on the password. */
export function prepareQuery(setSize: number, random: Random = systemRandom): OwnQuery {
  const secret = randomScalar(random);
  return ownQuery(setSize, secret, blankPositions(secret, setSize));
}

/**
 * The points to send: the prepared ones, with random points at the digest's positions.
 * Finish a prepared query only once. Two results differ exactly at their digests' positions.
 */
export function finishQuery(prepared: Query, digest: Uint8Array, random: Random = systemRandom): Buffer {
  const positions = positionsOf([digest], prepared.requesterKey, prepared.setSize);
  const noise = group.encode(group.derive(random(POSITIONS * WIDE_BYTES)));
  return group.scatterEncodings(prepared.points, positions, noise);
}

/**
 * A query that no honest responder matches: Wⱼ = uVⱼ + G. Any m positions decrypt to mG, and 0 < m ≤ ℓ, whatever the
 * seed. Without the seed the uVⱼ look random (decisional Diffie-Hellman), here as in a real query.
 */
export function auditQuery(seed: Uint8Array, setSize: number): OwnQuery {
  const secret = hashToScalar('audit-secret', seed, setSize);
  const points = blankPositions(secret, setSize).map((point) => group.add(point, BASE));
  return ownQuery(setSize, secret, points);
}

function decodeQuery({ setSize, requesterKey, points }: Query) {
  const key = isSetSize(setSize) ? decodeKey(requesterKey) : undefined;
  const secondHalves = key && decodePoints(points, filterLength(setSize));
  return key && secondHalves && { key, secondHalves };
}

export function queryDecodes(query: Query): boolean {
  return decodeQuery(query) !== undefined;
}

/**
 * U, and the sums of the Vⱼ and of the Wⱼ over the positions that the digests leave empty. The sums give the filter
 * away until they are blinded. Undefined if any point does not decode, whether or not the sums would use it.
 */
export function sumEmptyPositions(query: Query, digests: readonly Uint8Array[], random: Random) {
  const decoded = decodeQuery(query);
  if (!decoded) return undefined;
  const { setSize, requesterKey } = query;
  const length = filterLength(setSize);
  const filter = group.maskOf(length, positionsOf(fillSet(digests, setSize, random), requesterKey, setSize));
  return {
    key: decoded.key,
    first: group.maskedSum(firstHalves(length), filter),
    second: group.maskedSum(decoded.secondHalves, filter),
  };
}
