import { decode } from '../../protocol/codec.js';
import type { Accuse, AdmitAudit, Patience } from '../../protocol/generated/messages.js';
import { HOUR_MS } from './account-history.js';
import { dropEntries } from './entries.js';
import { chooseEntries } from './holders.js';
import {
  DONE,
  type OperationContext,
  type Refusal,
  type ReplicaCaller,
  type Reply,
  refuse,
} from './operation-context.js';
import { afterTry, isPatient, newPatience } from './patience.js';
import { openQuery } from './queries.js';
import { takeToken } from './rate.js';
import { queries, suspensions } from './tables.js';

const AUDIT_RECORD_MS = 10 * 60_000;

type ReplicaContext = OperationContext<ReplicaCaller>;

/**
 * A liar could be silent once, and lie only to retries. So an audit whose list had a gap may be repeated on the checks'
 * schedule, and that costs none of the replica's allowance. This gives the schedule, or the refusal.
 */
function payFor({ account, seed, repeats }: AdmitAudit, context: ReplicaContext): Patience | null | Refusal {
  const { state, time, roster, caller } = context;
  const { auditsPerHour } = roster.policy;
  if (!repeats) {
    const paid = takeToken(context, `audits/${caller.name}`, auditsPerHour, HOUR_MS);
    return paid ? newPatience(context) : refuse('audits-often', auditsPerHour);
  }
  const earlier = repeats.length === 32 ? queries.get(state, repeats) : undefined;
  const isSame =
    earlier?.requester === caller.name &&
    earlier.auditSeed.equals(seed) &&
    decode('Admission', earlier.admission)?.account.equals(account);
  const hadGap = earlier?.sealed && earlier.sealed.answered.length < earlier.responders.length;
  if (!isSame || !hadGap || !earlier.patience || time < earlier.patience.retryAt) return refuse('audit-not-due');
  queries.put(state, repeats, { ...earlier, patience: null }, earlier.forgetAt);
  return earlier.patience;
}

/** That the query really follows from the seed is checked by each replica before it certifies or opens it. */
export function admitAudit(audit: AdmitAudit, context: ReplicaContext): Reply {
  const { time, roster } = context;
  const { account, seed, query } = audit;
  if (!query) return refuse('not-allowed');
  const schedule = payFor(audit, context);
  if (schedule && 'reason' in schedule) return schedule;
  const patience = isPatient(schedule, time) ? afterTry(schedule, time) : null;
  const forgetAt = (patience?.retryAt ?? time) + AUDIT_RECORD_MS;
  const { entries } = chooseEntries(context, account, roster.policy.maxResponders);
  const purpose = { consent: Buffer.alloc(0), auditSeed: seed, forgetAt, patience };
  const opened = openQuery(context, account, query, entries, purpose);
  if ('reason' in opened) return opened;
  if (opened.id) context.notify({ kind: 'audit', id: opened.id, seed });
  return { admitted: { admission: opened.record?.admission, asked: opened.record?.responders.length ?? 0 } };
}

/** With f+1 accusers, a correct replica has verified the proof of the lie. */
export function accuse({ queryId, position }: Accuse, context: ReplicaContext): Reply {
  const { state, roster, caller } = context;
  const record = queries.get(state, queryId);
  const responder = record?.responders[position];
  const admission = record && decode('Admission', record.admission);
  // Reinstating starts an epoch, so an older audit cannot suspend the site again.
  if (!record?.auditSeed.length || !responder || admission?.epoch !== roster.epoch) return DONE;
  const accusers = record.accusations.filter((each) => each.position === position).map(({ replica }) => replica);
  if (accusers.includes(caller.name) || accusers.length > roster.faults) return DONE;
  const accusations = [...record.accusations, { position, replica: caller.name }];
  queries.put(state, queryId, { ...record, accusations }, record.forgetAt);
  context.notify({ kind: 'query' });
  if (accusers.length < roster.faults) return DONE;
  if (responder.site === '') dropEntries(state, admission.account, ({ onion }) => !!onion?.key.equals(responder.key));
  else suspensions.put(state, '', { sites: [...new Set(suspensions.get(state)?.sites).add(responder.site)] });
  return DONE;
}
