/** Whose check it is, and what each call of the site does to it. All of it is pure. */
import type { Call, Terms, UserEvent } from './check-events.js';
import { ended, started, withCheck } from './check-phases.js';
import { isSamePrint, matching, merged, placeIn, type Seen, standingFlags, withEdits } from './flags.js';
import { type OpenCheck, ownCheck, type Print, type Proof, type UserState } from './user-state.js';

export const OFFER_MS = 3_600_000;
const RETRY_UNKNOWN_MS = 86_400_000;

type PasswordEvent = Extract<UserEvent, { makings: unknown }>;

const blank = (user: Buffer | undefined, account: string): UserState => ({
  user,
  account,
  changedAt: 0,
  flags: [],
  checks: [],
});

/** A row of format 2 does not say whose account it is. */
function located(state: UserState, account: string): UserState {
  if (state.account !== '') return state;
  const at = <Some extends Print>(print: Some) => ({ ...print, account });
  return {
    ...state,
    account,
    password: state.password && at(state.password),
    flags: state.flags.map(at),
    checks: state.checks.map((check) => ({ ...check, rival: check.rival && at(check.rival) })),
  };
}

/** Only the flags follow a user to another account, since all else was said of the earlier one. */
function moved(state: UserState, account: string, changedAt: number): UserState {
  if (state.account === account) return state;
  const outcome = state.outcome?.verdict === 'reused' ? state.outcome : undefined;
  return { ...blank(state.user, account), changedAt, flags: state.flags, outcome };
}

export function isPresentPassword({ password, checks }: UserState, seen: Seen): boolean {
  if (!password) return false;
  // See `matching` for a print of format 2.
  const isInherited = password.salt !== undefined && password.proof !== 'none' && !checks[0]?.set && seen.isEnrolled;
  return isInherited || placeIn(password, seen) === 0;
}

/** Another password's check counts as none. Its flag is kept, for when the user comes back to it. */
function withPassword(before: UserState, { seen, startedAt }: Call, proof: Proof): UserState {
  const state = moved(before, seen.print.account, startedAt);
  const isSame = isPresentPassword(state, seen);
  const flags = matching(state.flags, seen, isSame);
  if (!isSame || !state.password) {
    return {
      ...state,
      flags,
      changedAt: startedAt,
      password: { ...seen.print, proof },
      outcome: undefined,
      checks: [],
    };
  }
  const print = state.password.salt === undefined ? state.password : seen.print;
  return { ...state, flags, password: { ...print, proof: state.password.proof } };
}

function proofOf(state: UserState, { address, seen }: PasswordEvent): Proof {
  if (address === 'verified') return 'site';
  return state.hasConfirmed && state.account === seen.print.account ? 'mail' : 'none';
}

/** The address is proved: a held check starts, and the set of any other can be enrolled. */
function proved(state: UserState, proof: Proof, terms: Terms): UserState {
  const { password } = state;
  if (proof === 'none' || !password) return state;
  const known = { ...state, password: { ...password, proof: password.proof === 'site' ? 'site' : proof } } as const;
  const check = ownCheck(state);
  if (!check || check.proof === 'site') return known;
  return withCheck(known, check.phase.name === 'held' ? started({ ...check, proof }, terms) : { ...check, proof });
}

function checkLater(before: UserState, event: PasswordEvent, terms: Terms): UserState {
  const proof = proofOf(before, event);
  const waiting: OpenCheck = started({ ...event.makings, origin: 'sign-up', proof, consents: 0 }, terms);
  const isHeld = proof === 'none' && event.address === 'verifying';
  // Without `user`, a call that proves nothing may be a stranger's, and must not displace a check that is proved.
  const own = ownCheck(before);
  const guarded = !before.user && proof === 'none' && (own || before.outcome) ? before.password?.proof : undefined;
  if (isHeld && (guarded === 'mail' || guarded === 'site')) return before;
  if (guarded === 'site')
    return { ...before, checks: [...(own ? [own] : []), { ...waiting, rival: event.seen.print }] };

  const state = withPassword(before, event, proof);
  const check: OpenCheck = isHeld ? { ...waiting, phase: { name: 'held' }, endsAt: terms.now + terms.heldMs } : waiting;
  return { ...state, password: state.password && { ...state.password, proof }, outcome: undefined, checks: [check] };
}

