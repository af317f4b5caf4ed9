import type { LaterCheck } from '../api.js';
import { afterTime } from './check-phases.js';
import { standingFlags } from './flags.js';
import { isUnderWay, type OpenCheck, type Outcome, ownCheck, type UserState } from './user-state.js';

export const iso = (time: number) => new Date(time).toISOString();

const resultOf = ({ at, asked, answered }: Omit<Outcome, 'state'>) => ({
  checkedAt: iso(at),
  ...(asked !== undefined && { asked, answered }),
});

export function viewOfCheck(check: OpenCheck): LaterCheck {
  const { phase } = check;
  if (!isUnderWay(check)) return { state: phase.name === 'held' ? 'held' : 'offered' };
  if (phase.name !== 'confirming' || !phase.shown) return { state: 'waiting' };
  return { state: 'waiting', ...phase.shown, expiresAt: iso(phase.shown.expiresAt), to: check.address };
}

function viewOfOutcome(outcome: Outcome | undefined): LaterCheck {
  if (!outcome || outcome.state === 'cancelled') return { state: 'none' };
  return { state: outcome.state, ...(outcome.verdict && { verdict: outcome.verdict, ...resultOf(outcome) }) };
}

/** What the user may be shown at this time. A flag that stands is the verdict, whatever else goes on. */
export function viewOf(stored: UserState | undefined, now: number): LaterCheck {
  if (!stored) return { state: 'none' };
  const state = afterTime(stored, now);
  const check = ownCheck(state);
  const view = check ? viewOfCheck(check) : viewOfOutcome(state.outcome);
  const flags = standingFlags(state.flags);
  const latest = flags.at(-1);
  if (!latest) return view;
  return {
    ...view,
    verdict: 'reused',
    ...resultOf(latest),
    flaggedAt: iso(Math.min(...flags.map(({ since }) => since))),
  };
}
