import { REQUEST_WINDOW_MS } from '../../protocol/request.js';
import { timerMs } from '../../protocol/timers.js';
import type { Context } from './context.js';
import type { Trouble } from './events.js';
import type { Execution } from './execution.js';

/** Why a request that came now would not be ordered, as far as this replica can tell. */
export function diagnose(context: Context, execution: Execution, inTouch: number, now: number): Trouble | undefined {
  const { roster, elapsed } = context;
  const aheadMs = execution.aheadMs(now);
  if (aheadMs > REQUEST_WINDOW_MS) {
    const message = `Agreed time is ${Math.round(aheadMs / 1000)} s ahead of its clock, so every request is refused. If its clock is right, see "Agreed time is ahead" in the runbook.`;
    return { kind: 'time-ahead', message };
  }
  if (inTouch < roster.quorum) {
    const message = `It is in touch with ${inTouch} of ${roster.replicas.length} replicas, itself included, and a quorum is ${roster.quorum}.`;
    return { kind: 'isolated', message };
  }
  const [oldest] = execution.intake.pool.oldestFirst();
  const stalledMs = oldest ? elapsed - Math.max(oldest.arrivedAt, execution.servedAt) : 0;
  if (stalledMs < timerMs('overdue', context.roundTripMs)) return undefined;
  const message = `Requests wait, and none has run for ${Math.round(stalledMs / 1000)} s. Compare the replicas' clocks, and see their logs.`;
  return { kind: 'overdue', message };
}
