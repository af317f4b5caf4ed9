/** What runs on a thread of the curve pool. */

import { ANSWER_BYTES } from '../crypto/answer-list.js';
import { bloomAudit } from '../crypto/bloom-audit.js';
import { sameBytes } from '../crypto/bytes.js';
import { verifyForm } from '../crypto/form-proof.js';
import { combineDealings, deal, receiveShare, verifyComplaint, verifyDealing } from '../crypto/key-generation.js';
import { DIGEST_BYTES, type Query } from '../crypto/membership.js';
import { findMatches, openList, verifyOpening } from '../crypto/opening.js';
import { auditQuery, provedQuery, type QueryInput } from '../crypto/polynomial-test.js';
import { systemRandom } from '../crypto/scalars.js';
import { type SealedAnswer, sealAnswer, verifyAnswers } from '../crypto/sealed-answer.js';
import { planShuffle, type ShufflePlan } from '../crypto/shuffle-plan.js';
import {
  type ShuffleClaim,
  type ShuffleInput,
  shuffle,
  shuffleByPlan,
  verifyShuffle,
} from '../crypto/shuffle-proof.js';
import { verifySignature } from '../crypto/signature.js';
import { threadClockMs } from './clock.js';
import { packed } from './transfer.js';

/** Longer than the gaps between the steps of one check, so that planning does not compete with them. */
const IDLE_MS = 60;

let expected: { mixKey: Uint8Array; length: number } | undefined;
let spare: ShufflePlan | undefined;

/** The spare plan if it fits, or else a new one. Either way nothing else holds it. */
function takePlan(mixKey: Uint8Array, length: number): ShufflePlan | undefined {
  const plan = spare;
  spare = undefined;
  return plan?.masks.length === length && sameBytes(plan.mixKey, mixKey) ? plan : planShuffle(mixKey, length);
}

let cold = true;

/** A small check under a throwaway key builds the fixed tables, and has the engine compile the kernel's hot paths. */
function warmUp(): void {
  const query = auditQuery(systemRandom(DIGEST_BYTES), 4);
  const keys = { context: query.secret, mixKey: query.requesterKey, requesterKey: query.requesterKey };
  const answer = sealAnswer({ ...keys, responderKey: keys.context, query, digests: [] });
  const input = Buffer.concat(Array(8).fill(answer?.sealed));
  const shuffled = shuffle({ ...keys, list: input });
  if (shuffled) verifyShuffle({ ...keys, input, output: shuffled.list, proof: shuffled.proof });
}

const idle = setTimeout(() => {
  if (expected) spare = takePlan(expected.mixKey, expected.length);
  else if (cold) warmUp();
  cold = false;
}, IDLE_MS).unref();

type Seeded = { readonly seed: Uint8Array; readonly setSize: number };
type SignedAnswer = SealedAnswer & { readonly statement: Uint8Array; readonly signature: Uint8Array };

const tasks = {
  provedQuery: (input: QueryInput) => provedQuery(input, systemRandom),
  verifyQuery: ({ query, context, proof }: { query: Query; context: Uint8Array; proof: Uint8Array }) =>
    verifyForm(query, context, proof),
  auditQuery: ({ seed, setSize }: Seeded) => auditQuery(seed, setSize),
  bloomAudit: ({ seed, setSize }: Seeded) => bloomAudit(seed, setSize),
  sealAnswer,
  /** Each answer's signature on `statement`, and then its proof. */
  verifyAnswers({ context, answers }: { context: Uint8Array; answers: readonly SignedAnswer[] }) {
    const signed = answers.filter((each) => verifySignature(each.responderKey, each.statement, each.signature));
    const proved = verifyAnswers({ context, answers: signed });
    return answers.map((each) => proved[signed.indexOf(each)] ?? false);
  },
  shuffle(request: ShuffleInput) {
    expected = { mixKey: request.mixKey, length: request.list.length / ANSWER_BYTES };
    const plan = takePlan(expected.mixKey, expected.length);
    return plan && shuffleByPlan(plan, request);
  },
  verifyShuffle(claim: ShuffleClaim) {
    const valid = verifyShuffle(claim);
    if (valid) expected = { mixKey: claim.mixKey, length: claim.input.length / ANSWER_BYTES };
    return valid;
  },
  openList,
  verifyOpening,
  findMatches,
  deal,
  verifyDealing,
  receiveShare,
  verifyComplaint,
  combineDealings,
};

export type CurveTasks = typeof tasks;

const NEVER_WOKEN = new Int32Array(new SharedArrayBuffer(4));

export default function runTask(task: { name: keyof CurveTasks; argument: never; notBefore?: number }): unknown {
  const { name, argument, notBefore } = task;
  if (notBefore) Atomics.wait(NEVER_WOKEN, 0, 0, notBefore - threadClockMs());
  try {
    return packed(tasks[name](argument));
  } finally {
    idle.refresh();
  }
}
