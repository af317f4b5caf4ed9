/*
 * A chance that no strategy exceeds. docs/risk-model.md has the proof, in these terms.
 *
 * The attacker is helped: a query that hits shows which site it hit and all of that site's clusters, and so does a lock
 * when there are queries. That site is then finished, and the others interact only by crowding: what is known of other
 * sites makes a word likelier at this one. So each site gets a value of its own, the values combine as if independent,
 * and crowding is paid for on top.
 */
import { atLeastOnce, decisiveWords, type Game, setSizeOf } from './game.js';

/** The chance of a win at a site whose clusters are all known: pick one, and try its words. */
function valueOfKnownClusters(game: Game, failures: number): number {
  return Math.min(game.logins - failures, game.cluster) / setSizeOf(game);
}

/** The same, when a word that failed there lies in one of the clusters, which must then be the real one. */
function valueOfRealCluster({ logins, cluster }: Game, failures: number): number {
  return Math.min(1, (logins - failures) / Math.max(1, cluster - failures));
}

/** The most words that knowledge of the other sites can rule out for one site. */
function mostCrowding(game: Game): number {
  return (game.responders - 1) * (game.queries > 0 ? setSizeOf(game) : decisiveWords(game));
}

/** Whatever has happened, a hidden word has at least this many places to be. May be below 1. */
function leastRoom(game: Game): number {
  return game.dictionary - game.queries - game.logins - mostCrowding(game) - decisiveWords(game);
}

/** The chance of a win at a site that a query exposes through a word not tried there. */
function valueOfExposure(game: Game, failures: number): number {
  const realIsMarked = Math.min(1, (failures * (game.cluster - 1)) / Math.max(1, leastRoom(game)));
  return (1 - realIsMarked) * valueOfKnownClusters(game, failures) + realIsMarked * valueOfRealCluster(game, failures);
}

/**
 * For each count of failures, the share of a site's chance to hold out that one query takes.
 * `room` is the places that a hidden word has, and `later` the site's values after the query.
 */
function queryLosses(game: Game, later: readonly number[], room: number, crowdingIsInRoom: boolean): number[] {
  const loss = (words: number, places: number, value: number, otherwise: number) =>
    value > otherwise ? (Math.min(1, words / Math.max(1, places)) * (value - otherwise)) / (1 - otherwise) : 0;
  const ownCrowding = crowdingIsInRoom ? decisiveWords(game) : 0;
  const losses = later.map((value, failures) => ({
    untried: loss(setSizeOf(game), room - failures, valueOfExposure(game, failures), value),
    tried: failures > 0 ? loss(game.cluster - 1, room - ownCrowding, valueOfRealCluster(game, failures), value) : 0,
  }));
  // Each site at which the queried word has failed makes it likelier at all sites, and is charged for that.
  const worst = Math.max(...losses.map(({ untried, tried }) => Math.max(untried, tried)));
  const charge = crowdingIsInRoom ? 0 : (decisiveWords(game) * game.responders * worst) / leastRoom(game);
  return losses.map(({ untried, tried }, failures) => (failures > 0 ? Math.max(untried, tried + charge) : untried));
}

/** One site's value under the best order of logins and queries, by backward induction on both. */
function siteValue(game: Game, crowdingIsInRoom: boolean): number {
  const { responders, logins, queries } = game;
  const decisive = decisiveWords(game);
  let values = new Array<number>(logins + 1).fill(0);
  for (let used = queries; used >= 0; used--) {
    const room = game.dictionary - used - (crowdingIsInRoom ? mostCrowding(game) : 0);
    if (used < queries) {
      const losses = queryLosses(game, values, room, crowdingIsInRoom);
      // One query hits at most one site, and 1 − Σ loss ≥ Π (1 − m · loss)^(1/m).
      values = values.map(
        (value, failures) => value + (1 - value) * atLeastOnce(responders * (losses[failures] ?? 0), 1 / responders),
      );
    }
    for (let failures = logins - 1; failures >= 0; failures--) {
      const strikes = Math.min(1, decisive / Math.max(1, room - failures));
      const afterFailure = values[failures + 1] ?? 0;
      const byLogin = afterFailure + strikes * Math.max(0, 1 / decisive - afterFailure);
      values[failures] = Math.max(values[failures] ?? 0, byLogin);
    }
  }
  return values[0] ?? 0;
}

/**
 * The share of the chance to hold out that is lost because a word which failed elsewhere is a likelier password.
 * A word's logins come after 0, 1, 2, … failures, so to try each word at all sites takes the most.
 */
function lossToSharedWords(game: Game): number {
  const room = game.dictionary - game.queries - (game.logins - 1);
  let logHolds = 0;
  for (let failedAt = 1; failedAt < game.responders; failedAt++) {
    const ruledOut = failedAt * decisiveWords(game);
    logHolds += game.logins * Math.log1p(-ruledOut / ((room - 1) * (room - ruledOut)));
  }
  return -Math.expm1(logHolds);
}

/** What the attacker gains, on average, because the words of finished sites leave the dictionary. */
function gainFromFinishedSites(game: Game): number {
  const { responders, logins, queries } = game;
  const [setSize, least] = [setSizeOf(game), leastRoom(game)];
  let winningWords = game.cluster - 1;
  for (let failures = 0; failures < logins; failures++) {
    winningWords = Math.max(winningWords, setSize * valueOfExposure(game, failures));
  }
  const othersFinished = (responders - 1) * Math.min(1, (decisiveWords(game) * logins + setSize * queries) / least);
  const ruledOut = othersFinished * (queries > 0 ? setSize : 1);
  return (responders * (logins + queries * winningWords) * ruledOut) / least ** 2;
}

/** Close to the truth where the dictionary is much larger than the sites' sets. */
function boundForRoomyDictionary(game: Game): number {
  const uncrowded = atLeastOnce(siteValue(game, false), game.responders);
  return uncrowded + (1 - uncrowded) * lossToSharedWords(game) + gainFromFinishedSites(game);
}

export function upperBound(game: Game): number {
  const ceiling = Math.min(valueOfKnownClusters(game, 0), game.queries > 0 ? 1 : 1 / decisiveWords(game));
  return Math.min(
    atLeastOnce(Math.min(ceiling, siteValue(game, true)), game.responders),
    leastRoom(game) >= 1 ? boundForRoomyDictionary(game) : 1,
  );
}
