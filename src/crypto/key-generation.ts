/**
 * Distributed generation of the mix key. A dealing is: Feldman commitments C₀ … Cₜ₋₁; an ephemeral key E = eG; each
 * replica's share plus a pad hashed from e times its share key; and proofs of knowledge of the logarithms of C₀ and E.
 *
 * The first proof stops a dealer from cancelling the others' keys. The second stops it from reusing an honest dealer's
 * E, so that a complaint, which reveals the complainer's secret times E, would decrypt the honest dealer's share.
 *
 * `threshold` is the number of shares that open an answer: f+1.
 */
import { hashToScalar } from './challenges.js';
import { group } from './default-group.js';
import { POINT_BYTES, type Point, SCALAR_BYTES, type Scalar } from './group.js';
import { hash } from './hash.js';
import { logProofBytes, proveLog, verifyLog } from './log-proof.js';
import { BASE, decodeKey, decodePoint, decodePoints, IDENTITY, multiply, timesBase } from './points.js';
import { at } from './rows.js';
import {
  decodeScalars,
  minus,
  plus,
  type Random,
  randomScalar,
  randomScalars,
  secretScalar,
  sum,
  systemRandom,
} from './scalars.js';
import { isReplicaIndex, publicShareOf, shareOf } from './sharing.js';
import type { Identity } from './signature.js';

interface Round {
  readonly context: Uint8Array;
  readonly dealer: number;
  readonly threshold: number;
}

interface Dealt extends Round {
  readonly dealing: Uint8Array;
}

const PROOF_BYTES = logProofBytes(1);

/** The key to which a replica's shares are encrypted. */
export function shareKeyOf(identity: Identity): { secret: Buffer; publicKey: Buffer } {
  const secret = hashToScalar('share-key', identity.derive('share-key'));
  return { secret: Buffer.from(secret), publicKey: group.encode([timesBase(secret)]) };
}

export function isShareKey(bytes: Uint8Array): boolean {
  return decodeKey(bytes) !== undefined;
}

function isShape(threshold: number, replicas: number): boolean {
  return isReplicaIndex(threshold - 1) && isReplicaIndex(replicas - 1) && threshold <= replicas;
}

function statementOf({ context, dealer, threshold }: Round, proves: 'constant' | 'ephemeral', body: Uint8Array) {
  return hash(`dealing/${proves}`, context, dealer, threshold, body);
}

function padOf({ context, dealer }: Round, replica: number, ephemeral: Point, shared: Point): Scalar {
  return hashToScalar('dealing/pad', context, dealer, replica, group.encode([ephemeral, shared]));
}

export function deal(
  round: Round & { readonly shareKeys: readonly Uint8Array[] },
  random: Random = systemRandom,
): Buffer {
  const keys = round.shareKeys.map(decodeKey);
  if (!isShape(round.threshold, keys.length) || !keys.every((key) => key !== undefined)) {
    throw new RangeError('A dealing needs valid share keys, and a threshold from 1 to their number.');
  }
  const coefficients = randomScalars(round.threshold, random);
  const secret = randomScalar(random);
  const ephemeral = timesBase(secret);
  const body = Buffer.concat([
    group.encode([...coefficients.map(timesBase), ephemeral]),
    ...keys.map((key, replica) =>
      plus(shareOf(coefficients, replica), padOf(round, replica, ephemeral, multiply(secret, key))),
    ),
  ]);
  return Buffer.concat([
    body,
    proveLog(statementOf(round, 'constant', body), at(coefficients, 0), [BASE], random),
    proveLog(statementOf(round, 'ephemeral', body), secret, [BASE], random),
  ]);
}

function decodeDealing(dealing: Uint8Array, threshold: number) {
  const [pointsEnd, bodyEnd] = [(threshold + 1) * POINT_BYTES, dealing.length - 2 * PROOF_BYTES];
  const replicas = (bodyEnd - pointsEnd) / SCALAR_BYTES;
  if (!isShape(threshold, replicas)) return undefined;
  const points = decodePoints(dealing.subarray(0, pointsEnd), threshold + 1);
  const padded = decodeScalars(dealing.subarray(pointsEnd, bodyEnd), replicas);
  if (!points || !padded) return undefined;
  return { commitments: points.slice(0, threshold), ephemeral: at(points, threshold), padded, bodyEnd };
}

type Dealing = NonNullable<ReturnType<typeof decodeDealing>>;

