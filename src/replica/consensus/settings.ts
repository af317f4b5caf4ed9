import { NEAR_MS, TIMERS, timerMs } from '../../protocol/timers.js';

export interface Settings {
  /** Batches between checkpoints. All replicas must agree on this, on `window` and on `pipeline`. */
  readonly checkpointInterval: number;
  /** How far past its stable checkpoint a replica votes. At least twice the interval. */
  readonly window: number;
  /** How far past its last executed batch a replica votes on a fresh proposal. */
  readonly pipeline: number;
  /** With k batches in flight, the primary starts another once k times this many requests wait. See `atDistance`. */
  readonly pipelineStep: number;
  readonly batchRequests: number;
  /** Decisions kept behind the stable checkpoint, so that a replica that lags a little needs no state transfer. */
  readonly retained: number;
  /** The most places in the pool for one client. A request takes one, and one more for each 2 KiB. */
  readonly clientShare: number;
  /** The places that busy clients divide equally. */
  readonly poolPlaces: number;
  /** The period of `tick` events. Every timeout counts ticks, so a machine that stalls accuses nobody. */
  readonly tickMs: number;
  /** How long a request waits before a backup forwards it to the primary. */
  readonly forwardMs: number;
  /** How long a forwarded request may wait, at first, before it counts as late (see `CrawlWatch`). */
  readonly promptMs: number;
  /** How long a forwarded request waits before the backup suspects the primary. */
  readonly requestTimeoutMs: number;
  readonly newViewTimeoutMs: number;
  /** The two timeouts above grow by half for each view that fails in a row, up to this, and slowly from there. */
  readonly maxTimeoutMs: number;
  /** A stalled replica asks its peers for what it lacks after `retryMs`, and backs off to `maxRetryMs`. */
  readonly retryMs: number;
  readonly maxRetryMs: number;
  readonly heartbeatMs: number;
  /** How far a fresh batch's stamp may be from a backup's clock. */
  readonly clockToleranceMs: number;
  /** Stored nodes of the state tree that are checked on each tick. */
  readonly scrubNodes: number;
}

export const DEFAULT_SETTINGS: Settings = {
  checkpointInterval: 16,
  window: 64,
  pipeline: 4,
  pipelineStep: 64,
  batchRequests: 256,
  retained: 512,
  clientShare: 1024,
  poolPlaces: 4096,
  tickMs: 100,
  forwardMs: TIMERS.forwardMs.floorMs,
  promptMs: TIMERS.promptMs.floorMs,
  requestTimeoutMs: TIMERS.requestTimeoutMs.floorMs,
  newViewTimeoutMs: TIMERS.newViewTimeoutMs.floorMs,
  maxTimeoutMs: TIMERS.maxTimeoutMs.floorMs,
  retryMs: TIMERS.retryMs.floorMs,
  maxRetryMs: TIMERS.maxRetryMs.floorMs,
  heartbeatMs: 2000,
  clockToleranceMs: 10_000,
  scrubNodes: 8,
};

const STRETCHED = [
  'forwardMs',
  'promptMs',
  'requestTimeoutMs',
  'newViewTimeoutMs',
  'maxTimeoutMs',
  'retryMs',
  'maxRetryMs',
] as const;

/**
 * The settings for replicas that are so far apart. Nearby, a batch in flight is work, and requests that gather behind it
 * share the next one's cost. At a distance it is a wait, so the primary proposes whenever its pipeline has room.
 */
export function atDistance(floors: Settings, roundTripMs: number): Settings {
  const timers = STRETCHED.map((timer) => [timer, timerMs(timer, roundTripMs, floors[timer])] as const);
  return { ...floors, ...Object.fromEntries(timers), pipelineStep: roundTripMs < NEAR_MS ? floors.pipelineStep : 0 };
}

/** Room for the largest roster and its approvals. */
export const MAX_REQUEST_BYTES = 640 * 1024;
export const MAX_BATCH_BYTES = 1024 * 1024;
/** An answer to a fetch ends with the item that takes it past this. */
export const FETCH_BYTES = 1024 * 1024;
