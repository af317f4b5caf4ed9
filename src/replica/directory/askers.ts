/** What outlasts a consent between one site and one account. Anonymous callers count as one site. */
import type { Asker, ConsentRecord } from '../../protocol/generated/messages.js';
import type { Moment, OperationContext, ReplicaCaller } from './operation-context.js';
import { askers } from './tables.js';

/** How long a denial is remembered, and how long a site stays quiet once f+1 replicas have seen one. */
export const QUIET_MS = 86_400_000;

type Pair = Pick<ConsentRecord, 'account' | 'site'>;

const idOf = ({ account, site }: Pair) => Buffer.concat([account, Buffer.from(site)]);

function askerOf({ state }: Moment, pair: Pair): Asker {
  return askers.get(state, idOf(pair)) ?? { latest: Buffer.alloc(0), latestUntil: 0, denials: [], quietUntil: 0 };
}

function save({ state }: OperationContext, pair: Pair, asker: Asker): void {
  const deadlines = [asker.latestUntil, asker.quietUntil, ...asker.denials.map(({ at }) => at + QUIET_MS)];
  askers.put(state, idOf(pair), asker, Math.max(...deadlines));
}

/** Whether this site may not have this account mailed just now. */
export function isQuiet(moment: Moment, pair: Pair): boolean {
  return moment.time < askerOf(moment, pair).quietUntil;
}

/** Gives the id of the site's request before this one, or no bytes. */
export function noteRequest(context: OperationContext, id: Buffer, record: ConsentRecord): Buffer {
  const asker = askerOf(context, record);
  save(context, record, { ...asker, latest: id, latestUntil: record.expiresAt });
  return asker.latest;
}

/** True if the site is now quiet. That takes f+1 replicas, or one could keep an account from ever being checked. */
export function noteDenial(context: OperationContext<ReplicaCaller>, pair: Pair): boolean {
  const { time, roster, caller } = context;
  const asker = askerOf(context, pair);
  const isOther = (name: string) => name !== caller.name && roster.replicas.some((replica) => replica.name === name);
  const others = asker.denials.filter(({ at, replica }) => at > time - QUIET_MS && isOther(replica));
  const denials = [...others, { at: time, site: '', replica: caller.name }];
  // Denials that have quieted the site are used up, or a corrupt replica could repeat its own to prolong the quiet.
  const change = denials.length > roster.faults ? { denials: [], quietUntil: time + QUIET_MS } : { denials };
  save(context, pair, { ...asker, ...change });
  return isQuiet(context, pair);
}
