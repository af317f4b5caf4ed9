/** When a standing consent may be given, how long it lasts, and what is left of it. */
import { type Consent, DONE, isAnonymous, type Standing, type State } from './state.js';

/** No run lasts a day, so only a stop or a policy of no days ends one. */
export function liveStanding({ live, policy }: State, account: string) {
  const standing = live.standings.get(account);
  return standing?.stoppedAt === undefined && policy.standingDays > 0 ? standing : undefined;
}

export function standingUnder(state: State, { account, use }: Consent) {
  const standing = liveStanding(state, account);
  return use && standing?.givenAt === use.givenAt ? standing : undefined;
}

export function mayGiveStanding({ live, policy }: State, { owner, account, requestedAt }: Consent) {
  const { givenAt = 0, stoppedAt = 0 } = live.standings.get(account) ?? {};
  return policy.standingDays > 0 && !isAnonymous(owner) && requestedAt > givenAt && requestedAt > stoppedAt;
}

/** Queries and grants are each held to the budget of all sites and to that of one. */
export function leftOf({ policy }: State, standing: Standing, site: string, what: 'queries' | 'grants') {
  let ofAll = Math.min(standing.queries, policy.standingQueries);
  let own = Math.min(standing.queriesPerSite, policy.standingQueriesPerSite);
  for (const use of standing.uses) {
    const cost = what === 'grants' ? 1 : use.queries;
    ofAll -= cost;
    if (use.site === site) own -= cost;
  }
  return Math.max(0, Math.min(ofAll, own));
}

export function canServe(state: State, standing: Standing | undefined, site: string) {
  return standing && leftOf(state, standing, site, 'queries') > 0 && leftOf(state, standing, site, 'grants') > 0;
}

function unmailedUses({ live, faults }: State, account: string) {
  const { carried = [], uses = [] } = live.standings.get(account) ?? {};
  return [...carried, ...uses].filter(({ mailed }) => mailed.length <= faults);
}

/** The workload's mails list every use or none. */
export function noteListed(state: State, consent: Consent | undefined, replica: string, { listedUntil }) {
  if (!consent || !listedUntil) return;
  for (const use of unmailedUses(state, consent.account)) use.mailed = state.joined(use.mailed, replica);
}

export function attestStanding(state: State, consent: Consent, replica: string) {
  const { standingDays: days, standingQueries: queries, standingQueriesPerSite: queriesPerSite } = state.policy;
  if (!mayGiveStanding(state, consent)) return;
  consent.standingAttested = state.joined(consent.standingAttested, replica);
  if (consent.standingAttested.length <= state.faults) return;
  const given = { consent: consent.id, givenAt: state.time, days, queries, queriesPerSite, uses: [], answered: [] };
  state.live.standings.set(consent.account, { ...given, carried: unmailedUses(state, consent.account) });
}

export function stopStanding({ live, time }: State, account: string) {
  if (live.standings.has(account)) live.standings.get(account).stoppedAt = time;
  return DONE;
}

/** The consent is pending again, as if no standing consent had served it. */
export function askPerson({ time, policy }: State, consent: Consent) {
  Object.assign(consent, { grant: undefined, answering: undefined, responders: [], spent: new Map() });
  consent.expiresAt = Math.max(consent.confirmBy, time + 1000 * policy.confirmSeconds);
  consent.use.withdrawn = true;
  if (time < consent.patience?.until) consent.patience = undefined;
}

/** The standing consent that a pending consent could now turn to. */
export function standingFor(state: State, consent: Consent) {
  const standing =
    consent.verified && !isAnonymous(consent.owner) && !consent.use && liveStanding(state, consent.account);
  return standing && canServe(state, standing, consent.owner) ? standing : undefined;
}

export function claimStanding(state: State, consent: Consent) {
  const standing = standingFor(state, consent);
  if (standing) consent.use = { givenAt: standing.givenAt, holders: [], noticed: [], withdrawn: false };
  return standing !== undefined;
}
