import { ANSWER_BYTES } from '../../crypto/answer-list.js';
import { verifySignature } from '../../crypto/signature.js';
import { acquireCurvePool, type CurvePool } from '../../curve-pool/pool.js';
import { certifies, isAdmittedQuery, readAdmission } from '../../protocol/admission.js';
import { decode } from '../../protocol/codec.js';
import type { Consortium } from '../../protocol/consortium.js';
import type { BadOpening, BadShuffle, FalseMatch } from '../../protocol/generated/messages.js';
import { answerStatement, openingStatement, shuffleStatement, signedByReplica } from '../../protocol/mix-statements.js';
import { readOpenedList } from '../../protocol/opened-list.js';
import { auditQuery } from '../../protocol/queries.js';
import { UnalikeError } from '../../runtime/errors.js';
import { verifyConflict } from '../consensus/conflict.js';

export const EVIDENCE_FORMAT = 1;
export const MAX_EVIDENCE_BYTES = 256 * 1024;

/** What a piece of evidence proves. */
export interface Finding {
  readonly kind: 'conflicting-votes' | 'bad-shuffle' | 'bad-opening' | 'false-match';
  readonly epoch: number;
  /** A member's name, or "an onion responder". */
  readonly culprit: string;
  /** For a false match. */
  readonly audit?: { readonly queryId: Buffer; readonly responderKey: Buffer };
}

function byReplica(kind: Finding['kind'], consortium: Consortium, epoch: number, replica: number): Finding | undefined {
  const culprit = consortium.rosters[epoch]?.replicas[replica]?.name;
  return culprit === undefined ? undefined : { kind, epoch, culprit };
}

async function badShuffle(consortium: Consortium, pool: CurvePool, evidence: BadShuffle) {
  const { requesterKey, input, shuffle } = evidence;
  const admitted = readAdmission(consortium, evidence.admission);
  if (!admitted || !shuffle) return undefined;
  const { id, roster, mixKey, epoch } = admitted;
  if (!signedByReplica(roster, shuffleStatement(id, requesterKey, input, shuffle), shuffle)) return undefined;
  const claim = { context: id, mixKey, requesterKey, input, output: shuffle.list, proof: shuffle.proof };
  return (await pool.run('verifyShuffle', claim))
    ? undefined
    : byReplica('bad-shuffle', consortium, epoch, shuffle.replica);
}

async function badOpening(consortium: Consortium, pool: CurvePool, { admission, list, opening }: BadOpening) {
  const admitted = readAdmission(consortium, admission);
  // A correct replica signs an empty list with no proof.
  if (!admitted || !opening || list.length === 0) return undefined;
  const { id, roster, epoch } = admitted;
  if (!signedByReplica(roster, openingStatement(id, list, opening), opening)) return undefined;
  const proved = await pool.run('verifyOpening', { context: id, list, ...opening });
  return proved ? undefined : byReplica('bad-opening', consortium, epoch, opening.replica);
}

async function release1Audit(pool: CurvePool, seed: Uint8Array, setSize: number): ReturnType<typeof auditQuery> {
  const { secret, ...query } = await pool.run('bloomAudit', { seed, setSize });
  return { query: { ...query, mark: Buffer.alloc(0) }, secret };
}

async function falseMatch(consortium: Consortium, pool: CurvePool, evidence: FalseMatch): Promise<Finding | undefined> {
  const { certificate, seed, query, responderKey, answer, list } = evidence;
  const admitted = certificate && readAdmission(consortium, certificate.admission);
  if (!admitted || !query || !answer || seed.length !== 32 || !certifies(certificate, admitted)) return undefined;
  const { id, roster, epoch } = admitted;
  if (query.setSize < 1 || query.setSize > roster.policy.maxSetSize) return undefined;
  if (!verifySignature(responderKey, answerStatement(id, responderKey, answer), answer.signature)) return undefined;
  const audit = await (roster.protocol === 1 ? release1Audit : auditQuery)(pool, seed, query.setSize);
  if (!isAdmittedQuery(admitted, audit.query)) return undefined;
  const matches = await readOpenedList(pool, admitted, audit.secret, evidence);
  const isAnswer = (at: number) => answer.sealed.equals(list.subarray(at * ANSWER_BYTES, (at + 1) * ANSWER_BYTES));
  if (!matches?.some((match, at) => match && isAnswer(at))) return undefined;
  const culprit = roster.member(responderKey)?.name ?? 'an onion responder';
  return { kind: 'false-match', epoch, culprit, audit: { queryId: id, responderKey } };
}

/** What the bytes prove, or undefined if they prove nothing. It needs the chain of rosters and nothing else. */
export async function verifyEvidence(consortium: Consortium, bytes: Buffer): Promise<Finding | undefined> {
  const evidence = bytes.length <= MAX_EVIDENCE_BYTES ? decode('Evidence', bytes) : undefined;
  if (evidence && evidence.format > EVIDENCE_FORMAT) {
    throw new UnalikeError('invalid-config', `The evidence has format ${evidence.format}. Upgrade Unalike to read it.`);
  }
  if (evidence?.conflictingVotes) {
    const found = verifyConflict(consortium, evidence.conflictingVotes.first, evidence.conflictingVotes.second);
    return found && byReplica('conflicting-votes', consortium, found.epoch, found.replica);
  }
  const pool = acquireCurvePool();
  try {
    if (evidence?.badShuffle) return await badShuffle(consortium, pool, evidence.badShuffle);
    if (evidence?.badOpening) return await badOpening(consortium, pool, evidence.badOpening);
    return evidence?.falseMatch ? await falseMatch(consortium, pool, evidence.falseMatch) : undefined;
  } finally {
    await pool.release();
  }
}
