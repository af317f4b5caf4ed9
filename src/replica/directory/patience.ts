/** The schedule on which a query is tried again while a member is away. It shows nobody when that member is back. */
import type { Patience } from '../../protocol/generated/messages.js';
import type { Moment } from './operation-context.js';

export const FIRST_RETRY_MS = 15_000;

/** Null where the policy allows no waiting. */
export function newPatience({ time, roster }: Moment): Patience | null {
  const { patienceSeconds } = roster.policy;
  return patienceSeconds > 0 ? { until: time + patienceSeconds * 1000, tries: 0, retryAt: 0 } : null;
}

export function isPatient(patience: Patience | null, time: number): patience is Patience {
  return patience !== null && time < patience.until;
}

/** After a try that starts now. The pause doubles each time, and the last try is at the end of the patience. */
export function afterTry({ until, tries }: Patience, time: number): Patience {
  return { until, tries: tries + 1, retryAt: Math.min(time + FIRST_RETRY_MS * 2 ** tries, until) };
}
