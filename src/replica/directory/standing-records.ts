import type { ConsentRecord, StandingConsent } from '../../protocol/generated/messages.js';
import type { Roster } from '../../protocol/roster.js';
import type { Moment } from './operation-context.js';
import { standings } from './tables.js';

const DAY_MS = 86_400_000;

/** What a person may allow while they confirm a consent. */
export interface StandingOffer {
  readonly days: number;
  readonly queries: number;
  readonly queriesPerSite: number;
  readonly needed: number;
  /** The replicas at which they have. */
  readonly attested: string[];
}

/** A consent's dealings with its account's standing consent, for the part of a replica that mails and confirms. */
export interface StandingFacts {
  readonly offer?: StandingOffer;
  readonly gaveStanding?: boolean;
  /** While a standing consent serves in the person's place, or is about to. */
  readonly use?: { readonly holders: string[] };
  /** Once one has served. */
  readonly notice?: {
    /** Every replica, in the order in which they should send it. */
    readonly senders: string[];
    readonly sent: string[];
    readonly endsAt: number;
    readonly earlier: { readonly siteTitle: string; readonly at: number; readonly queries: number }[];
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
export function offerFor({ state, roster }: Moment, record: ConsentRecord): StandingOffer | undefined {
  const { standingDays, standingQueries, standingQueriesPerSite } = roster.policy;
  if (standingDays === 0 || record.site === '') return undefined;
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

export function standingFacts(view: Moment, id: Buffer, record: ConsentRecord): StandingFacts {
  const { roster } = view;
  const { account, use } = record;
  const standing = standings.get(view.state, account);
  const facts = {
    offer: offerFor(view, record),
    gaveStanding: liveStanding(view, account)?.consent.equals(id),
    use: use && !use.withdrawn ? { holders: use.holders } : undefined,
  };
  if (use?.turn === undefined || !standing) return facts;
  // The account and the count of uses pick the sender. A site can change only the count, and only by causing a notice.
  const names = roster.replicas.map(({ name }) => name);
  const first = (account.readUInt32BE() + use.turn) % names.length;
  const earlier = standing.givenAt === use.givenAt ? standing.uses.slice(0, use.turn) : [];
  const notice = {
    senders: [...names.slice(first), ...names.slice(0, first)],
    sent: use.noticed,
    endsAt: endOf(standing, roster),
    earlier: earlier.map(({ site, at, queries }) => ({ siteTitle: roster.site(site)?.title ?? site, at, queries })),
  };
  return { ...facts, notice };
}
