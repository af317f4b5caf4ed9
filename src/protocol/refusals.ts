import { type ErrorCode, errorFromPeer, UnalikeError } from '../runtime/errors.js';
import type { Failure } from './generated/messages.js';

/** Why the directory refuses an operation. A result records only the name, and "#" stands for its figure. */
const REFUSALS = {
  'not-allowed': ['unauthorized', 'The operation is malformed, or this key may not make it.'],

  'too-many-entries': ['rate-limited', 'A site may list # accounts. Ask the operators to raise that.'],
  'entry-needs-consent': [
    'consent-pending',
    'In onion mode an account is listed under a granted consent. Enroll it after a check.',
  ],
  'entry-added-before': ['consent-pending', 'This consent has added its one entry. Ask for a new consent.'],
  'too-many-onion-entries': ['rate-limited', 'An account has at most # onion entries.'],

  'requested-before': ['invalid-argument', 'This consent request was made before.'],
  'site-asks-often': ['rate-limited', 'A site may ask # consents a minute. Try again shortly.'],
  'site-asks-account-often': ['rate-limited', 'A site may ask # consents an hour for one account. Try again later.'],
  'account-asked-often': [
    'rate-limited',
    'This account was asked for too many consents in the last hour. Try again later.',
  ],
  'site-denied': [
    'rate-limited',
    "The owner of the mailbox denied this site's request, so it may not ask again for a day.",
  ],
  'resent-often': ['rate-limited', "A consent's mails can be asked for again # times, 30 seconds apart."],
  'consent-unknown': ['consent-expired', "The consent has ended, or is not this site's. Ask for a new one."],
  'consent-pending': ['consent-pending', 'The user has not confirmed yet. Wait until the consent is granted.'],
  'consent-denied': ['consent-denied', 'The owner of the mailbox denied the consent.'],
  'consent-expired': ['consent-expired', 'The consent has expired. Ask for a new one.'],
  'standing-ended': ['consent-expired', 'The standing consent was stopped, or has ended. Ask for a new consent.'],
  'standing-spent': ['budget-spent', "The standing consent's queries are spent. Ask for a new consent."],

  'budget-spent': ['budget-spent', "This consent's # queries are spent. Ask for a new consent."],
  'set-too-large': ['invalid-argument', "The consortium's largest set size is #."],
  'no-mix-key': ['unavailable', 'The replicas have not made their mix key yet. Try again.'],
  'admitted-before': ['invalid-argument', 'This query was admitted before.'],
  'query-over': ['invalid-argument', 'This query can no longer be opened. Make a new one.'],
  'admission-lapsed': ['unavailable', 'The admission has lapsed, or the mix key has changed.'],
  'query-postponed': ['unavailable', 'A member is away, so this query waits for its next try.'],
  'not-endorsed': ['unauthorized', 'A list of answers needs the endorsements of f+1 replicas.'],
  'gaps-not-endorsed': ['unauthorized', 'A list that lacks an answer needs the endorsements of # replicas.'],
  'audit-not-due': ['invalid-argument', 'This audit had no gap, was repeated before, or is not yet due again.'],
  'audits-often': ['rate-limited', 'A replica may audit # accounts an hour.'],

  'bad-dealing': ['invalid-argument', 'The dealing does not verify.'],
  'bad-complaint': ['invalid-argument', 'The complaint does not show a bad share.'],
  'bad-successor': ['invalid-argument', 'The proposal is no valid successor of epoch #.'],
  'bad-share-key': ['invalid-argument', "A replica's share key in the proposal is not valid."],
  'no-room-to-relist': [
    'invalid-argument',
    'A member that was unlisted is asked in every check until it has listed its accounts, and max_responders has room for # such members, unlisted ones included.',
  ],
  'not-approved': ['unauthorized', 'A proposal needs the approvals of # operators.'],
} as const satisfies Record<string, readonly [ErrorCode, string]>;

export type Reason = keyof typeof REFUSALS;

export function codeOf(reason: Reason): ErrorCode {
  return REFUSALS[reason][0];
}

export function errorOfReason(reason: Reason, figure?: number): UnalikeError {
  return new UnalikeError(codeOf(reason), REFUSALS[reason][1].replace('#', String(figure)));
}

/** The error for a refusal in a result. */
export function errorOfRefusal(failure: Failure): UnalikeError {
  const { reason = '', figure } = failure;
  if (!Object.hasOwn(REFUSALS, reason))
    return errorFromPeer({ ...failure, message: `The directory refused: ${reason}.` });
  return errorOfReason(reason as Reason, figure);
}
