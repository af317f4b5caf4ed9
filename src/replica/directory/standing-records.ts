import type {
  AgreedLanguage,
  ConsentRecord,
  StandingConsent,
  StandingGrant,
} from '../../protocol/generated/messages.js';
import type { Roster } from '../../protocol/roster.js';
import type { Moment } from './operation-context.js';
import { standings } from './tables.js';

const DAY_MS = 86_400_000;
/** An ended standing consent is remembered this long. So a consent that is older can give none. */
export const REMEMBERED_MS = 10 * DAY_MS;

/** What a person may allow while they confirm a consent. */
export interface StandingOffer {
  readonly days: number;
  readonly queries: number;
  readonly queriesPerSite: number;
  readonly needed: number;
  /** The replicas at which they have. */
  readonly attested: string[];
}

/** One check under a standing consent, as a mail lists it. */
export interface ListedUse {
  readonly siteTitle: string;
  readonly at: number;
  readonly queries: number;
}

/** A consent's dealings with its account's standing consent, for the part of a replica that mails and confirms. */
export interface StandingFacts {
  readonly offer?: StandingOffer;
  /** Whether the account has one now, whichever consent gave it. */
  readonly hasStanding: boolean;
  /** The account's last one came with this consent. It may have ended. */
  readonly gaveStanding: boolean;
  /** A standing consent served this one at first, and then the person was asked after all. */
  readonly askedAfterAll: boolean;
  /** The uses that a corrupt replica may have kept from the person, oldest first. Every mail lists them. */
  readonly unmailed: ListedUse[];
  /** While a standing consent serves in the person's place, or is about to. */
  readonly use?: { readonly holders: string[] };
  /** Once one has served. */
  readonly notice?: {
    /** Every replica, in the order in which they should send it. */
    readonly senders: string[];
    readonly sent: string[];
    readonly endsAt: number;
    /** The standing consent's other uses, and the unmailed ones of earlier standing consents. */
    readonly earlier: ListedUse[];
    /** None if an earlier release recorded the standing consent. */
    readonly languages: AgreedLanguage[];
  };
}

/** A policy that is tightened binds standing consents at once. One that is loosened does not widen them. */
function endOf(standing: StandingConsent, { policy }: Roster): number {
  return Math.min(standing.expiresAt, standing.givenAt + policy.standingDays * DAY_MS);
}

export function expiryOfNew({ time, roster }: Moment): number {
  return time + roster.policy.standingDays * DAY_MS;
}

export function liveStanding({ state, time, roster }: Moment, account: Buffer): StandingConsent | undefined {
  const standing = standings.get(state, account);
  return standing && standing.stoppedAt === undefined && time < endOf(standing, roster) ? standing : undefined;
}

/**
 * Only a consent that was requested after the last giving or stop can give a standing consent. So one consent gives at
 * most one, and no attestation or sent mail that was held back can revive a stopped one, or refill its budget.
 */
export function offerFor({ state, time, roster }: Moment, record: ConsentRecord): StandingOffer | undefined {
  const { standingDays, standingQueries, standingQueriesPerSite } = roster.policy;
  if (standingDays === 0 || record.site === '' || time >= record.requestedAt + REMEMBERED_MS) return undefined;
  const last = standings.get(state, record.account);
  if (last && record.requestedAt <= Math.max(last.givenAt, last.stoppedAt ?? 0)) return undefined;
  return {
    days: standingDays,
    queries: standingQueries,
    queriesPerSite: standingQueriesPerSite,
    needed: Math.max(roster.faults + 1, roster.policy.attestations),
    attested: record.standingAttested,
  };
}

/** The uses that fewer than f+1 replicas have listed in a mail, oldest first. */
export function unmailedUses({ faults }: Roster, standing: StandingConsent | undefined): StandingGrant[] {
  return standing ? [...standing.carried, ...standing.uses].filter(({ mailed }) => mailed.length <= faults) : [];
}

export function standingFacts(view: Moment, id: Buffer, record: ConsentRecord): StandingFacts {
  const { roster } = view;
  const { account, use } = record;
  const standing = standings.get(view.state, account);
  const unmailed = unmailedUses(roster, standing);
  const listed = ({ site, at, queries }: StandingGrant) => ({
    siteTitle: roster.site(site)?.title ?? site,
    at,
    queries,
  });
  const facts = {
    offer: offerFor(view, record),
    hasStanding: liveStanding(view, account) !== undefined,
    gaveStanding: standing?.consent.equals(id) ?? false,
    askedAfterAll: use?.turn !== undefined && use.withdrawn,
    unmailed: unmailed.map(listed),
    use: use && !use.withdrawn ? { holders: use.holders } : undefined,
  };
  if (use?.turn === undefined || !standing) return facts;
  // The account and the count of uses pick the sender. A site can change only the count, and only by causing a notice.
  const names = roster.replicas.map(({ name }) => name);
  const first = (account.readUInt32BE() + use.turn) % names.length;
  const own = standing.givenAt === use.givenAt ? standing.uses[use.turn] : undefined;
  const others = [...standing.carried.filter((each) => unmailed.includes(each)), ...standing.uses];
  const notice = {
    senders: [...names.slice(first), ...names.slice(0, first)],
    sent: use.noticed,
    endsAt: endOf(standing, roster),
    earlier: others.filter((each) => each !== own).map(listed),
    languages: standing.languages,
  };
  return { ...facts, notice };
}
