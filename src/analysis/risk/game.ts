/**
 * Wang and Reiter's game against one account. Each site hides `honey + 1` clusters of `cluster` words in a dictionary,
 * all disjoint and placed at random, and one word of one cluster is its password.
 *
 * - A query on a word tells whether any site's cluster holds it. If so it shows that cluster, but not whose it is.
 * - A login wins with that site's password, locks the site with a word of its honey clusters, and otherwise fails.
 */
export interface Game {
  /** Words in the dictionary: at least `smallestDictionary`. */
  readonly dictionary: number;
  readonly responders: number;
  /** For each site. */
  readonly logins: number;
  readonly cluster: number;
  readonly honey: number;
  readonly queries: number;
}

export function setSizeOf({ honey, cluster }: Pick<Game, 'honey' | 'cluster'>): number {
  return (honey + 1) * cluster;
}

export function smallestDictionary(game: Omit<Game, 'dictionary'>): number {
  return game.responders * setSizeOf(game);
}

/**
 * A site's decisive words are those that end the attack on it: its password and its honey clusters. Failed logins
 * cannot tell them apart, so a blind login that strikes one of them wins with chance 1 / `decisiveWords`.
 */
export function decisiveWords({ honey, cluster }: Game): number {
  return honey * cluster + 1;
}

/** 1 − (1 − chance)^times, without losing a tiny chance to rounding. */
export function atLeastOnce(chance: number, times: number): number {
  return chance >= 1 ? 1 : -Math.expm1(times * Math.log1p(-chance));
}
