/** Who gives a standing consent, what it serves, and how it ends. */
import { hex } from '../../crypto/bytes.js';
import type {
  AskedResponder,
  ConsentRecord,
  ConsentRef,
  MailReport,
  StandingConsent,
  StandingGrant,
  StandingUse,
  StopStanding,
} from '../../protocol/generated/messages.js';
import { readLocale } from '../../protocol/locale.js';
import { consentState, saveConsent, stayingWith, update } from './consent-records.js';
import { granted } from './grant.js';
import { allHolders } from './holders.js';
import {
  DONE,
  type Moment,
  type OperationContext,
  type Refusal,
  type ReplicaCaller,
  type Reply,
  refuse,
} from './operation-context.js';
import { isPatient } from './patience.js';
import { expiryOfNew, liveStanding, offerFor, REMEMBERED_MS, unmailedUses } from './standing-records.js';
import { consents, standings } from './tables.js';

/** With a use that the person may never have heard of, it waits this long for the next mail to them. */
const UNMAILED_MS = 365 * 86_400_000;
/** As many as the policy lets one standing consent have. The oldest go first. */
export const MAX_CARRIED_USES = 1024;

type ReplicaContext = OperationContext<ReplicaCaller>;

/** With a time to forget it, a standing consent also ends when all replicas are restored from a backup. */
function save({ state, time, roster }: OperationContext, account: Buffer, standing: StandingConsent): void {
  const rememberedMs = unmailedUses(roster, standing).length > 0 ? UNMAILED_MS : REMEMBERED_MS;
  standings.put(state, account, standing, Math.max(standing.expiresAt, time) + rememberedMs);
}

/** What is left to `site` of both budgets, where each use has cost `costOf`. */
function left(
  context: Moment,
  standing: StandingConsent,
  site: string,
  costOf: (use: { queries: number }) => number,
): number {
  const { standingQueries, standingQueriesPerSite } = context.roster.policy;
  const spent = (uses: StandingConsent['uses']) => uses.reduce((sum, use) => sum + costOf(use), 0);
  const ofAll = Math.min(standing.queries, standingQueries) - spent(standing.uses);
  const own = standing.uses.filter((use) => use.site === site);
  return Math.max(0, Math.min(ofAll, Math.min(standing.queriesPerSite, standingQueriesPerSite) - spent(own)));
}

function queriesLeft(context: Moment, standing: StandingConsent, site: string): number {
  return left(context, standing, site, (use) => use.queries);
}

/** A grant tells the count of sites and sends a notice even with no query, so grants have the same budgets. */
function canServe(context: Moment, standing: StandingConsent, site: string): boolean {
  return queriesLeft(context, standing, site) > 0 && left(context, standing, site, () => 1) > 0;
}

/** The standing consent that this consent rests on, unless it has ended or a newer one has replaced it. */
function standingUnder(context: Moment, { account, use }: ConsentRecord): StandingConsent | undefined {
  const standing = liveStanding(context, account);
  return standing?.givenAt === use?.givenAt ? standing : undefined;
}

/** Makes the consent an ordinary pending one, so that the replicas mail their links. */
function askPerson(context: OperationContext, id: Buffer, record: ConsentRecord): void {
  const { use } = record;
  if (!use) return;
  const pending = {
    granted: false,
    grantedBy: undefined,
    // A check that waited for a member may have used up most of the time to confirm.
    expiresAt: Math.max(use.confirmBy, context.time + context.roster.policy.confirmSeconds * 1000),
    responders: [],
    answering: null,
    queries: [],
    // What is left of the patience could be over before the person confirms, so the next grant starts it anew.
    patience: isPatient(record.patience, context.time) ? null : record.patience,
  };
  update(context, id, { ...record, ...pending, use: { ...use, withdrawn: true } });
}

/** The claim that a pending consent can make on its account's standing consent. It makes one at most. */
export function claimOnStanding(moment: Moment, record: ConsentRecord): StandingUse | null {
  // Without `verified`, a stranger could type a victim's address and a guess into an honest site's form.
  const standing = record.verified && record.site !== '' && !record.use && liveStanding(moment, record.account);
  if (!standing || !canServe(moment, standing, record.site)) return null;
  return { givenAt: standing.givenAt, confirmBy: record.expiresAt, holders: [], noticed: [], withdrawn: false };
}

/** How many queries a standing consent leaves to a consent that it granted. Undefined once it has ended. */
export function queriesLeftUnder(moment: Moment, record: ConsentRecord): number | undefined {
  if (record.grantedBy !== 'standing') return Number.POSITIVE_INFINITY;
  const standing = standingUnder(moment, record);
  return standing && queriesLeft(moment, standing, record.site);
}

export function refusalByStanding(moment: Moment, record: ConsentRecord, isNewQuery: boolean): Refusal | undefined {
  const remaining = queriesLeftUnder(moment, record);
  if (remaining === undefined) return refuse('standing-ended');
  return isNewQuery && remaining === 0 ? refuse('standing-spent') : undefined;
}

