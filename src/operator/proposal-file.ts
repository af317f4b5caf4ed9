import { z } from 'zod';
import { hex } from '../crypto/bytes.js';
import { type Identity, verifySignature } from '../crypto/signature.js';
import { base64Schema, documentText, hexSchema, readDocument } from '../files/document.js';
import { checkSummary, fingerprint, rosterSummary } from '../files/roster-summary.js';
import { fileError } from '../files/text-file.js';
import { decode } from '../protocol/codec.js';
import { approvalStatement, type Consortium } from '../protocol/consortium.js';
import { MAX_REPLICAS, nameSchema, parseRoster, type Roster } from '../protocol/roster.js';
import { hasCode, UnalikeError } from '../runtime/errors.js';
import { describeChange } from './roster-text.js';

export const MAX_PROPOSAL_FILE_BYTES = 4 * 1024 * 1024;

/** A roster that may follow `base`, with verified approvals by name of replica. */
export interface OpenProposal {
  readonly base: Roster;
  readonly next: Roster;
  readonly approvals: ReadonlyMap<string, Buffer>;
}

const proposalSchema = z.strictObject({
  summary: z.record(z.string(), z.unknown()),
  approvals: z.array(z.strictObject({ replica: nameSchema, signature: hexSchema(64) })).max(MAX_REPLICAS),
  roster: base64Schema,
});

export function proposalText({ next, approvals }: OpenProposal): string {
  return documentText('proposal', {
    summary: rosterSummary(next),
    approvals: [...approvals].map(([replica, signature]) => ({ replica, signature: hex(signature) })),
    roster: next.bytes.toString('base64'),
  });
}

function readProposal(path: string, consortium: Consortium): OpenProposal {
  const file = readDocument(path, 'proposal', proposalSchema, MAX_PROPOSAL_FILE_BYTES);
  if (file.summary.fingerprint !== fingerprint(consortium.id)) throw fileError(path, 'it is for another consortium');
  const base = consortium.rosters[(decode('RosterRecord', file.roster)?.epoch ?? 0) - 1] ?? consortium.current;
  let next: Roster;
  try {
    next = parseRoster(file.roster, base);
  } catch (error) {
    throw hasCode(error, 'invalid-config') ? fileError(path, error.message) : error;
  }
  checkSummary(path, file.summary, next);
  for (const { replica, signature } of file.approvals) {
    const key = base.replicas.find(({ name }) => name === replica)?.key;
    if (!key || !verifySignature(key, approvalStatement(next), signature)) {
      throw fileError(path, `the approval of ${replica} is not valid`);
    }
  }
  const adopted = consortium.rosters[next.epoch];
  if (adopted && !adopted.digest.equals(next.digest)) {
    throw fileError(path, `another proposal became epoch ${next.epoch}; create this one again`);
  }
  return { base, next, approvals: new Map(file.approvals.map(({ replica, signature }) => [replica, signature])) };
}

/** Operators may sign separate copies; this joins them. */
export function readProposals([first = '', ...others]: readonly string[], consortium: Consortium): OpenProposal {
  const proposal = readProposal(first, consortium);
  const approvals = others.flatMap((path) => {
    const copy = readProposal(path, consortium);
    if (copy.next.digest.equals(proposal.next.digest)) return [...copy.approvals];
    throw fileError(path, `it is not the same proposal as ${first}`);
  });
  return { ...proposal, approvals: new Map([...proposal.approvals, ...approvals]) };
}

export function approve(proposal: OpenProposal, identity: Identity): OpenProposal {
  const signer = proposal.base.member(identity.publicKey);
  if (signer?.role !== 'replica') {
    throw new UnalikeError(
      'unauthorized',
      `Only a replica of epoch ${proposal.base.epoch} can sign; this key is none.`,
    );
  }
  const signature = identity.sign(approvalStatement(proposal.next));
  return { ...proposal, approvals: new Map([...proposal.approvals, [signer.name, signature]]) };
}

export function describeApprovals({ base, approvals }: OpenProposal): string {
  const names = approvals.size > 0 ? ` (${[...approvals.keys()].join(', ')})` : '';
  return `Approvals: ${approvals.size} of the ${base.quorum} needed${names}.`;
}

export function describeProposal(proposal: OpenProposal): string {
  return `${describeChange(proposal.base, proposal.next)}\n${describeApprovals(proposal)}`;
}
