import { setTimeout as sleep } from 'node:timers/promises';
import { DirectoryClient } from '../net/directory-client.js';
import type { ProposalInit } from '../protocol/generated/messages.js';
import type { Roster } from '../protocol/roster.js';
import { hasCode, UnalikeError } from '../runtime/errors.js';
import { describeApprovals, type OpenProposal, readProposals } from './proposal-file.js';
import { type Caller, liveConsortium } from './replica-reports.js';

const HANDOVER_TIMEOUT_MS = 30_000;
const POLL_MS = 100;

function wireForm({ base, next, approvals }: OpenProposal): ProposalInit {
  return {
    roster: next.bytes,
    approvals: base.replicas.flatMap(({ name }, replica) => {
      const signature = approvals.get(name);
      return signature ? [{ replica, signature }] : [];
    }),
  };
}

/** The handover is the proof. The reply may never come, since replicas hang up on a key that has just left. */
async function awaitHandover(directory: DirectoryClient, proposal: OpenProposal): Promise<Roster> {
  let failure: unknown;
  directory.order({ reconfigure: wireForm(proposal) }).catch((error) => {
    failure = error;
  });
  for (const deadline = Date.now() + HANDOVER_TIMEOUT_MS; Date.now() < deadline; await sleep(POLL_MS)) {
    const adopted = directory.consortium.rosters[proposal.next.epoch];
    if (adopted) return adopted;
    if (failure && !hasCode(failure, 'unavailable', 'unauthorized')) break;
  }
  throw (
    failure ?? new UnalikeError('unavailable', 'The proposal was ordered, but no quorum has signed the handover yet.')
  );
}

/** Resolves with the new epoch's roster. Harmless when repeated. */
export async function submitProposal(caller: Caller, files: readonly string[]): Promise<Roster> {
  const consortium = await liveConsortium(caller);
  const proposal = readProposals(files, consortium);
  if (proposal.next.epoch <= consortium.current.epoch) return proposal.next;
  if (proposal.approvals.size < proposal.base.quorum) {
    throw new UnalikeError('unauthorized', `${describeApprovals(proposal)} Have more operators sign it.`);
  }
  const directory = new DirectoryClient({ identity: caller.identity, consortium });
  const adopted = await awaitHandover(directory, proposal).finally(() => directory.close());
  if (adopted.digest.equals(proposal.next.digest)) return adopted;
  throw new UnalikeError('unavailable', `Another proposal became epoch ${adopted.epoch}; create this one again.`);
}
