import type { Happening } from '../events/event-log.js';
import type { Event, Terms, Work } from './check-events.js';
import { afterCheckEvent, afterTime } from './check-phases.js';
import { standingFlags } from './flags.js';
import { afterUserEvent } from './user-calls.js';
import { EMPTY_STATE, isUnderWay, ownCheck, type UserState } from './user-state.js';

export interface Step {
  /** Undefined for a user who has no row. */
  readonly state: UserState | undefined;
  readonly work: readonly Work[];
  /** For the site's log of events, to be stored with the state. */
  readonly happenings: readonly Happening[];
}

function stateAfter(state: UserState | undefined, event: Event, terms: Terms): UserState | undefined {
  if (event.kind === 'time') return state;
  if (event.kind === 'remove') return event.leavesTrace ? EMPTY_STATE : undefined;
  if ('seed' in event) return state && afterCheckEvent(state, event, terms);
  return afterUserEvent(state, event, terms);
}

/** The consents that a person could still confirm. */
const pendingHandles = (state: UserState | undefined) =>
  state?.checks.flatMap(({ phase }) => (phase.name === 'confirming' ? [phase.handle] : [])) ?? [];

function workBetween(before: UserState | undefined, event: Event, after: UserState | undefined): Work[] {
  const work: Work[] = [];
  for (const check of after?.checks ?? []) {
    const earlier = before?.checks.find(({ seed }) => seed === check.seed);
    if (check.set && check.proof !== 'none') work.push({ kind: 'enrol', check });
    if (isUnderWay(check) && earlier?.phase.name !== check.phase.name) work.push({ kind: 'advance', seed: check.seed });
  }
  if (before?.account && after?.account && before.account !== after.account) {
    work.push({ kind: 'unenrol', account: before.account });
  }
  const asking = before && ownCheck(before)?.phase;
  if (event.kind === 'askNow' && asking?.name === 'confirming' && asking.shown) {
    work.push({ kind: 'resend', handle: asking.handle });
  }
  // A consent that the site gives up must not go on asking. One whose end the directory told us needs no word.
  const isOrphan = event.kind === 'requested' && !after?.checks.some(({ seed }) => seed === event.seed);
  const isToldUs = (handle: string) => 'handle' in event && event.handle === handle;
  const left = pendingHandles(before).filter((handle) => !pendingHandles(after).includes(handle) && !isToldUs(handle));
  for (const handle of isOrphan ? [event.handle] : left) work.push({ kind: 'withdraw', handle });
  return work;
}

/** A check that is cancelled or replaced, and an offer that lapses, leave no event. */
function happeningsBetween(before: UserState | undefined, after: UserState | undefined): Happening[] {
  if (!before || !after) return [];
  const { user, outcome } = after;
  const happenings: Happening[] = [];
  const check = ownCheck(before);
  const hasEnded = check && check.phase.name !== 'offered' && outcome && outcome !== before.outcome;
  if (hasEnded && outcome.state !== 'cancelled') {
    happenings.push({ type: `check.${outcome.state}`, user, verdict: outcome.verdict });
  }
  if (standingFlags(before.flags).length > 0 && standingFlags(after.flags).length === 0) {
    happenings.push({ type: 'flag.cleared', user });
  }
  return happenings;
}

/**
 * The one rule for a user's checks. It reads no clock, draws no random number and does no I/O. The caller stores the
 * state first, and does the work second.
 */
export function next(stored: UserState | undefined, event: Event, terms: Terms): Step {
  const before = stored && afterTime(stored, terms.now);
  const state = stateAfter(before, event, terms);
  const happenings =
    event.kind === 'remove' ? [] : [...happeningsBetween(stored, before), ...happeningsBetween(before, state)];
  return { state, work: workBetween(before, event, state), happenings };
}
