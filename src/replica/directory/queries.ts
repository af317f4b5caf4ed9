import { hash } from '../../crypto/hash.js';
import { ADMISSION_MS, ASKING_MARGIN_MS, queryDigest, queryIdOf } from '../../protocol/admission.js';
import { decode, encode } from '../../protocol/codec.js';
import type { Admit, Entry, QueryHeader, QueryRecord } from '../../protocol/generated/messages.js';
import type { ExecutionContext } from '../consensus/application.js';
import { ownedConsent, refusalUnlessGranted, saveConsent, UNKNOWN_CONSENT } from './consent-records.js';
import { currentMixKey } from './dealings.js';
import { renewed } from './grant.js';
import { holderCount, respondersOf, stillHolding } from './holders.js';
import { type OperationContext, type Refusal, type Reply, refuse } from './operation-context.js';
import { afterTry, isPatient } from './patience.js';
import { chargeStanding, refusalByStanding } from './standing.js';
import { queries } from './tables.js';

/** A query is admitted anew once less than this is left of the time to ask. */
const LEAST_ASKING_MS = 10_000;
export const MAX_RENEWALS = 2;

type Purpose = Pick<QueryRecord, 'consent' | 'auditSeed' | 'forgetAt' | 'wholeOnly' | 'patience' | 'asked'>;

/** The admission's expiry, if it was made under the present epoch and mix key. */
export function currentUntil(execution: ExecutionContext, record: QueryRecord): number | undefined {
  const admission = decode('Admission', record.admission);
  const current = admission?.epoch === execution.roster.epoch && currentMixKey(execution)?.equals(admission.mixKey);
  return current ? admission.expiresAt : undefined;
}

/** Records a query for these entries. There is no record where there is nobody to ask. */
export function openQuery(
  context: OperationContext,
  account: Buffer,
  query: QueryHeader,
  entries: readonly Entry[],
  purpose: Purpose,
): { id?: Buffer; record?: QueryRecord } | Refusal {
  const { state, roster, time, caller } = context;
  if (query.setSize > roster.policy.maxSetSize) return refuse('set-too-large', roster.policy.maxSetSize);
  const responders = respondersOf(context, entries);
  if (responders.length === 0) return {};
  const mixKey = currentMixKey(context);
  if (!mixKey) return refuse('no-mix-key');
  const requester = caller.role === 'anonymous' ? '' : caller.name;
  const admission = encode('Admission', {
    epoch: roster.epoch,
    account,
    queryDigest: queryDigest(roster.consortiumId, query),
    mixKey,
    expiresAt: time + ADMISSION_MS,
    // Without it a primary could copy a check's header into an audit, and take the check's id. Release 1 had none, and
    // the accusations in its log name the ids that it gave.
    tag: roster.protocol === 1 ? undefined : hash('admission-tag', purpose.consent, purpose.auditSeed, requester),
  });
  const id = queryIdOf(roster.consortiumId, admission);
  // Overwriting would let an audit, whose answers are opened unshuffled, take the place of a real query.
  if (queries.get(state, id)) return refuse('admitted-before');
  const record: QueryRecord = { admission, query, responders, requester, sealed: null, accusations: [], ...purpose };
  queries.put(state, id, record, record.forgetAt);
  context.notify({ kind: 'query' });
  return { id, record };
}

/** Whether the admission can still lead to an opened list. */
function isUsable(context: OperationContext, record: QueryRecord): boolean {
  const leftMs = (currentUntil(context, record) ?? 0) - context.time;
  return !record.postponed && leftMs > (record.sealed ? 0 : ASKING_MARGIN_MS + LEAST_ASKING_MS);
}

/**
 * Spends one unit of the budget for each distinct query, and nothing for a retry.
 *
 * A later check is admitted as "whole or nothing" while its patience lasts, and is admitted again only on its schedule.
 * It may be even after its list was sealed, since its site may never have got the result. That shows nothing new: it
 * is the same guess, and the first list has fixed who answers.
 */
export function admit({ consent, query }: Admit, context: OperationContext): Reply {
  const { state, caller, roster, time } = context;
  const stored = ownedConsent(state, consent, caller);
  if (!stored || !query) return UNKNOWN_CONSENT;
  const digest = queryDigest(roster.consortiumId, query);
  const spent = stored.queries.find((each) => each.digest.equals(digest));
  const refusal = refusalUnlessGranted(stored, time) ?? refusalByStanding(context, stored, !spent);
  if (refusal) return refusal;
  if (!spent && stored.queries.length >= stored.budget) return refuse('budget-spent', stored.budget);

  const earlier = spent && queries.get(state, spent.queryId);
  if (earlier && isUsable(context, earlier))
    return { admitted: { admission: earlier.admission, asked: earlier.asked } };
  if (spent && isPatient(stored.patience, time) && time < stored.patience.retryAt) {
    return { admitted: { asked: holderCount(context, stored), retryAt: stored.patience.retryAt } };
  }
  const renewals = spent && !earlier?.wholeOnly ? spent.renewals + 1 : 0;
  if (earlier && ((earlier.sealed && !stored.patience) || renewals > MAX_RENEWALS)) return refuse('query-over');

  const others = stored.queries.filter((each) => each !== spent);
  // A query that had nobody to ask has its verdict. Choosing anew for it would let the site watch for a first holder.
  const isUndecided = others.length === 0 && !stored.answering && (!spent || earlier);
  const record = isUndecided ? renewed(context, stored) : stored;
  const patience = isPatient(record.patience, time) ? record.patience : undefined;
  const asked = holderCount(context, record);
  // The record outlives the consent, so a sealed query is never mistaken for one that was not.
  const forgetAt = record.expiresAt + ADMISSION_MS;
  const wholeOnly = patience !== undefined;
  const purpose = { consent, auditSeed: Buffer.alloc(0), forgetAt, wholeOnly, patience: null, asked };
  const entries = stillHolding(context, record.account, record.answering?.entries ?? record.responders);
  const opened = openQuery(context, record.account, query, entries, purpose);
  if ('reason' in opened) return opened;
  if (spent) queries.delete(state, spent.queryId);
  else chargeStanding(context, record);
  saveConsent(context, consent, {
    ...record,
    patience: patience ? afterTry(patience, time) : record.patience,
    queries: [...others, { digest, queryId: opened.id ?? Buffer.alloc(0), renewals }],
  });
  return { admitted: { admission: opened.record?.admission, asked } };
}
