/**
 * Every wait for another party whose length depends on distance. Each is a floor, which allows for work and disks, and
 * a number of round trips on top of that. The links measure the round trip, so there is nothing to set.
 */
export const TIMERS = {
  // Consensus. `Settings` says what each is for. A request takes 1.5 round trips, and as long again in a full pipeline.
  forwardMs: { floorMs: 200, roundTrips: 3 },
  /** A lost packet holds its link up for two or three round trips, which is not the primary's doing. */
  promptMs: { floorMs: 200, roundTrips: 5 },
  requestTimeoutMs: { floorMs: 1800, roundTrips: 3 },
  newViewTimeoutMs: { floorMs: 1200, roundTrips: 3 },
  maxTimeoutMs: { floorMs: 4000, roundTrips: 8 },
  retryMs: { floorMs: 200, roundTrips: 2 },
  maxRetryMs: { floorMs: 1000, roundTrips: 4 },
  /** Longer than a faulty primary can hold a request, with the view change that follows. */
  overdue: { floorMs: 6000, roundTrips: 15 },

  /** A replica's own operation is ordered, through a view change if need be. */
  order: { floorMs: 12_000, roundTrips: 20 },
  /** A replica executes what a caller says that others have, or are about to. */
  lag: { floorMs: 5000, roundTrips: 6 },
  /** A peer does one step of the mix, before a second one is asked too. */
  step: { floorMs: 600, roundTrips: 3 },
  /** No new answer comes, before the other replicas are asked to try the missing responders too. */
  straggler: { floorMs: 700, roundTrips: 2 },
  /** A responder answers, before it counts as missing. */
  answer: { floorMs: 4000, roundTrips: 3 },
  /** One instance of a site answers, before the next is asked too. */
  instance: { floorMs: 1200, roundTrips: 2 },
  /** A site that is up dials again within a second, and takes five round trips to say hello. */
  reconnect: { floorMs: 1500, roundTrips: 6 },
  firstConnect: { floorMs: 3000, roundTrips: 6 },

  /** The replica to which a site announced a query says that it is there, once the query is admitted. */
  announcement: { floorMs: 400, roundTrips: 1 },
  /** A coordinator gives its result. That takes five round trips between replicas, each at most twice the site's. */
  coordinator: { floorMs: 1500, roundTrips: 10 },
  /** Once f+1 replicas have refused a request, the others order it anyway. */
  refusal: { floorMs: 1000, roundTrips: 4 },
  /** In an outage, the links come back. */
  outage: { floorMs: 600, roundTrips: 6 },
} as const;

export type Timer = keyof typeof TIMERS;

/** Below this, a batch takes its time in work and not on the wire. */
export const NEAR_MS = 25;

export function timerMs(timer: Timer, roundTripMs = 0, floorMs: number = TIMERS[timer].floorMs): number {
  return floorMs + (roundTripMs < NEAR_MS ? 0 : Math.round(TIMERS[timer].roundTrips * roundTripMs));
}

/**
 * The time in which `needed` of these peers reply, or 0 while fewer are connected. With `needed` so low that the correct
 * ones suffice, peers that dawdle cannot raise it above the round trip to a correct one.
 */
export function roundTripTo(needed: number, measuredMs: readonly (number | undefined)[]): number {
  return measuredMs.filter((ms) => ms !== undefined).sort((left, right) => left - right)[needed - 1] ?? 0;
}
