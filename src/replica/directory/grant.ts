import type { ConsentRecord } from '../../protocol/generated/messages.js';
import { chooseEntries } from './holders.js';
import type { OperationContext } from './operation-context.js';
import { isPatient, newPatience } from './patience.js';
import { crowdedChecks } from './tables.js';

/** An earlier release's record does not say, but its later checks had longer to be confirmed. */
function isLater({ roster }: OperationContext, record: ConsentRecord): boolean {
  return record.later ?? record.expiresAt - record.requestedAt > roster.policy.confirmSeconds * 1000;
}

/** The consent with the account's present holders as its responders. */
function withHolders(context: OperationContext, record: ConsentRecord): ConsentRecord {
  const { state, roster } = context;
  const { minResponders, maxResponders } = roster.policy;
  // A standing consent costs no confirmation, so a choice of samples would give the site lists to compare for free.
  const limit = record.grantedBy === 'standing' ? maxResponders : Math.max(record.responderLimit, minResponders);
  const { entries, leftOut, lackedRoom } = chooseEntries(context, record.account, limit, record.site);
  if (lackedRoom && !record.leftOut)
    crowdedChecks.put(state, '', { lists: (crowdedChecks.get(state)?.lists ?? 0) + 1 });
  return { ...record, responders: entries, leftOut };
}

/** The consent once it is granted. This says whom its queries ask, and how long they may wait for one who is away. */
export function granted(
  context: OperationContext,
  record: ConsentRecord,
  by: 'link' | 'mail' | 'standing',
): ConsentRecord {
  const { time, roster } = context;
  // A check that has used up its patience under a standing consent does not wait again once the person is asked.
  const patience = record.patience ?? (isLater(context, record) ? newPatience(context) : null);
  // The site or the replicas may be down when the last try is due, so that try may itself be late by a patience.
  const { grantSeconds, patienceSeconds } = roster.policy;
  const expiresAt =
    Math.max(time, patience?.until ?? 0) + Math.max(grantSeconds, patience ? patienceSeconds : 0) * 1000;
  return withHolders(context, { ...record, granted: true, grantedBy: by, expiresAt, patience });
}

/**
 * A later check's consent, for a try that starts now while no other query of it has or can get a sealed list.
 *
 * It asks those who hold the account by now, and its patience runs from its first try. An audit does both, so a liar
 * could otherwise know a check by being asked after it has removed its entry, or by a last try that comes early.
 */
export function renewed(context: OperationContext, record: ConsentRecord): ConsentRecord {
  const { patience, expiresAt } = record;
  if (!patience) return record;
  const { patienceSeconds, grantSeconds } = context.roster.policy;
  const lateMs =
    patience.tries === 0 && isPatient(patience, context.time)
      ? context.time + patienceSeconds * 1000 - patience.until
      : 0;
  const addedMs = Math.max(0, Math.min(lateMs, grantSeconds * 1000));
  return withHolders(context, {
    ...record,
    expiresAt: expiresAt + addedMs,
    patience: { ...patience, until: patience.until + addedMs },
  });
}
