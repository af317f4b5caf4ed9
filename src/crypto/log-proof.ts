/**
 * A proof that the prover knows one x with Pᵢ = xBᵢ for each base Bᵢ: Schnorr's for one base, Chaum and Pedersen's for
 * two. It is Rᵢ = kBᵢ for each base, then z = k + cx, where c is a hash of the statement and the Rᵢ.
 *
 * The statement is a hash that names the proof's purpose, and must fix every base and every image Pᵢ.
 */
import { hashToScalar } from './challenges.js';
import { group } from './default-group.js';
import { allHoldVartime, type Equation } from './equations.js';
import { POINT_BYTES, type Point, SCALAR_BYTES, type Scalar } from './group.js';
import { BASE, decodePoints, multiply, timesBase } from './points.js';
import { at } from './rows.js';
import { decodeScalars, negate, ONE, plus, type Random, times } from './scalars.js';

export interface LogClaim {
  readonly base: Point;
  readonly image: Point;
}

export function logProofBytes(bases: number): number {
  return bases * POINT_BYTES + SCALAR_BYTES;
}

export function proveLog(statement: Uint8Array, secret: Scalar, bases: readonly Point[], random: Random): Buffer {
  // Hedged: even a source that repeats itself gives two statements different nonces.
  const nonce = hashToScalar('log-proof/nonce', secret, statement, random(32));
  const commitments = group.encode(bases.map((base) => (base === BASE ? timesBase(nonce) : multiply(nonce, base))));
  const challenge = hashToScalar('log-proof/challenge', statement, commitments);
  return Buffer.concat([commitments, plus(nonce, times(challenge, secret))]);
}

/** Rᵢ + cPᵢ − zBᵢ = 0 for each claim; undefined if the proof is malformed. */
export function logEquations(
  statement: Uint8Array,
  claims: readonly LogClaim[],
  proof: Uint8Array,
): Equation[] | undefined {
  const encoded = proof.subarray(0, claims.length * POINT_BYTES);
  const commitments = decodePoints(encoded, claims.length);
  const response = decodeScalars(proof.subarray(encoded.length), 1)?.[0];
  if (!commitments || !response) return undefined;
  const challenge = hashToScalar('log-proof/challenge', statement, encoded);
  return claims.map(({ base, image }, index) => [
    [ONE, at(commitments, index)],
    [challenge, image],
    [negate(response), base],
  ]);
}

export function verifyLog(statement: Uint8Array, claims: readonly LogClaim[], proof: Uint8Array): boolean {
  const equations = logEquations(statement, claims, proof);
  return equations !== undefined && allHoldVartime(equations, statement, proof);
}
