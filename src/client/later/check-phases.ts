/** How an open check goes from phase to phase. `docs/checks.md` has the diagram. All of it is pure. */
import type { CheckEvent, Terms } from './check-events.js';
import { judged, matching, seenAs } from './flags.js';
import type { OpenCheck, Outcome, UserState } from './user-state.js';

/** A standing consent that is drained or stopped under a check costs it one. */
const MAX_CONSENTS = 3;

export const withCheck = (state: UserState, check: OpenCheck): UserState => ({
  ...state,
  checks: state.checks.map((each) => (each.seed === check.seed ? check : each)),
});

export const started = <Check extends Omit<OpenCheck, 'phase' | 'since' | 'endsAt'>>(check: Check, terms: Terms) => ({
  ...check,
  phase: { name: 'requesting' } as const,
  since: terms.now,
  endsAt: terms.now + terms.waitingMs,
});

/** A rival leaves no outcome, since it never counted. */
export function ended(state: UserState, check: OpenCheck, outcome: Outcome | undefined): UserState {
  const checks = state.checks.filter(({ seed }) => seed !== check.seed);
  if (check.rival || !outcome) return { ...state, checks };
  return {
    ...state,
    checks,
    outcome,
    flags: state.password ? judged(state.flags, state.password, outcome) : state.flags,
  };
}

/** An offer that lapses leaves all as it was before. */
export function afterTime(state: UserState, now: number): UserState {
  const lapse = (left: UserState, check: OpenCheck) =>
    ended(left, check, check.phase.name === 'offered' ? undefined : { state: 'expired', at: check.endsAt });
  return state.checks.filter(({ endsAt }) => now >= endsAt).reduce(lapse, state);
}

/** The grant proves the address, and so a rival becomes the user's own check. */
function granted(
  state: UserState,
  { rival, ...check }: OpenCheck,
  handle: string,
  isStanding: boolean,
  since: number,
): UserState {
  const proof = check.proof === 'none' ? 'mail' : check.proof;
  const querying: OpenCheck = { ...check, proof, phase: { name: 'querying', handle, isStanding, since } };
  if (rival) {
    const flags = matching(state.flags, seenAs(rival), false);
    return { ...state, password: { ...rival, proof }, outcome: undefined, flags, checks: [querying] };
  }
  return {
    ...withCheck(state, querying),
    password: state.password && { ...state.password, proof },
    hasConfirmed: state.hasConfirmed || (state.user && !isStanding) || undefined,
  };
}

export function afterCheckEvent(state: UserState, event: CheckEvent, terms: Terms): UserState {
  const check = state.checks.find(({ seed }) => seed === event.seed);
  if (!check) return state;
  const { phase } = check;
  const become = (change: Partial<OpenCheck>) => withCheck(state, { ...check, ...change });
  const end = (how: Outcome['state']) => ended(state, check, { state: how, at: terms.now });
  /** A standing consent that cannot serve leaves it to the person, under a new consent. */
  const spent = (isStanding: boolean) =>
    isStanding && check.consents < MAX_CONSENTS ? become({ phase: { name: 'requesting' } }) : end('expired');

  switch (event.kind) {
    case 'hashed':
      return check.set || check.proof === 'none' ? become({ set: event.set }) : state;
    case 'enrolled':
      return check.set?.fingerprint.equals(event.set.fingerprint) ? become({ set: undefined }) : state;
    case 'requested':
      if (phase.name !== 'requesting' || check.consents !== event.consents) return state;
      return become({
        phase: { name: 'confirming', handle: event.handle },
        consents: check.consents + 1,
        endsAt: Math.max(check.endsAt, event.confirmBy + terms.grantMs),
      });
    case 'read': {
      if (phase.name !== 'confirming' || phase.handle !== event.handle) return state;
      if (event.state === 'denied') return end('denied');
      if (event.state === 'expired') return spent(event.isStanding);
      // The directory gives more time where a standing consent leaves it to the person after all.
      const endsAt = Math.max(check.endsAt, event.shown.expiresAt + terms.grantMs);
      if (event.state === 'pending') return become({ phase: { ...phase, shown: event.shown }, endsAt });
      return granted(state, { ...check, endsAt }, event.handle, event.isStanding, terms.now);
    }
    case 'postponed':
      return phase.name === 'querying' && phase.handle === event.handle
        ? become({ phase: { ...phase, name: 'postponed' } })
        : state;
    case 'answered':
      return ended(state, check, { state: 'done', at: terms.now, ...event.result });
    case 'refused':
      if (!('handle' in phase) || phase.handle !== event.handle) return state;
      // A handle is sealed under the site's key, so a key that is gone needs a new consent.
      if (event.cause === 'invalid-handle') return become({ phase: { name: 'requesting' } });
      if (event.cause === 'consent-pending') return become({ phase: { name: 'confirming', handle: event.handle } });
      return event.cause === 'consent-denied' ? end('denied') : spent('isStanding' in phase && phase.isStanding);
  }
}
