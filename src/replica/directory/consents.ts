import { hash } from '../../crypto/hash.js';
import type {
  Attestation,
  ConsentRecord,
  ConsentRef,
  ConsentViewInit,
  MailReport,
  RequestConsent,
} from '../../protocol/generated/messages.js';
import { workChallenge } from '../../protocol/proof-of-work.js';
import { REQUEST_WINDOW_MS } from '../../protocol/request.js';
import { lastHour, refusalIfTooOften, saveHistory } from './account-history.js';
import { isQuiet, noteRequest } from './askers.js';
import {
  answered,
  CONSENT_ID_BYTES,
  consentState,
  ENDED_CONSENT_MS,
  ownedConsent,
  saveConsent,
  stayingWith,
  UNKNOWN_CONSENT,
  update,
} from './consent-records.js';
import { granted } from './grant.js';
import { holderCount } from './holders.js';
import {
  type Caller,
  DONE,
  type Moment,
  type OperationContext,
  type ReplicaCaller,
  type Reply,
  refuse,
} from './operation-context.js';
import { takeToken } from './rate.js';
import { allowStanding, claimOnStanding, noteListed, queriesLeftUnder } from './standing.js';
import { offerFor } from './standing-records.js';
import { consents, requestedConsents, spentWork } from './tables.js';

export const MAX_RESENDS = 3;
export const RESEND_GAP_MS = 30_000;
const EMPTY = Buffer.alloc(0);

/** A consent as its requester sees it. Another's consent and one that never existed look expired. */
export function viewConsent(moment: Moment, id: Buffer, caller: Caller): ConsentViewInit {
  const record = ownedConsent(moment.state, id, caller);
  if (!record) return { consent: id, state: 'expired' };
  const underStanding = queriesLeftUnder(moment, record);
  const own = consentState(record, moment.time);
  const state = own === 'granted' && underStanding === undefined ? 'expired' : own;
  const live = state === 'pending' || state === 'granted';
  return {
    consent: id,
    state,
    confirmations: record.attested.length,
    needed: record.needed,
    mailed: record.mailed.filter((name) => !record.locked.includes(name)).length,
    queriesLeft: live ? Math.min(record.budget - record.queries.length, underStanding ?? 0) : 0,
    expiresAt: record.expiresAt,
    responders: holderCount(moment, record),
    by: record.grantedBy,
    standingDays: offerFor(moment, record)?.days,
    standingReady: state === 'pending' && claimOnStanding(moment, record) !== null,
  };
}

export function showConsent({ consent }: ConsentRef, context: OperationContext): Reply {
  return { consent: viewConsent(context, consent, context.caller) };
}

/** It only changes what the links say. The older request may be another user's, who shares the mailbox. */
function supersede(context: OperationContext, id: Buffer): void {
  const record = consents.get(context.state, id);
  if (record) saveConsent(context, id, { ...record, superseded: true });
}

/** A site that crashed while it asked gets the same consent again, so that no mailed link refuses its code. */
export function requestConsent(request: RequestConsent, context: OperationContext): Reply {
  const { state, time, roster, caller, issuedAt, replaying } = context;
  const { policy, consortiumId } = roster;
  const { account, code, nonce, verified = false, later = false } = request;
  const site = caller.role === 'anonymous' ? '' : caller.name;
  const anonymousKey = caller.role === 'anonymous' ? caller.key : EMPTY;
  const name = hash('consent-request', site, anonymousKey, account, nonce, code);
  const earlier = replaying ? undefined : requestedConsents.get(state, name);
  if (earlier && consents.get(state, earlier.consent)) return showConsent(earlier, context);
  // Links follow from the id, so it must never come back: least of all for another account.
  const id = hash('consent', consortiumId, site, anonymousKey, account, nonce, time).subarray(0, CONSENT_ID_BYTES);
  const challenge = site === '' ? workChallenge(consortiumId, anonymousKey, account, issuedAt) : undefined;
  if (consents.get(state, id) || (challenge && spentWork.get(state, challenge))) {
    return refuse('requested-before');
  }
  if (isQuiet(context, { account, site })) return refuse('site-denied');
  const history = lastHour(context, account);
  const refusal = refusalIfTooOften(context, history, site);
  if (refusal) return refusal;
  if (!takeToken(context, `consents/${site}`, policy.siteConsentsPerMinute, 60_000)) {
    return refuse('site-asks-often', policy.siteConsentsPerMinute);
  }
  if (challenge) spentWork.put(state, challenge, {}, issuedAt + REQUEST_WINDOW_MS);
  saveHistory(context, account, { ...history, requests: [...history.requests, { at: time, site, replica: '' }] });
  const record: ConsentRecord = {
    account,
    site,
    anonymousKey,
    code,
    requestedAt: time,
    expiresAt: time + (later ? policy.laterConfirmSeconds : policy.confirmSeconds) * 1000,
    needed: policy.attestations || roster.faults + 1,
    budget: policy.queryBudget,
    responderLimit: Math.min(Math.max(request.responders || Infinity, policy.minResponders), policy.maxResponders),
    attested: [],
    mailed: [],
    locked: [],
    languages: [],
    earlierDeniers: history.denials.filter((denial) => denial.site === site).map(({ replica }) => replica),
    resends: 0,
    resentAt: 0,
    granted: false,
    denied: false,
    responders: [],
    queries: [],
    standingAttested: [],
    use: null,
    entryAdded: false,
    answering: null,
    patience: null,
    verified,
    later,
  };
  requestedConsents.put(state, name, { consent: id }, record.expiresAt + ENDED_CONSENT_MS);
  update(context, id, { ...record, use: claimOnStanding(context, record) });
  if (site !== '') supersede(context, noteRequest(context, id, record));
  context.notify({ kind: 'consent-requested', id });
  return showConsent({ consent: id }, context);
}

