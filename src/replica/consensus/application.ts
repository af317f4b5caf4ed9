import type { Roster, Verifier } from '../../protocol/roster.js';

/** The replicated key-value state. Keys that start with a zero byte belong to consensus. */
export interface StateReader {
  get(key: Uint8Array): Buffer | undefined;
}

export interface State extends StateReader {
  /** The key is deleted some time after agreed time passes `forgetAt`, unless a later `put` replaces it. */
  put(key: Uint8Array, value: Uint8Array, forgetAt?: number): void;
  delete(key: Uint8Array): void;
}

/** A request whose signature was verified. */
export interface OrderedRequest {
  readonly client: Buffer;
  readonly issuedAt: number;
  readonly operation: Buffer;
}

export interface ExecutionContext {
  readonly state: State;
  /** Agreed time, in milliseconds since 1970. It never goes back. */
  readonly time: number;
  readonly roster: Roster;
  readonly verify: Verifier;
}

export interface Outcome<Notice> {
  readonly result: Buffer;
  /** Hints for the local replica. A replica that catches up by state transfer misses them. */
  readonly notices?: readonly Notice[];
  /** Ends the epoch: nothing more executes under the current roster. */
  readonly nextRoster?: Roster;
}

/** What consensus replicates. Its functions are deterministic and never throw on a request's content. */
export interface Application<Notice> {
  /** Whether this request may take a place in a queue or a batch. It depends on nothing but its arguments. */
  accepts(request: OrderedRequest, roster: Roster): boolean;
  execute(request: OrderedRequest, execution: ExecutionContext): Outcome<Notice>;
  /** Prepares the state for the roster that an upgrade starts, which no request enacts. */
  handOver?(execution: ExecutionContext, next: Roster): void;
}
