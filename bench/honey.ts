import { fileURLToPath } from 'node:url';
import { dictionary } from '@zxcvbn-ts/language-common';
import { type Draws, seededDraws } from '../src/client/passwords/draws.js';
import { honeyPasswords } from '../src/client/passwords/honey.js';
import { buildLexicon } from '../src/client/passwords/lexicon.js';
import { hash } from '../src/crypto/hash.js';

const HONEY = 4;
const TRIALS = 2000;
const NO_NAMES = { own: [], others: [] };

const ranked = dictionary['passwords-common'];
const plain = dictionary['diceware-common'];

/** Draws from a ranked list as people do, by Zipf's law with the exponent 0.8. */
function zipf(list: readonly string[]): (draws: Draws) => string {
  return (draws) => list[Math.floor((1 + (draws.below(2 ** 30) / 2 ** 30) * ((list.length + 1) ** 0.2 - 1)) ** 5) - 1];
}

/** What a guesser with these lists pays for a password, in bits: its cheapest split into entries and characters. */
function guessingCost(common: readonly string[], words: readonly string[]): (password: string) => number {
  const bits = new Map(words.map((word) => [word, Math.log2(words.length)]));
  for (const [rank, entry] of common.entries()) bits.set(entry, Math.min(Math.log2(rank + 2), bits.get(entry) ?? 99));
  return (password) => {
    const best = [0];
    for (let end = 1; end <= password.length; end++) {
      best[end] = best[end - 1] + Math.log2(/\d/.test(password[end - 1]) ? 10 : 26);
      for (let start = 0; start < end - 2; start++) {
        best[end] = Math.min(best[end], best[start] + 2 + (bits.get(password.slice(start, end)) ?? Infinity));
      }
    }
    return best[password.length];
  };
}

/** The chance that the lowest score is the first one's, with ties broken at random. */
function firstWins(scores: readonly number[]): number {
  const lowest = Math.min(...scores);
  const tied = (score: number) => score - lowest < 1e-9;
  return tied(scores[0]) ? 1 / scores.filter(tied).length : 0;
}

function kindsFrom(common: readonly string[], words: readonly string[]) {
  const word = zipf(common.filter((entry) => /^[a-z]{4,}$/.test(entry)));
  const ending = (draws: Draws) => draws.pick(['1', '123', '1!', `${draws.below(100)}`, `${1970 + draws.below(57)}`]);
  return {
    'common password': zipf(common),
    'common password of 8 or more': zipf(common.filter((entry) => entry.length >= 8)),
    'word and digits': (draws: Draws) => word(draws) + ending(draws),
    'two words and digits': (draws: Draws) => word(draws) + word(draws) + ending(draws),
    'passphrase of three words': (draws: Draws) => [0, 1, 2].map(() => draws.pick(words)).join('-'),
  };
}

const CHARACTERS = `${'abcdefghijklmnopqrstuvwxyz'.repeat(2)}0123456789!#$%&*?@`;
const generated = (draws: Draws) => Array.from({ length: 16 }, () => draws.pick(CHARACTERS)).join('');

/**
 * How often a guesser who sees all d+1 passwords picks the real one. In the `listed` rows the real passwords come from
 * the generator's own lists, which flatters it. In the `unlisted` rows the generator has every second entry, the real
 * passwords come from the others, and the guesser has all.
 */
export async function measureHoney(progress: (text: string) => void) {
  const half = (list: readonly string[], side: number) => list.filter((_, index) => index % 2 === side);
  const cost = guessingCost(ranked, plain);
  const settings = [
    { words: 'listed', own: [ranked, plain], kinds: { ...kindsFrom(ranked, plain), generated } },
    { words: 'unlisted', own: [half(ranked, 0), half(plain, 0)], kinds: kindsFrom(half(ranked, 1), half(plain, 1)) },
  ];
  const rows = [];
  for (const { words, own, kinds } of settings) {
    const [lexicon, ownCost] = [await buildLexicon(own[0], own[1]), guessingCost(own[0], own[1])];
    const guessers = {
      likeliest: cost,
      rarest: (password: string) => -cost(password),
      // Picks the password that his lists explain best and the generator's lists worst.
      informed: (password: string) => cost(password) - ownCost(password),
    };
    for (const [kind, drawReal] of Object.entries(kinds)) {
      progress(`honey: ${kind}, ${words}`);
      const draws = seededDraws(hash('bench-honey', words, kind));
      const sets = Array.from({ length: TRIALS }, () => {
        const real = drawReal(draws);
        return [real, ...honeyPasswords(real, HONEY, NO_NAMES, lexicon, draws)];
      });
      const rateOf = (score: (password: string) => number) =>
        Number((sets.reduce((wins, set) => wins + firstWins(set.map(score)), 0) / TRIALS).toFixed(3));
      rows.push({
        kind,
        words,
        ...Object.fromEntries(Object.entries(guessers).map(([name, score]) => [name, rateOf(score)])),
      });
    }
  }
  return { honey: HONEY, trials: TRIALS, ideal: 1 / (HONEY + 1), rows };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const { rows, ...method } = await measureHoney(console.error);
  console.log(JSON.stringify(method));
  console.table(rows);
}