function provenDealing(dealt: Dealt): Dealing | undefined {
  const decoded = decodeDealing(dealt.dealing, dealt.threshold);
  if (!decoded) return undefined;
  const [body, proofs] = [dealt.dealing.subarray(0, decoded.bodyEnd), dealt.dealing.subarray(decoded.bodyEnd)];
  const knows = (proves: 'constant' | 'ephemeral', image: Point, proof: Uint8Array) =>
    verifyLog(statementOf(dealt, proves, body), [{ base: BASE, image }], proof);
  const proven =
    knows('constant', at(decoded.commitments, 0), proofs.subarray(0, PROOF_BYTES)) &&
    knows('ephemeral', decoded.ephemeral, proofs.subarray(PROOF_BYTES));
  return proven ? decoded : undefined;
}

/** All that anyone can check. Only its recipient can tell whether a share is right. */
export function verifyDealing(dealt: Dealt & { readonly replicas: number }): boolean {
  return provenDealing(dealt)?.padded.length === dealt.replicas;
}

/** Undefined if the share does not fit the commitments. */
function decryptShare(round: Round, dealing: Dealing, replica: number, shared: Point): Scalar | undefined {
  const share = minus(at(dealing.padded, replica), padOf(round, replica, dealing.ephemeral, shared));
  return group.equal(timesBase(share), publicShareOf(dealing.commitments, replica)) ? share : undefined;
}

function complaintStatement(dealt: Dealt, replica: number, shareKey: Point, shared: Point): Buffer {
  const { context, dealer, threshold, dealing } = dealt;
  return hash('complaint', context, dealer, threshold, dealing, replica, group.encode([shareKey, shared]));
}

/**
 * The replica's share, or a complaint that lets anyone decrypt it and see that it is wrong. Throws on a dealing that
 * does not verify, since a complaint about one could give away another dealer's share.
 */
export function receiveShare(
  dealt: Dealt & { readonly replica: number; readonly secret: Uint8Array },
  random: Random = systemRandom,
): { share: Buffer } | { complaint: Buffer } {
  const dealing = provenDealing(dealt);
  if (!dealing) throw new RangeError('The dealing does not verify.');
  const secret = secretScalar(dealt.secret);
  const shared = multiply(secret, dealing.ephemeral);
  const share = decryptShare(dealt, dealing, dealt.replica, shared);
  if (share) return { share: Buffer.from(share) };
  const statement = complaintStatement(dealt, dealt.replica, timesBase(secret), shared);
  const proof = proveLog(statement, secret, [BASE, dealing.ephemeral], random);
  return { complaint: Buffer.concat([group.encode([shared]), proof]) };
}

/** Whether the complaint proves that the dealer gave this replica a wrong share. */
export function verifyComplaint(
  dealt: Dealt & { readonly replica: number; readonly shareKey: Uint8Array; readonly complaint: Uint8Array },
): boolean {
  const { replica, complaint } = dealt;
  const dealing = decodeDealing(dealt.dealing, dealt.threshold);
  const [shareKey, shared] = [decodeKey(dealt.shareKey), decodePoint(complaint.subarray(0, POINT_BYTES))];
  if (!dealing?.padded[replica] || !shareKey || !shared) return false;
  const claims = [
    { base: BASE, image: shareKey },
    { base: dealing.ephemeral, image: shared },
  ];
  return (
    verifyLog(complaintStatement(dealt, replica, shareKey, shared), claims, complaint.subarray(POINT_BYTES)) &&
    decryptShare(dealt, dealing, replica, shared) === undefined
  );
}

/** Y and each replica's share times G, from verified dealings. */
export function combineDealings({
  threshold,
  replicas,
  dealings,
}: {
  readonly threshold: number;
  readonly replicas: number;
  readonly dealings: readonly Uint8Array[];
}): { mixKey: Buffer; publicShares: Buffer[] } {
  const decoded = dealings.map((dealing) => decodeDealing(dealing, threshold));
  if (decoded.length === 0 || !decoded.every((dealing) => dealing !== undefined)) {
    throw new RangeError('A key needs one or more verified dealings.');
  }
  const commitments = Array.from({ length: threshold }, (_, degree) =>
    decoded.reduce((total, dealing) => group.add(total, at(dealing.commitments, degree)), IDENTITY),
  );
  return {
    mixKey: group.encode([at(commitments, 0)]),
    publicShares: Array.from({ length: replicas }, (_, replica) => group.encode([publicShareOf(commitments, replica)])),
  };
}

/** A replica's share of Y, from its share of each dealing. */
export function sumShares(shares: readonly Uint8Array[]): Buffer {
  return Buffer.from(sum(shares.map(secretScalar)));
}
