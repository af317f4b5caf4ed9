/** How a consent is requested, granted and denied. */
import { alwaysAsked, holdersOf, mayAnswer, mustAnswer } from './entries.js';
import {
  askPerson,
  attestStanding,
  canServe,
  claimStanding,
  leftOf,
  liveStanding,
  mayGiveStanding,
  standingFor,
  standingUnder,
  stopStanding,
} from './standing.js';
import { type Consent, DONE, isAnonymous, refused, type State } from './state.js';

const RESENDS = 3;
const RESEND_GAP_MS = 30_000;
const LONE_DENIALS_PER_HOUR = 60;

export const NO_CONSENT = {
  state: 'expired',
  confirmations: 0,
  needed: 0,
  queriesLeft: 0,
  expiresAt: 0,
  responders: 0,
  mailed: 0,
  standingReady: false,
};

export function stateOf({ time }: State, consent: Consent | undefined) {
  if (consent?.denied) return 'denied';
  if (!consent || time >= consent.expiresAt) return 'expired';
  return consent.grant ? 'granted' : 'pending';
}

const isOpen = (state: State, consent?: Consent) => ['pending', 'granted'].includes(stateOf(state, consent));
const attestationsNeeded = ({ policy, faults }: State) => policy.attestations || faults + 1;
/** Anonymous callers count as one site. */
const siteOf = (owner: string) => (isAnonymous(owner) ? '' : owner);

function plainView(state: State, consent: Consent) {
  return {
    state: stateOf(state, consent),
    confirmations: consent.attested.length,
    needed: consent.needed,
    queriesLeft: isOpen(state, consent) ? consent.budget - consent.spent.size : 0,
    expiresAt: consent.expiresAt,
    responders: mustAnswer(state, consent),
    mailed: consent.mailed.filter((replica) => !consent.locked.includes(replica)).length,
    standingReady: stateOf(state, consent) === 'pending' && standingFor(state, consent) !== undefined,
  };
}

export function show(state: State, consent: Consent) {
  const view = {
    ...plainView(state, consent),
    ...(consent.grant && { by: consent.grant }),
    ...(mayGiveStanding(state, consent) && { standingDays: state.policy.standingDays }),
  };
  if (view.state !== 'granted' || consent.grant !== 'standing') return view;
  const standing = standingUnder(state, consent);
  if (!standing) return { ...view, state: 'expired', queriesLeft: 0 };
  return { ...view, queriesLeft: Math.min(view.queriesLeft, leftOf(state, standing, consent.owner, 'queries')) };
}

export function request(state: State, { id, account, owner, issuedAt, verified, later }) {
  const { live, policy, time } = state;
  const site = siteOf(owner);
  const work = `${owner}/${account}/${issuedAt}`;
  if (live.spentWork.has(work)) return refused('requested-before');
  if (live.quiet.has(site + account)) return refused('site-denied');
  const all = live.requests.filter((each) => each.account === account);
  const own = all.filter((each) => each.site === site);
  if (own.length >= policy.consentsPerHour) return refused('site-asks-account-often');
  if (own.length > 0 && all.length >= policy.accountConsentsPerHour) return refused('account-asked-often');
  if (!state.takeToken(`consents of ${site}`, policy.siteConsentsPerMinute, 60_000)) return refused('site-asks-often');
  if (live.consents.has(id)) return { impossible: 'a consent id was given out twice' };
  if (!site) live.spentWork.add(work);
  live.requests.push({ account, site });
  const confirmBy = time + 1000 * (later ? policy.laterConfirmSeconds : policy.confirmSeconds);
  const consent: Consent = {
    ...{ id, account, owner, requestedAt: time, confirmBy, expiresAt: confirmBy, budget: policy.queryBudget },
    ...{ needed: attestationsNeeded(state), attested: [], standingAttested: [], mailed: [], resentAt: [] },
    ...{
      verified,
      later,
      denied: false,
      locked: [],
      responders: [],
      alwaysAsked: [],
      leftOut: 0,
      spent: new Map(),
      addedEntry: false,
    },
  };
  claimStanding(state, consent);
  live.consents.set(id, consent);
  return show(state, consent);
}

