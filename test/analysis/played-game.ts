import type { Game } from '../../src/analysis/risk/game.js';

/** What an attacker can do. A strategy sees nothing else. */
interface Table {
  /** The words of the cluster that holds this one, in order, or none. */
  query(word: number): number[];
  login(site: number, word: number): 'won' | 'locked' | 'failed';
}

type Strategy = (game: Game, table: Table) => void;

/** Tries each word at every open site. The sites take turns, and a lock drops the word and its cluster. */
function sweepOver(game: Game, table: Table) {
  const ring = Array.from({ length: game.responders }, (_, site) => ({ site, left: game.logins }));
  return {
    isOver: () => ring.length === 0,
    sweep(cluster: number[]) {
      for (const word of cluster) {
        for (let turns = ring.length; turns > 0; turns--) {
          const { site, left } = ring.shift();
          const outcome = table.login(site, word);
          if (outcome === 'won') ring.length = 0;
          if (outcome !== 'failed') return;
          if (left > 1) ring.push({ site, left: left - 1 });
        }
      }
    },
  };
}

function newWords(game: Game) {
  const shown = new Set<number>();
  let next = 0;
  return {
    shown,
    take() {
      while (shown.has(next)) next++;
      return next < game.dictionary ? next++ : undefined;
    },
  };
}

/** The strategy behind the lower bound. */
export const sweep: Strategy = (game, table) => {
  const [words, ring, found] = [newWords(game), sweepOver(game, table), []];
  for (let left = game.queries; left > 0; left--) {
    const cluster = table.query(words.take());
    for (const word of cluster) words.shown.add(word);
    found.push(cluster);
  }
  for (const cluster of found) ring.sweep(cluster);
  while (!ring.isOver()) ring.sweep([words.take()]);
};

/** Guesses first, and queries the words that failed everywhere: a hit can then only be a real cluster. */
export const guessThenQuery: Strategy = (game, table) => {
  const [words, ring] = [newWords(game), sweepOver(game, table)];
  for (let left = game.queries; left > 0 && !ring.isOver(); left--) {
    const word = words.take();
    ring.sweep([word]);
    const others = table.query(word).filter((each) => each !== word);
    for (const each of others) words.shown.add(each);
    ring.sweep(others);
  }
  while (!ring.isOver()) ring.sweep([words.take()]);
};

/** The share of games that a strategy wins, with its standard error. It enforces the budgets and the locks. */
export function play(game: Game, strategy: Strategy, games: number, seed = 1) {
  const setSize = (game.honey + 1) * game.cluster;
  const hidden = game.responders * setSize;
  // The first words of the deck are the sites' sets, and each set starts with its password.
  const deck = Array.from({ length: game.dictionary }, (_, word) => word);
  const placeOf = [...deck];
  let state = seed;
  const below = (limit) => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return Math.floor((((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32) * limit);
  };
  let wins = 0;
  for (let played = 0; played < games; played++) {
    for (let at = 0; at < hidden; at++) {
      const other = at + below(game.dictionary - at);
      const [word, displaced] = [deck[other], deck[at]];
      deck[at] = word;
      deck[other] = displaced;
      placeOf[word] = at;
      placeOf[displaced] = other;
    }
    const logins = Array(game.responders).fill(game.logins);
    let [queries, won] = [game.queries, false];
    strategy(game, {
      query(word) {
        if (queries-- === 0) throw new Error('The strategy has no query left.');
        const start = placeOf[word] - (placeOf[word] % game.cluster);
        return placeOf[word] < hidden ? deck.slice(start, start + game.cluster).sort((a, b) => a - b) : [];
      },
      login(site, word) {
        if (logins[site]-- === 0) throw new Error('The site is closed.');
        const place = placeOf[word] - site * setSize;
        won ||= place === 0;
        if (place === 0) return 'won';
        if (!(place >= game.cluster && place < setSize)) return 'failed';
        logins[site] = 0;
        return 'locked';
      },
    });
    wins += Number(won);
  }
  const share = wins / games;
  return { share, error: Math.sqrt((share * (1 - share)) / games) };
}
