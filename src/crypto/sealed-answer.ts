import { ANSWER_BYTES, decodeList, LONGEST_LIST } from './answer-list.js';
import { group } from './default-group.js';
import { allHoldVartime } from './equations.js';
import { hash } from './hash.js';
import { logEquations, proveLog } from './log-proof.js';
import type { Query } from './membership.js';
import { BASE, mixKeyTable, timesBase } from './points.js';
import { evaluate } from './polynomial-test.js';
import { type Random, randomScalar, systemRandom } from './scalars.js';

export interface SealInput {
  readonly context: Uint8Array;
  readonly responderKey: Uint8Array;
  readonly mixKey: Uint8Array;
  readonly query: Query;
  /** Only the first `query.setSize` count. */
  readonly digests: readonly Uint8Array[];
}

export interface SealedAnswer {
  readonly responderKey: Uint8Array;
  readonly sealed: Uint8Array;
  readonly proof: Uint8Array;
}

function statementOf(context: Uint8Array, responderKey: Uint8Array, sealed: Uint8Array): Buffer {
  return hash('answer', context, responderKey, sealed);
}

/**
 * (sG, V + rG, W + sY + rU) for fresh s and r, with a proof that the responder knows s. Without that proof a
 * corrupt responder could send another's answer as its own, and have it opened. Undefined if a point does not decode.
 */
export function sealAnswer(
  { context, responderKey, mixKey, query, digests }: SealInput,
  random: Random = systemRandom,
): { sealed: Buffer; proof: Buffer } | undefined {
  const mixTable = mixKeyTable(mixKey);
  const sums = mixTable && evaluate(query, digests, random);
  if (!mixTable || !sums) return undefined;
  const [s, r] = [randomScalar(random), randomScalar(random)];
  const second = group.multiScalar([...sums.second, [r, sums.key]]);
  const sealed = group.encode([
    timesBase(s),
    group.add(sums.first, timesBase(r)),
    group.add(second, group.multiplyFixed(s, mixTable)),
  ]);
  return { sealed, proof: proveLog(statementOf(context, responderKey, sealed), s, [BASE], random) };
}

function claimOf(context: Uint8Array, { responderKey, sealed, proof }: SealedAnswer) {
  const triple = sealed.length === ANSWER_BYTES ? decodeList(sealed)?.[0] : undefined;
  if (!triple) return undefined;
  const statement = statementOf(context, responderKey, sealed);
  const equations = logEquations(statement, [{ base: BASE, image: triple[0] }], proof);
  return equations && { equations, transcript: [statement, proof] };
}

/** For each answer, whether its three points decode and its proof holds. None passes if there are over 64. */
export function verifyAnswers({
  context,
  answers,
}: {
  readonly context: Uint8Array;
  readonly answers: readonly SealedAnswer[];
}): boolean[] {
  if (answers.length > LONGEST_LIST) return answers.map(() => false);
  const claims = answers.map((answer) => claimOf(context, answer));
  const wellFormed = claims.filter((claim) => claim !== undefined);
  const allHold = allHoldVartime(
    wellFormed.flatMap((claim) => claim.equations),
    Buffer.concat(wellFormed.flatMap((claim) => claim.transcript)),
  );
  return claims.map(
    (claim) => claim !== undefined && (allHold || allHoldVartime(claim.equations, ...claim.transcript)),
  );
}
