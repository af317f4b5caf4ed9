import type { ConsentRecord } from '../../protocol/generated/messages.js';
import type { Roster } from '../../protocol/roster.js';
import type { StateReader } from '../consensus/application.js';
import { isQuiet } from './askers.js';
import { type Caller, type OperationContext, type ReplicaCaller, type Reply, refuse } from './operation-context.js';
import { type StandingFacts, standingFacts } from './standing-records.js';
import { consents } from './tables.js';

export const CONSENT_ID_BYTES = 16;
/** An ended consent is kept this long, so that its links and its requester are told how it ended. */
export const ENDED_CONSENT_MS = 15 * 60_000;
/** One that the person allowed or denied is kept this long, since they may open a link again to see what happened. */
export const ANSWERED_CONSENT_MS = 7 * 86_400_000;

export type ConsentState = 'pending' | 'granted' | 'denied' | 'expired';

/** A consent as the part of a replica that mails and confirms needs it. Replicas are named. */
export interface ConsentFacts extends StandingFacts {
  readonly id: Buffer;
  readonly account: Buffer;
  /** Empty for an anonymous requester. */
  readonly site: string;
  /** Undefined for an anonymous requester. */
  readonly siteTitle: string | undefined;
  readonly code: string;
  readonly state: ConsentState;
  readonly requestedAt: number;
  /** When the time to confirm ends or, once granted, the time to query. */
  readonly confirmBy: number;
  readonly needed: number;
  readonly attested: string[];
  readonly mailed: string[];
  /** Those whose links wrong codes have locked. */
  readonly locked: string[];
  /** Every replica, in the order in which they should mail. */
  readonly mailers: string[];
  readonly resends: number;
  /** Its site took the request back, which ended it. */
  readonly withdrawn?: boolean;
  /** Its site has asked about the account again since. */
  readonly superseded?: boolean;
  /** These two stay true once it has ended. */
  readonly granted: boolean;
  readonly queried: boolean;
  /** Denials keep its site from having the account mailed. */
  readonly quiet: boolean;
}

export function consentState(record: ConsentRecord, time: number): ConsentState {
  if (record.denied) return 'denied';
  if (time >= record.expiresAt) return 'expired';
  return record.granted ? 'granted' : 'pending';
}

export function readConsent(state: StateReader, id: Buffer, time: number, roster: Roster): ConsentFacts | undefined {
  const record = id.length === CONSENT_ID_BYTES ? consents.get(state, id) : undefined;
  if (!record) return undefined;
  const names = roster.replicas.map(({ name }) => name);
  const first = id.readUInt32BE() % names.length;
  const denied = (name: string) => Number(record.earlierDeniers.includes(name));
  return {
    id,
    account: record.account,
    site: record.site,
    siteTitle: record.site === '' ? undefined : (roster.site(record.site)?.title ?? record.site),
    code: record.code,
    state: consentState(record, time),
    requestedAt: record.requestedAt,
    confirmBy: record.expiresAt,
    needed: record.needed,
    attested: record.attested,
    mailed: record.mailed,
    locked: record.locked,
    mailers: [...names.slice(first), ...names.slice(0, first)].sort((left, right) => denied(left) - denied(right)),
    resends: record.resends,
    withdrawn: record.withdrawn,
    superseded: record.superseded,
    granted: record.granted,
    // Asking the person after all clears the queries of the standing consent's grant.
    queried: record.queries.length > 0 || (record.use?.turn !== undefined && record.use.withdrawn),
    quiet: isQuiet({ state, time, roster }, record),
    ...standingFacts({ state, time, roster }, id, record),
  };
}

/** Another's consent and one that never existed look the same. */
export function ownedConsent(state: StateReader, id: Uint8Array, caller: Caller): ConsentRecord | undefined {
  const record = id.length === CONSENT_ID_BYTES ? consents.get(state, id) : undefined;
  if (caller.role === 'anonymous') return record?.anonymousKey.equals(caller.key) ? record : undefined;
  return caller.role === 'site' && record?.site === caller.name ? record : undefined;
}

export const UNKNOWN_CONSENT = refuse('consent-unknown');

export function refusalUnlessGranted(record: ConsentRecord, time: number): Reply | undefined {
  switch (consentState(record, time)) {
    case 'pending':
      return refuse('consent-pending');
    case 'denied':
      return refuse('consent-denied');
    case 'expired':
      return refuse('consent-expired');
    case 'granted':
      return undefined;
  }
}

export function saveConsent(context: OperationContext, id: Buffer, record: ConsentRecord): void {
  consents.put(context.state, id, record, Math.max(record.expiresAt + ENDED_CONSENT_MS, record.keepUntil ?? 0));
}

export function answered({ time }: OperationContext, record: ConsentRecord): ConsentRecord {
  return { ...record, keepUntil: Math.max(record.keepUntil ?? 0, time + ANSWERED_CONSENT_MS) };
}

/** Saves a change that the replicas' mail and the requester must hear of. */
export function update(context: OperationContext, id: Buffer, record: ConsentRecord): void {
  saveConsent(context, id, record);
  context.notify({ kind: 'consent', id });
}

/** These replicas and the caller. One that has left the roster no longer counts. */
export function stayingWith({ roster, caller }: OperationContext<ReplicaCaller>, names: readonly string[]): string[] {
  const stays = (name: string) => name !== caller.name && roster.replicas.some((replica) => replica.name === name);
  return [...names.filter(stays), caller.name];
}
