import { UnalikeError } from '../../runtime/errors.js';
import { exactValue } from './exact.js';
import { type Game, smallestDictionary } from './game.js';
import { lowerBound } from './lower-bound.js';
import { upperBound } from './upper-bound.js';

/** Bounds this close differ by rounding alone. */
const ROUNDING = 1e-12;

export interface Risk {
  /** The best strategy's chance, or an upper bound on it. */
  readonly probability: number;
  /** A chance that some strategy reaches. */
  readonly lower: number;
  readonly exact: boolean;
}

/** Throws `invalid-argument` where the sites' clusters do not fit into the dictionary. */
export function gameAt(bits: number, rules: Omit<Game, 'dictionary'>): Game {
  const { responders, logins, cluster, honey, queries } = rules;
  const [dictionary, smallest] = [Math.round(2 ** bits), smallestDictionary(rules)];
  if (dictionary < smallest) {
    const needed = Math.ceil(Math.log2(smallest) * 100) / 100;
    const sets = `${responders} responders × ${honey + 1} clusters × ${cluster} words`;
    throw new UnalikeError(
      'invalid-argument',
      `--bits must be at least ${needed}, for the dictionary to hold ${sets}.`,
    );
  }
  return { dictionary, responders, logins, cluster, honey, queries };
}

export function assessRisk(game: Game): Risk {
  const [lower, upper] = [lowerBound(game), upperBound(game)];
  const value = Math.abs(upper - lower) <= upper * ROUNDING ? upper : exactValue(game);
  if (value === undefined) return { probability: upper, lower, exact: false };
  const probability = Math.min(1, value);
  return { probability, lower: probability, exact: true };
}
