import type { Game } from '../../src/analysis/risk/game.js';

/** For each word, the cluster that holds it or -1; and each site's password. A site's first cluster is its real one. */
interface Layout {
  readonly clusterOf: number[];
  readonly passwords: number[];
}

function subsets(words: number[], size: number): number[][] {
  if (size === 0) return [[]];
  return words.flatMap((word, at) => subsets(words.slice(at + 1), size - 1).map((rest) => [word, ...rest]));
}

function everyLayout({ dictionary, responders, honey, cluster }: Game): Layout[] {
  let layouts: Layout[] = [{ clusterOf: Array(dictionary).fill(-1), passwords: [] }];
  for (let id = 0; id < responders * (honey + 1); id++) {
    layouts = layouts.flatMap(({ clusterOf, passwords }) => {
      const free = [...clusterOf.keys()].filter((word) => clusterOf[word] < 0);
      return subsets(free, cluster).flatMap((words) => {
        const placed = clusterOf.map((held, word) => (words.includes(word) ? id : held));
        if (id % (honey + 1) > 0) return [{ clusterOf: placed, passwords }];
        return words.map((password) => ({ clusterOf: placed, passwords: [...passwords, password] }));
      });
    });
  }
  return layouts;
}

/**
 * The best strategy's chance, from the rules alone: it lists every layout, and tries every move on the layouts that
 * fit what has been seen. Its one shortcut is to try only the first of the words that nothing is known about.
 */
export function bruteForce(game: Game): number {
  const known = new Map<string, number>();
  const words = [...Array(game.dictionary).keys()];

  function wins(layouts: Layout[], logins: number[], queries: number, touched: number[], seen: string[]): number {
    if (layouts.length === 0 || logins.every((left) => left === 0)) return 0;
    const key = seen.toSorted().join(' ');
    if (known.has(key)) return known.get(key);
    let best = 0;
    for (const word of [...new Set([...touched, words.find((each) => !touched.includes(each)) ?? 0])]) {
      if (queries > 0) {
        const outcomes = new Map<number, Layout[]>();
        for (const layout of layouts) {
          const id = layout.clusterOf[word];
          const shown = id < 0 ? 0 : layout.clusterOf.reduce((bits, held, at) => bits | (Number(held === id) << at), 0);
          if (!outcomes.get(shown)?.push(layout)) outcomes.set(shown, [layout]);
        }
        let total = 0;
        for (const [shown, rest] of outcomes) {
          const learnt = [...touched, word, ...words.filter((each) => (shown >> each) & 1)];
          total += wins(rest, logins, queries - 1, learnt, [...seen, `query:${word}:${shown}`]);
        }
        best = Math.max(best, total);
      }
      for (const [site, left] of logins.entries()) {
        if (left === 0) continue;
        const real = site * (game.honey + 1);
        const isHoney = ({ clusterOf }) => clusterOf[word] > real && clusterOf[word] <= real + game.honey;
        const locked = layouts.filter(isHoney);
        const failed = layouts.filter((layout) => layout.passwords[site] !== word && !isHoney(layout));
        const after = (rest, leftThen, outcome) =>
          wins(rest, logins.with(site, leftThen), queries, [...touched, word], [...seen, `${outcome}:${site}:${word}`]);
        const won = layouts.length - locked.length - failed.length;
        best = Math.max(best, won + after(locked, 0, 'locked') + after(failed, left - 1, 'failed'));
      }
    }
    known.set(key, best);
    return best;
  }

  const layouts = everyLayout(game);
  return wins(layouts, Array(game.responders).fill(game.logins), game.queries, [], []) / layouts.length;
}
