import { hash } from '../../crypto/hash.js';
import { isShareKey } from '../../crypto/key-generation.js';
import { approvalStatement } from '../../protocol/consortium.js';
import type { Proposal } from '../../protocol/generated/messages.js';
import { parseSuccessor, type Roster, roomForUnlisted, signedByReplicas } from '../../protocol/roster.js';
import type { ExecutionContext } from '../consensus/application.js';
import { DONE, type OperationContext, type Reply, refuse } from './operation-context.js';
import { stores, suspensions } from './tables.js';
import { relistingUnder, saveRelisting, unlistedIn } from './unlisted.js';

/** Whether a quorum of operators signed this successor of the roster. Parsing costs more, so it comes second. */
export function isApproved(proposal: Proposal, roster: Roster): boolean {
  const next = { consortiumId: roster.consortiumId, epoch: roster.epoch + 1, digest: hash('roster', proposal.roster) };
  const signed = signedByReplicas(roster, approvalStatement(next), proposal.approvals, roster.quorum);
  return signed && parseSuccessor(proposal.roster, roster) !== undefined;
}

export function reconfigure(proposal: Proposal, context: OperationContext): { result: Reply; nextRoster?: Roster } {
  const { roster, verify, replaying } = context;
  if (proposal.roster.equals(roster.bytes)) return { result: DONE };
  const next = parseSuccessor(proposal.roster, roster);
  // The parser's own words come from a library, and a result must be the same bytes on every replica.
  if (!next) return { result: refuse('bad-successor', roster.epoch) };
  if (!signedByReplicas(roster, approvalStatement(next), proposal.approvals, roster.quorum, verify)) {
    return { result: refuse('not-approved', roster.quorum) };
  }
  if (!next.replicas.every(({ shareKey }) => isShareKey(shareKey))) {
    return { result: refuse('bad-share-key') };
  }
  const alwaysAsked = unlistedIn(next).length + relistingUnder(next, context).size;
  const room = roomForUnlisted(next, alwaysAsked);
  if (alwaysAsked > room && !replaying) return { result: refuse('no-room-to-relist', room) };
  handOver(context, next);
  return { result: DONE, nextRoster: next };
}

/** Brings what the state says of single members in line with the next roster. */
export function handOver(execution: ExecutionContext, next: Roster): void {
  const { state, roster } = execution;
  const sites = suspensions.get(state)?.sites.filter((site) => next.site(site) && !next.reinstated.includes(site));
  if (sites) suspensions.put(state, '', { sites });
  saveRelisting(state, relistingUnder(next, execution));
  // A site that is admitted again under the same name may well have another store.
  for (const { name } of roster.sites) if (!next.site(name)) stores.delete(state, name);
}