/** Grants by a standing consent once f+1 replicas hold the address, so that a correct one can send the notice. */
export function holdAddress({ consent }: ConsentRef, context: ReplicaContext): Reply {
  const { state, time, roster } = context;
  const record = consents.get(state, consent);
  if (!record?.use || record.use.withdrawn || consentState(record, time) !== 'pending') return DONE;
  const standing = standingUnder(context, record);
  const holders = stayingWith(context, record.use.holders);
  if (!standing || !canServe(context, standing, record.site)) askPerson(context, consent, record);
  else if (holders.length <= roster.faults)
    saveConsent(context, consent, { ...record, use: { ...record.use, holders } });
  else {
    const { uses } = standing;
    // No two uses share a time, so that a time can say which of them a mail listed.
    const at = Math.max(time, ((uses.at(-1) ?? standing.carried.at(-1))?.at ?? 0) + 1);
    save(context, record.account, { ...standing, uses: [...uses, { site: record.site, at, queries: 0, mailed: [] }] });
    update(
      context,
      consent,
      granted(context, { ...record, use: { ...record.use, holders, turn: uses.length } }, 'standing'),
    );
  }
  return DONE;
}

/** The caller has sent a mail that lists these uses. Once f+1 replicas say so of a use, a correct one has told the person. */
export function noteListed({ consent, listedUntil }: MailReport, context: ReplicaContext): void {
  const account = listedUntil ? consents.get(context.state, consent)?.account : undefined;
  const standing = account && standings.get(context.state, account);
  if (!listedUntil || !account || !standing) return;
  const unmailed = unmailedUses(context.roster, standing);
  const note = (use: StandingGrant) =>
    use.at <= listedUntil && unmailed.includes(use) ? { ...use, mailed: stayingWith(context, use.mailed) } : use;
  save(context, account, { ...standing, uses: standing.uses.map(note), carried: standing.carried.map(note) });
}

export function noteNoticed(report: MailReport, context: ReplicaContext): Reply {
  const { consent } = report;
  noteListed(report, context);
  const record = consents.get(context.state, consent);
  if (record?.use?.turn === undefined) return DONE;
  update(context, consent, { ...record, use: { ...record.use, noticed: stayingWith(context, record.use.noticed) } });
  return DONE;
}

/** At the calling replica, the person allowed a standing consent with this one. */
export function allowStanding(context: ReplicaContext, consent: Buffer, record: ConsentRecord, tag?: string): void {
  const { state, time, roster, caller } = context;
  const offer = offerFor(context, record);
  if (!offer) return;
  const standingAttested = stayingWith(context, offer.attested);
  const locale = readLocale(tag);
  const others = record.languages.filter(
    ({ replica }) => replica !== caller.name && standingAttested.includes(replica),
  );
  const languages = locale ? [...others, { replica: caller.name, locale }] : others;
  const expiresAt = expiryOfNew(context);
  const isGiven = standingAttested.length >= offer.needed;
  // The links at which it was given can stop it for as long as it lasts.
  const keepUntil = isGiven ? Math.max(expiresAt, record.keepUntil ?? 0) : record.keepUntil;
  saveConsent(context, consent, { ...record, standingAttested, languages, keepUntil });
  if (!isGiven) return;
  const carried = unmailedUses(roster, standings.get(state, record.account)).slice(-MAX_CARRIED_USES);
  const terms = { expiresAt, queries: offer.queries, queriesPerSite: offer.queriesPerSite };
  save(context, record.account, { ...terms, consent, givenAt: time, uses: [], answered: [], carried, languages });
}

/** One replica's word is enough, since the worst that a false stop does is to have the person asked again. */
export function stopStanding({ account }: StopStanding, context: OperationContext): Reply {
  const standing = standings.get(context.state, account);
  if (standing) save(context, account, { ...standing, stoppedAt: context.time });
  return DONE;
}

/** Each new query is charged as it is admitted, so grants in parallel share one budget. */
export function chargeStanding(context: OperationContext, record: ConsentRecord): void {
  const standing = record.grantedBy === 'standing' && standingUnder(context, record);
  if (!standing) return;
  const uses = standing.uses.map((use, turn) =>
    turn === record.use?.turn ? { ...use, queries: use.queries + 1 } : use,
  );
  save(context, record.account, { ...standing, uses });
}

/**
 * Two lists that differ in one responder give that responder's answer away, and a standing consent's lists cost no
 * confirmation. So one that lacks a responder who was in an earlier one, and still holds the account, is not sealed,
 * and the person is asked instead. That includes a responder which an audit has suspended since.
 */
export function acceptsList(
  context: OperationContext,
  id: Buffer,
  record: ConsentRecord,
  responders: readonly AskedResponder[],
): boolean {
  const standing = record.grantedBy === 'standing' && standingUnder(context, record);
  if (!standing) return true;
  const nameOf = ({ site, key }: AskedResponder) => site || hex(key);
  const present = responders.map(nameOf);
  const holding = allHolders(context, record.account).map(nameOf);
  const earlier = standing.answered.filter((name) => holding.includes(name));
  const isComparable = earlier.every((name) => name === record.site || present.includes(name));
  if (isComparable) save(context, record.account, { ...standing, answered: [...new Set([...earlier, ...present])] });
  else askPerson(context, id, record);
  return isComparable;
}
