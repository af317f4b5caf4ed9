import type { Consortium } from '../../protocol/consortium.js';
import type { OperationInit, Result } from '../../protocol/generated/messages.js';
import type { StateReader } from '../consensus/application.js';

/** The directory as the rest of a replica sees it: the local copy of the state, and a way to change it. */
export interface LocalDirectory {
  readonly consortium: Consortium;
  readonly state: StateReader & { sample(random: Uint8Array): [Buffer, Buffer][] };
  /** Between the replicas, taken so that no f of them can stretch it. */
  readonly roundTripMs: number;
  /** Resolves once executed here, and rejects if the result is a failure. */
  order(operation: OperationInit, signal?: AbortSignal): Promise<Result>;
  /** Waits a few seconds for this replica to execute what a caller says that others have. */
  until<T>(read: () => T | undefined, what: string): Promise<T>;
}
