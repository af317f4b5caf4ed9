import { shortChallenges } from './challenges.js';
import { group } from './default-group.js';
import type { Point, Scalar, Term } from './group.js';
import type { Part } from './hash.js';
import { IDENTITY } from './points.js';
import { zip } from './rows.js';
import { plus, times } from './scalars.js';

/** The claim that these terms sum to the identity. */
export type Equation = readonly Term[];

/**
 * Checks all the equations with one multi-scalar multiplication, each under its own 128-bit weight, so that errors
 * cancel with probability 2⁻¹²⁸. The weights come from a hash, so that every replica reaches the same verdict:
 * `transcript` must fix every scalar and point in the equations, the prover's responses too.
 */
export function allHoldVartime(equations: readonly Equation[], ...transcript: readonly Part[]): boolean {
  const weights = shortChallenges(equations.length, 'equation-weights', ...transcript);
  const factors = new Map<Point, Scalar>();
  for (const [weight, equation] of zip(weights, equations)) {
    for (const [scalar, point] of equation) {
      const earlier = factors.get(point);
      const factor = times(weight, scalar);
      factors.set(point, earlier ? plus(earlier, factor) : factor);
    }
  }
  return group.equal(group.multiScalarVartime(Array.from(factors, ([point, factor]) => [factor, point])), IDENTITY);
}
