import { lineChart, type Point, type Series } from '../line-chart.js';
import { counted, oneIn, significant } from '../wording.js';
import type { Risk } from './assessment.js';
import { type Game, smallestDictionary } from './game.js';
import { lowerBound } from './lower-bound.js';
import { upperBound } from './upper-bound.js';

const CHART_BITS = 12;
const UPPER_POINTS = 24;
/** The lower bound is the slower one. */
const LOWER_POINTS = 8;

const queriesText = (count: number) => counted(count, 'query', 'queries');

function precisionText({ probability, lower, exact }: Risk): string {
  if (exact) return 'exact';
  const gap = significant(100 * (probability / lower - 1), 2);
  return `an upper bound, ${gap}% above the ${significant(lower, 4)} that a known strategy reaches`;
}

export function riskText(game: Game, risk: Risk, withoutQueries: Risk): string {
  const { probability, exact } = risk;
  const words = game.dictionary < 1e15 ? game.dictionary.toLocaleString('en-US') : game.dictionary.toExponential(2);
  const comparison = [
    `No queries   ${withoutQueries.exact ? '' : 'at most '}${significant(withoutQueries.probability, 4)}`,
    `Effect       the queries multiply that figure by ${(probability / withoutQueries.probability).toFixed(2)}`,
  ];
  return [
    `Probability  ${exact ? '' : 'at most '}${significant(probability, 4)} (${oneIn(probability)})`,
    `Precision    ${precisionText(risk)}`,
    ...(game.queries > 0 ? comparison : []),
    '',
    `This is the best chance of logging in as one user at any of ${counted(game.responders, 'site')}. The attacker knows that`,
    `each password is one of ${words} equally likely words, and has ${queriesText(game.queries)} and`,
    `${counted(game.logins, 'login')} at each site. A login with a honey password locks that site.`,
  ].join('\n');
}

export function standingText(queries: number, probability: number): string {
  return `With a standing consent's whole budget of ${queriesText(queries)} instead, the chance is at most ${significant(probability, 4)}.`;
}

/** Both bounds against entropy, with the game's queries and with none. */
export function riskChart(game: Game, risk: Risk): string {
  const bits = Math.log2(game.dictionary);
  const from = Math.max(Math.log2(smallestDictionary(game)), bits - CHART_BITS);
  const to = Math.max(from + CHART_BITS, Math.ceil(bits) + 4);
  const curve = (bound: (game: Game) => number, queries: number, count: number) =>
    Array.from({ length: count + 1 }, (_, step): Point => {
      // The points lie closer together at few bits, where the curves bend.
      const dictionary = Math.round(2 ** (from + (to - from) * (step / count) ** 2));
      return [Math.log2(dictionary), bound({ ...game, dictionary, queries })];
    });
  const budgets = [...new Set([game.queries, 0])];
  const series = budgets.flatMap((queries, colour): Series[] => [
    { name: `${queriesText(queries)}: at most`, points: curve(upperBound, queries, UPPER_POINTS), colour },
    {
      name: `${queriesText(queries)}: at least`,
      points: curve(lowerBound, queries, LOWER_POINTS),
      colour,
      style: 'dashed',
    },
  ]);
  const { responders, logins, cluster, honey } = game;
  return lineChart({
    title: "An attacker's best chance of getting into any account",
    subtitle: `${counted(responders, 'site')}, ${counted(logins, 'login')} at each, clusters of ${cluster}, ${counted(honey, 'honey password')}`,
    x: { label: 'Entropy of each password, to the attacker (bits)' },
    y: { label: 'Chance of success', log: true },
    series: [
      ...series,
      {
        name: `${significant(bits)} bits: ${significant(risk.probability)}`,
        points: [[bits, risk.probability]],
        style: 'dots',
        colour: 6,
      },
    ],
  });
}
