/** What "This was not me" does: to the consent, and to its site's next requests. */
import type { ConsentRecord, ConsentRef } from '../../protocol/generated/messages.js';
import { HOUR_MS, lastHour, saveHistory } from './account-history.js';
import { noteDenial } from './askers.js';
import { answered, update } from './consent-records.js';
import { DONE, type OperationContext, type ReplicaCaller, type Reply } from './operation-context.js';
import { takeToken } from './rate.js';
import { stopStanding } from './standing.js';
import { liveStanding } from './standing-records.js';
import { consents } from './tables.js';

export const LONE_DENIALS_PER_HOUR = 60;

/**
 * One replica's word denies, since the user should not have to say no twice. But a corrupt replica could then deny
 * everything. So until f+1 replicas have said the same, its word counts once an hour for a site and account, and for a
 * limited number of that site's accounts.
 */
function isHeeded(context: OperationContext<ReplicaCaller>, { account, site }: ConsentRecord): boolean {
  const { time, roster, caller } = context;
  const history = lastHour(context, account);
  const deniers = history.denials.filter((denial) => denial.site === site).map(({ replica }) => replica);
  const isNew = !deniers.includes(caller.name);
  if (isNew) {
    const denial = { at: time, site, replica: caller.name };
    saveHistory(context, account, { ...history, denials: [...history.denials, denial] });
  }
  return (
    deniers.length + Number(isNew) > roster.faults ||
    (isNew && takeToken(context, `denials/${caller.name}/${site}`, LONE_DENIALS_PER_HOUR, HOUR_MS))
  );
}

export function deny({ consent }: ConsentRef, context: OperationContext<ReplicaCaller>): Reply {
  const record = consents.get(context.state, consent);
  if (!record) return DONE;
  // It also takes back a standing consent that was given with the denied one.
  if (liveStanding(context, record.account)?.consent.equals(consent)) stopStanding(record, context);
  // Also for a consent that has ended, or a site could withdraw each request as soon as it was mailed.
  const isQuiet = !context.replaying && noteDenial(context, record);
  if (record.denied || context.time >= record.expiresAt) return DONE;
  if (isHeeded(context, record) || isQuiet) update(context, consent, answered(context, { ...record, denied: true }));
  return DONE;
}
