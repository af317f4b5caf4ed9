import type { ConsentRecord } from '../../protocol/generated/messages.js';
import { chooseEntries } from './holders.js';
import type { OperationContext } from './operation-context.js';
import { newPatience } from './patience.js';
import { crowdedChecks } from './tables.js';

/** An earlier release's record does not say, but its later checks had longer to be confirmed. */
function isLater({ roster }: OperationContext, record: ConsentRecord): boolean {
  return record.later ?? record.expiresAt - record.requestedAt > roster.policy.confirmSeconds * 1000;
}

/** The consent once it is granted. This fixes whom its queries ask, and how long they may wait for one who is away. */
export function granted(
  context: OperationContext,
  record: ConsentRecord,
  by: 'link' | 'mail' | 'standing',
): ConsentRecord {
  const { state, time, roster } = context;
  const { grantSeconds, minResponders, maxResponders } = roster.policy;
  // A standing consent costs no confirmation, so a choice of samples would give the site lists to compare for free.
  const limit = by === 'standing' ? maxResponders : Math.max(record.responderLimit, minResponders);
  const { entries, leftOut, lackedRoom } = chooseEntries(context, record.account, limit, record.site);
  if (lackedRoom) crowdedChecks.put(state, '', { lists: (crowdedChecks.get(state)?.lists ?? 0) + 1 });
  // A check that has waited under a standing consent does not wait again once the person is asked.
  const patience = record.patience ?? (isLater(context, record) ? newPatience(context) : null);
  const expiresAt = Math.max(time, patience?.until ?? 0) + grantSeconds * 1000;
  return { ...record, granted: true, grantedBy: by, expiresAt, responders: entries, leftOut, patience };
}