/** Has more replicas mail the person, unless a standing consent that was given meanwhile can serve. */
export function resend({ consent }: ConsentRef, context: OperationContext): Reply {
  const { state, caller, time, replaying } = context;
  const record = ownedConsent(state, consent, caller);
  if (!record) return UNKNOWN_CONSENT;
  if (consentState(record, time) === 'pending') {
    if (isQuiet(context, record)) return refuse('site-denied');
    const use = replaying ? null : claimOnStanding(context, record);
    if (!use && (record.resends >= MAX_RESENDS || time < record.resentAt + RESEND_GAP_MS)) {
      return refuse('resent-often', MAX_RESENDS);
    }
    update(context, consent, use ? { ...record, use } : { ...record, resends: record.resends + 1, resentAt: time });
  }
  return showConsent({ consent }, context);
}

/** The site no longer wants the consent, which ends at once. */
export function withdraw({ consent }: ConsentRef, context: OperationContext): Reply {
  const { state, caller, time } = context;
  const record = ownedConsent(state, consent, caller);
  if (record && !record.denied && time < record.expiresAt) {
    // Its mails promise the original deadline, so until then their links say why they no longer work.
    const keepUntil = Math.max(record.keepUntil ?? 0, record.expiresAt + ENDED_CONSENT_MS);
    update(context, consent, { ...record, withdrawn: true, expiresAt: time, keepUntil });
  }
  return showConsent({ consent }, context);
}

type ReplicaContext = OperationContext<ReplicaCaller>;

function pendingConsent({ state, time }: ReplicaContext, id: Buffer): ConsentRecord | undefined {
  const record = consents.get(state, id);
  return record && consentState(record, time) === 'pending' ? record : undefined;
}

export function noteLocked({ consent }: ConsentRef, context: ReplicaContext): Reply {
  const record = pendingConsent(context, consent);
  if (record) update(context, consent, { ...record, locked: stayingWith(context, record.locked) });
  return DONE;
}

export function noteMailed(report: MailReport, context: ReplicaContext): Reply {
  const { consent } = report;
  noteListed(report, context);
  const record = pendingConsent(context, consent);
  const { name } = context.caller;
  if (record && !record.mailed.includes(name))
    update(context, consent, { ...record, mailed: [...record.mailed, name] });
  return DONE;
}

/** A replica saw the person confirm. Its word on a standing consent still counts after the grant. */
export function attest({ consent, byMail, standing, locale }: Attestation, context: ReplicaContext): Reply {
  const { state, time, roster, caller } = context;
  let record = consents.get(state, consent);
  if (!record || record.denied || time >= record.expiresAt) return DONE;
  if (!record.granted && !record.attested.includes(caller.name)) {
    // A roster that grew needs more.
    const needed = roster.policy.attestations || roster.faults + 1;
    record = { ...record, attested: stayingWith(context, record.attested), needed };
    if (record.attested.length >= needed) {
      const use = record.use && { ...record.use, withdrawn: true };
      record = answered(context, granted(context, { ...record, use }, byMail ? 'mail' : 'link'));
    }
    update(context, consent, record);
  }
  if (standing) allowStanding(context, consent, record, locale);
  return DONE;
}