export function resend(state: State, consent: Consent) {
  const { resentAt } = consent;
  const isPending = stateOf(state, consent) === 'pending';
  if (isPending && state.live.quiet.has(siteOf(consent.owner) + consent.account)) return refused('site-denied');
  if (isPending && !claimStanding(state, consent)) {
    if (resentAt.length >= RESENDS || state.time - resentAt.at(-1) < RESEND_GAP_MS) return refused('resent-often');
    resentAt.push(state.time);
  }
  return show(state, consent);
}

export function withdraw(state: State, consent: Consent) {
  if (isOpen(state, consent)) consent.expiresAt = state.time;
  return show(state, consent);
}

export function noteMailed(state: State, consent: Consent | undefined, replica: string) {
  if (stateOf(state, consent) === 'pending' && !consent.mailed.includes(replica)) consent.mailed.push(replica);
  return DONE;
}

export function noteLocked(state: State, consent: Consent | undefined, replica: string) {
  if (stateOf(state, consent) === 'pending') consent.locked = state.joined(consent.locked, replica);
  return DONE;
}

function grant(state: State, consent: Consent, how: Consent['grant']) {
  consent.grant = how;
  const { time, policy } = state;
  if (consent.later && policy.patienceSeconds > 0) {
    consent.patience ??= { until: time + 1000 * policy.patienceSeconds, tries: 0, retryAt: 0 };
  }
  const seconds = consent.patience ? Math.max(policy.grantSeconds, policy.patienceSeconds) : policy.grantSeconds;
  consent.expiresAt = Math.max(time, consent.patience?.until ?? 0) + 1000 * seconds;
  chooseResponders(state, consent);
}

export function chooseResponders(state: State, consent: Consent) {
  const holders = holdersOf(state, consent.account, consent.owner);
  consent.responders = mayAnswer(state, holders);
  consent.alwaysAsked = [...alwaysAsked(state)];
  consent.leftOut = holders.filter((name) => name !== consent.owner && !consent.responders.includes(name)).length;
}

export function attest(state: State, consent: Consent | undefined, replica: string, { byMail, standing }) {
  if (!isOpen(state, consent)) return DONE;
  if (!consent.grant && !consent.attested.includes(replica)) {
    consent.attested = state.joined(consent.attested, replica);
    consent.needed = attestationsNeeded(state);
    if (consent.attested.length >= consent.needed) {
      grant(state, consent, byMail ? 'mail' : 'link');
      if (consent.use) consent.use.withdrawn = true;
    }
  }
  if (standing) attestStanding(state, consent, replica);
  return DONE;
}

export function holdAddress(state: State, consent: Consent | undefined, replica: string) {
  if (stateOf(state, consent) !== 'pending' || !consent.use || consent.use.withdrawn) return DONE;
  const { use, owner } = consent;
  const standing = standingUnder(state, consent);
  if (!canServe(state, standing, owner)) {
    askPerson(state, consent);
    return DONE;
  }
  use.holders = state.joined(use.holders, replica);
  if (use.holders.length <= state.faults) return DONE;
  use.turn = standing.uses.push({ site: owner, queries: 0, mailed: [] }) - 1;
  grant(state, consent, 'standing');
  return DONE;
}

export function noteNoticed(state: State, consent: Consent | undefined, replica: string) {
  if (consent?.use?.turn !== undefined) consent.use.noticed = state.joined(consent.use.noticed, replica);
  return DONE;
}

/** A replica's word counts once for a site and an account, until more than f have given theirs. */
export function deny(state: State, consent: Consent | undefined, replica: string) {
  if (consent && liveStanding(state, consent.account)?.consent === consent.id) stopStanding(state, consent.account);
  if (!consent) return DONE;
  const site = siteOf(consent.owner);
  const witnesses = state.joined(state.live.witnesses.get(site + consent.account) ?? [], replica);
  state.live.witnesses.set(site + consent.account, witnesses);
  if (witnesses.length > state.faults) state.live.quiet.add(site + consent.account);
  if (!isOpen(state, consent)) return DONE;
  const deniers = state.live.deniers.get(site + consent.account) ?? new Set();
  const isNew = !deniers.has(replica);
  state.live.deniers.set(site + consent.account, deniers.add(replica));
  consent.denied =
    deniers.size > state.faults ||
    (isNew && state.takeToken(`denials of ${site} by ${replica}`, LONE_DENIALS_PER_HOUR, 3_600_000)) ||
    state.live.quiet.has(site + consent.account);
  return DONE;
}
