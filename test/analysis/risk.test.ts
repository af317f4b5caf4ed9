import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { assessRisk, gameAt } from '../../src/analysis/risk/assessment.js';
import { exactValue } from '../../src/analysis/risk/exact.js';
import { smallestDictionary } from '../../src/analysis/risk/game.js';
import { lowerBound } from '../../src/analysis/risk/lower-bound.js';
import { upperBound } from '../../src/analysis/risk/upper-bound.js';
import { bruteForce } from './brute-force.js';
import { guessThenQuery, play, sweep } from './played-game.js';
import { published } from './published.js';

const ROUNDING = 1 + 1e-9;
const COLUMNS = '%i words, %i sites, %i logins, clusters of %i, %i honey, %i queries';

function gameOf(...[dictionary, responders, logins, cluster, honey, queries]: number[]) {
  return { dictionary, responders, logins, cluster, honey, queries };
}

function expectBetweenBounds(game, value) {
  expect(lowerBound(game)).toBeLessThanOrEqual(value * ROUNDING);
  expect(value).toBeLessThanOrEqual(upperBound(game) * ROUNDING);
}

/** Games whose dictionary is 1 to 1,000 times the smallest. */
function games(most) {
  const upTo = (min, key) => fc.integer({ min, max: most[key] });
  const rules = fc.record({
    responders: upTo(1, 'responders'),
    logins: upTo(1, 'logins'),
    cluster: upTo(1, 'cluster'),
    honey: upTo(0, 'honey'),
    queries: upTo(0, 'queries'),
  });
  return fc.tuple(rules, fc.nat(30)).map(([rule, tenths]) => ({
    ...rule,
    dictionary: Math.round(smallestDictionary(rule) * 10 ** (tenths / 10)),
  }));
}

describe('against brute force', () => {
  test.each([
    [4, 2, 2, 1, 1, 1],
    [7, 2, 2, 1, 1, 2],
    [6, 3, 1, 1, 1, 2],
    [5, 3, 2, 1, 0, 1],
    [8, 2, 2, 2, 1, 0],
    [12, 2, 1, 1, 1, 1],
  ])(`the exact value is the same: ${COLUMNS}`, (...numbers) => {
    const game = gameOf(...numbers);
    const value = bruteForce(game);
    expect(exactValue(game)).toBeCloseTo(value, 12);
    expectBetweenBounds(game, value);
  });

  test.each([
    [8, 2, 2, 2, 1, 1],
    [14, 1, 3, 2, 1, 2],
    [10, 1, 3, 3, 1, 1],
    [12, 2, 2, 2, 0, 1],
    [14, 2, 1, 2, 0, 2],
    [8, 2, 2, 3, 0, 1],
  ])(`the bounds enclose a game with no exact solution: ${COLUMNS}`, (...numbers) => {
    const game = gameOf(...numbers);
    expect(assessRisk(game)).toEqual({ probability: upperBound(game), lower: lowerBound(game), exact: false });
    expectBetweenBounds(game, bruteForce(game));
  });
});

describe('the bounds', () => {
  test.each([
    ['clusters of one', { responders: 3, logins: 2, cluster: 1, honey: 5, queries: 3 }],
    ['no queries', { responders: 3, logins: 3, cluster: 6, honey: 4, queries: 0 }],
  ])('enclose the exact value with %s', (_, most) => {
    const property = fc.property(games(most), (game) => expectBetweenBounds(game, exactValue(game)));
    fc.assert(property, { seed: 10, numRuns: 80 });
  });

  test('are ordered chances in any game', () => {
    const property = fc.property(games({ responders: 16, logins: 12, cluster: 12, honey: 9, queries: 20 }), (game) => {
      expect(lowerBound(game)).toBeGreaterThan(0);
      expectBetweenBounds(game, Math.min(1, upperBound(game)));
    });
    fc.assert(property, { seed: 10, numRuns: 500 });
  });

  test('keep their precision at 128 bits, where each login and query adds its own chance', () => {
    const { probability, exact } = assessRisk(gameAt(128, gameOf(0, 26, 10, 8, 4, 6)));
    expect(probability * 2 ** 128).toBeCloseTo(26 * (10 + 6 * 8), 6);
    expect(exact).toBe(true);
  });

  test('stand in for the exact value when it has too many states', () => {
    const game = gameOf(1024, 3, 4, 1, 4, 6);
    expect(assessRisk(game)).toEqual({ probability: upperBound(game), lower: lowerBound(game), exact: false });
  });
});

describe('in played games', () => {
  test.each([
    [128, 3, 3, 1, 4, 9],
    [256, 3, 3, 4, 4, 6],
    [512, 6, 9, 4, 4, 9],
    [256, 9, 3, 1, 4, 0],
  ])(`the sweep wins as often as the lower bound says: ${COLUMNS}`, (...numbers) => {
    const game = gameOf(...numbers);
    const { share, error } = play(game, sweep, 40_000);
    expect(Math.abs(share - lowerBound(game))).toBeLessThan(4 * error);
  });

  test('querying words that have failed stays under the upper bound', () => {
    const game = gameOf(512, 4, 20, 16, 4, 4);
    const { share, error } = play(game, guessThenQuery, 20_000);
    expect(share).toBeGreaterThan(upperBound({ ...game, queries: 0 }));
    expect(share).toBeLessThan(upperBound(game) + 4 * error);
  });

  test('the sweep beats the published optimum', () => {
    const curve = published.riskByBits.find((each) => each.responders === 3 && each.queries === 9);
    const { share, error } = play(gameAt(10, curve), sweep, 100_000);
    expect(share - 8 * error).toBeGreaterThan(new Map(curve.points).get(10));
  });
});

describe('the published games', () => {
  const from12Bits = published.riskByBits.flatMap((curve) =>
    curve.points.filter(([bits]) => bits >= 12).map(([bits, chance]) => ({ game: gameAt(bits, curve), chance })),
  );

  test('have bounds within 2% of each other from 12 bits up', () => {
    expect(from12Bits.length).toBeGreaterThan(100);
    for (const { game } of from12Bits) expect(upperBound(game) / lowerBound(game)).toBeLessThan(1.02);
  });

  test('with no queries are matched within 2% from 12 bits up', () => {
    const points = from12Bits.filter(({ game }) => game.queries === 0);
    expect(points.length).toBeGreaterThan(30);
    for (const { game, chance } of points) {
      for (const bound of [lowerBound, upperBound]) expect(Math.abs(bound(game) / chance - 1)).toBeLessThan(0.02);
    }
  });

  test("with queries follow a model that draws a cluster's site afresh at each site tried", () => {
    for (const { responders, logins, cluster, honey, queries, points } of published.riskByBits) {
      if (queries === 0) continue;
      const reach = Math.min(logins, cluster);
      const goesOn = 1 - 1 / responders + (1 - reach / cluster) / (responders * (honey + 1));
      const perQuery = (reach * (1 - goesOn ** responders)) / (1 - goesOn);
      // Chance × dictionary, extrapolated from two sizes to an endless one.
      const scaled = (bits) => new Map(points).get(bits) * 2 ** bits;
      const limit = 2 * scaled(13) - scaled(12);
      expect(limit / (responders * logins + queries * perQuery)).toBeCloseTo(1, 2);
    }
  });
});
