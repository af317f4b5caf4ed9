/** Which list of answers becomes a query's one input. */
import { ANSWER_BYTES } from '../../crypto/answer-list.js';
import type {
  AskedResponder,
  ConsentRecord,
  Entry,
  QueryRecord,
  Seal,
  SealedList,
} from '../../protocol/generated/messages.js';
import { endorsementStatement, gapEndorsers } from '../../protocol/mix-statements.js';
import { signedByReplicas } from '../../protocol/roster.js';
import { saveConsent } from './consent-records.js';
import { DONE, type OperationContext, type Reply, refuse } from './operation-context.js';
import { currentUntil } from './queries.js';
import { acceptsList, refusalByStanding } from './standing.js';
import { consents, omissions, queries } from './tables.js';

/** Opening it tells the requester nothing, and so gives `unknown`. */
const VOID_LIST: SealedList = { answered: [], list: Buffer.alloc(0) };

function answersFor({ site, key }: AskedResponder, entry: Entry): boolean {
  return entry.onion ? entry.onion.key.equals(key) : entry.site === site;
}

/** The entry's row in the list, or -1. */
function rowOf(entry: Entry, { responders }: QueryRecord, { answered }: SealedList): number {
  return answered.findIndex((position) => {
    const responder = responders[position];
    return responder && answersFor(responder, entry);
  });
}

/**
 * The counts of two lists that differ by a responder give its answer away. So a consent's first list fixes who answers
 * for the rest of it: a later list is cut down to those responders, and is void if it lacks one of them.
 */
function cutDown({ answering }: ConsentRecord, query: QueryRecord, endorsed: SealedList): SealedList {
  if (!answering) return endorsed;
  const rows = answering.entries.map((entry) => rowOf(entry, query, endorsed));
  if (rows.includes(-1)) return VOID_LIST;
  return {
    answered: endorsed.answered.filter((_, row) => rows.includes(row)),
    list: Buffer.concat(rows.map((row) => endorsed.list.subarray(row * ANSWER_BYTES, (row + 1) * ANSWER_BYTES))),
  };
}

/** The first list with enough endorsements is the query's input for ever, or ends the try of a patient query. */
export function seal({ queryId, answered, list, endorsements }: Seal, context: OperationContext): Reply {
  const { state, roster, time, verify } = context;
  const query = queries.get(state, queryId);
  if (query?.sealed || query?.postponed) return DONE;
  if (!query || (currentUntil(context, query) ?? 0) <= time) return refuse('admission-lapsed');
  const consent = consents.get(state, query.consent);
  // A query that was admitted before the person was asked after all.
  if (consent && !consent.queries.some((spent) => spent.queryId.equals(queryId))) return refuse('consent-pending');
  const refusal = consent && refusalByStanding(context, consent, false);
  if (refusal) return refusal;

  const endorsed = { answered, list };
  const statement = endorsementStatement(queryId, endorsed);
  if (!signedByReplicas(roster, statement, endorsements, roster.faults + 1, verify)) return refuse('not-endorsed');
  const missing = query.responders.filter((_, position) => !answered.includes(position));
  // Release 1 sealed any list on the word of f+1, and the accusations in its log rest on those seals.
  if (missing.length > 0 && endorsements.length < gapEndorsers(roster) && roster.protocol > 1) {
    return refuse('gaps-not-endorsed', gapEndorsers(roster));
  }
  for (const { site } of missing) {
    if (site !== '') omissions.put(state, site, { lists: (omissions.get(state, site)?.lists ?? 0) + 1 });
  }

  const settle = (outcome: Partial<QueryRecord>) => {
    queries.put(state, queryId, { ...query, ...outcome }, query.forgetAt);
    context.notify({ kind: 'query' });
    return DONE;
  };
  if (query.auditSeed.length > 0) return settle({ sealed: endorsed });
  if (!consent) return settle({ sealed: VOID_LIST });
  if (query.wholeOnly && missing.length > 0) return settle({ postponed: true });
  const sealed = cutDown(consent, query, endorsed);
  const present = query.responders.filter((_, position) => sealed.answered.includes(position));
  // A later list that is empty tells nothing.
  const tells = !consent.answering || present.length > 0;
  if (tells && !acceptsList(context, query.consent, consent, present)) return refuse('consent-pending');
  if (!consent.answering) {
    const entries = consent.responders.filter((entry) => rowOf(entry, query, endorsed) >= 0);
    saveConsent(context, query.consent, { ...consent, answering: { entries } });
  }
  return settle({ sealed });
}