function isOfferDue({ outcome, flags }: UserState, terms: Terms): boolean {
  if (!outcome || outcome.state === 'expired' || standingFlags(flags).length > 0) return true;
  if (outcome.state !== 'done') return terms.now >= outcome.at + terms.offerAgainMs;
  return terms.now >= outcome.at + (outcome.verdict === 'fresh' ? terms.freshMs : RETRY_UNKNOWN_MS);
}

function loggedIn(before: UserState, event: PasswordEvent, terms: Terms): UserState {
  // Nobody waits for a login's call, so another instance may have stored a change that came after it.
  if (event.startedAt < before.changedAt && before.changedAt <= terms.now) return before;
  const proof = proofOf(before, event);
  const state = proved(withPassword(before, event, proof), proof, terms);
  if (!state.user || !terms.mayOffer || ownCheck(state) || !isOfferDue(state, terms)) return state;
  const offer = { phase: { name: 'offered' }, since: terms.now, endsAt: terms.now + OFFER_MS } as const;
  return { ...state, checks: [{ ...event.makings, ...offer, origin: 'login', proof, consents: 0 }] };
}

/** An enrolment starts no check. One of a like password leaves the check as it is, unless that would hide a flag. */
function enroll(before: UserState, call: Call): UserState {
  const state = withPassword(before, call, 'site');
  const isEdit = before.account === state.account && before.password && placeIn(before.password, call.seen);
  const isAsFlagged = standingFlags(before.flags).length > 0 === standingFlags(state.flags).length > 0;
  const kept = isEdit && isAsFlagged ? before : state;
  // A rival of another password would be enrolled over this one.
  return { ...kept, checks: kept.checks.filter(({ rival }) => !rival || placeIn(rival, call.seen) !== undefined) };
}

/** The user's own check and outcome count for more than those that are taken over. No flag is lost. */
function takeOver(own: UserState | undefined, event: Extract<UserEvent, { kind: 'takeOver' }>): UserState {
  const taken = located(event.taken, event.account);
  const hasOwn = own && (own.outcome || own.checks.some(({ phase }) => phase.name !== 'offered'));
  // A request that is under way ends at the row that is gone, and is withdrawn there. So this row makes the next one.
  const checks = taken.checks
    .filter(({ rival }) => !rival)
    .map((check) => (check.phase.name === 'requesting' ? { ...check, consents: check.consents + 1 } : check));
  const base = hasOwn ? own : { ...taken, checks };
  const hasConfirmed = own?.account === base.account ? own.hasConfirmed : undefined;
  return { ...base, user: event.user, hasConfirmed, flags: merged(own?.flags ?? [], taken.flags) };
}

function edits(state: UserState, whole: Print): UserState {
  const filled = <Some extends Print>(print: Some) => (isSamePrint(print, whole) ? { ...print, ...whole } : print);
  return {
    ...state,
    password: state.password && filled(state.password),
    flags: withEdits(state.flags, whole, state.password),
    checks: state.checks.map((check) => (check.rival ? { ...check, rival: filled(check.rival) } : check)),
  };
}

export function afterUserEvent(state: UserState | undefined, event: UserEvent, terms: Terms): UserState | undefined {
  if (event.kind === 'takeOver') return takeOver(state, event);
  if ('makings' in event) {
    const { account } = event.seen.print;
    const step = event.kind === 'checkLater' ? checkLater : loggedIn;
    return step(state ? located(state, account) : blank(event.user, account), event, terms);
  }
  if (!state) return undefined;
  const check = ownCheck(state);
  switch (event.kind) {
    case 'enroll':
      return enroll(located(state, event.seen.print.account), event);
    case 'addressVerified':
      return check?.phase.name === 'held' || (check && state.user) ? proved(state, 'site', terms) : state;
    case 'askNow':
      if (check?.phase.name !== 'offered') return state;
      return {
        ...state,
        outcome: undefined,
        checks: [started({ ...check, locale: event.locale ?? check.locale }, terms)],
      };
    case 'cancelCheck':
      return check ? ended(state, check, { state: 'cancelled', at: terms.now }) : state;
    case 'addressChanged':
      return moved(state, event.account, terms.now);
    case 'edits':
      return edits(state, event.print);
  }
}
