import { availableParallelism } from 'node:os';
import { FairQueue } from '../../runtime/fair-queue.js';
import { unlessAborted, withDeadline } from '../../runtime/waiting.js';
import type { MixHost } from './mix-host.js';
import type { QueryPart } from './query-part.js';

const MAX_WAITING_RUNS = 48;
const WAIT_MS = 2000;
const SLOTS_PER_CORE = 2;
/** Each core gets a further slot for so much round trip, which is room for what is on the wire. */
const ROUND_TRIP_PER_SLOT_MS = 100;
/** Fewer responders are little work, and one of them could keep a slot by dawdling. */
const MANY_RESPONDERS = 4;

/**
 * Paces the checks that a replica starts to coordinate. A slot counts the work that a new check makes: verifying its
 * proof here, and answering it at the responders, which would seem to be missing if they were swamped.
 */
export class RunSlots {
  private readonly queue: FairQueue;

  constructor(private readonly host: MixHost) {
    const cores = availableParallelism();
    this.queue = new FairQueue({
      what: 'checks',
      get running() {
        return cores * (SLOTS_PER_CORE + Math.round((host.directory.roundTripMs || 0) / ROUND_TRIP_PER_SLOT_MS));
      },
      waitingEach: MAX_WAITING_RUNS,
      waitMs: WAIT_MS,
    });
  }

  run<T>(requester: string, work: () => Promise<T>): Promise<T> {
    return this.queue.run(requester, work);
  }

  /** Waits for half of the responders and no more, so that one which is missing or slow holds no slot. */
  async holdForResponders(part: QueryPart, awake: number, coordinated: Promise<unknown>): Promise<void> {
    const over = Promise.race([part.gathering.halfHeard, coordinated]).catch(() => {});
    if (awake < MANY_RESPONDERS || 2 * awake < part.responders.length) return;
    await withDeadline(WAIT_MS, [this.host.stopping], (signal) => unlessAborted(over, signal)).catch(() => {});
  }
}
