import { setTimeout as sleep } from 'node:timers/promises';
import { threadClockMs } from '../../curve-pool/clock.js';

const SHORTEST_SLOT_MS = 2;
/** A slot is this many usual reads long, so that almost every read ends within it. */
const READS_PER_SLOT = 4;
/** What handing the digests to a worker may take. */
const HANDOVER_MS = 1;
/** Node's timers are too coarse to end a slot: when they fire depends on when the read woke the event loop. */
const TIMER_MARGIN_MS = 3;

/**
 * Hides how long the store took, which shows whether it knows an account. Work on an answer starts at the end of a slot
 * that began before the read. Slots are powers of two, and follow the mean of the last few hundred reads of any account.
 */
export class ReadSchedule {
  private meanMs = 0;
  private reads = 0;

  /** What was read, and the time on `threadClockMs` at which work on it may start. */
  async read<Value>(read: () => Promise<Value>): Promise<{ value: Value; notBefore: number }> {
    const start = threadClockMs();
    const usualMs = READS_PER_SLOT * this.meanMs;
    const value = await read();
    const tookMs = threadClockMs() - start;
    this.meanMs += (tookMs - this.meanMs) / Math.min(++this.reads, 256);
    const slotMs = 2 ** Math.ceil(Math.log2(Math.max(SHORTEST_SLOT_MS, usualMs, tookMs + HANDOVER_MS)));
    if (slotMs - tookMs > TIMER_MARGIN_MS + 1) await sleep(slotMs - tookMs - TIMER_MARGIN_MS);
    return { value, notBefore: start + slotMs };
  }
}
