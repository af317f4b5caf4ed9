/**
 * A shuffle e′ᵢ = e_π(i) + φ(sᵢ, rᵢ), where φ(s, r) = (sG, rG, sY + rU), with the proof of Terelius and Wikström.
 *
 * The mixer commits to π with c_π(i) = aᵢG + Hᵢ, is given challenges xⱼ, and sets x′ᵢ = x_π(i). It publishes the chain
 * d₀ = H₀, dᵢ = bᵢG + x′ᵢdᵢ₋₁, and proves in one Σ-protocol that it knows values with
 *
 *   (1) Σcⱼ − ΣHᵢ = αG            (2) d_M − (Πxⱼ)H₀ = βG       (3) Σxⱼcⱼ = γG + Σx′ᵢHᵢ
 *   (4) Σxⱼeⱼ = Σx′ᵢe′ᵢ + φ(σ, ρ)   (5) dᵢ = bᵢG + x′ᵢdᵢ₋₁ for each i
 *
 * A proof is each cⱼ; each dᵢ; the first messages for (5), (1), (2), (3) and the three parts of (4); and the responses
 * for each x′ᵢ, each bᵢ, α, β, γ, σ and ρ.
 */
import { ANSWER_BYTES, column, decodeList, type Triple } from './answer-list.js';
import { sameBytes } from './bytes.js';
import { hashToScalar, shortChallenges } from './challenges.js';
import { group } from './default-group.js';
import { allHoldVartime, type Equation } from './equations.js';
import { POINT_BYTES, type Point, type Scalar, type Table, type Term } from './group.js';
import { hash } from './hash.js';
import { BASE, decodeKey, decodePoints, fixedBase } from './points.js';
import { at, zip } from './rows.js';
import {
  decodeScalars,
  innerProduct,
  minus,
  negate,
  ONE,
  plus,
  type Random,
  sum,
  systemRandom,
  times,
  ZERO,
} from './scalars.js';
import { type Mask, planShuffle, type ShufflePlan, shuffleGenerators } from './shuffle-plan.js';

interface ShuffleKeys {
  readonly context: Uint8Array;
  readonly mixKey: Uint8Array;
  readonly requesterKey: Uint8Array;
}

export interface ShuffleInput extends ShuffleKeys {
  readonly list: Uint8Array;
}

export interface ShuffleClaim extends ShuffleKeys {
  readonly input: Uint8Array;
  readonly output: Uint8Array;
  readonly proof: Uint8Array;
}

export interface Shuffled {
  readonly list: Buffer;
  readonly proof: Buffer;
}

const COLUMNS = [0, 1, 2] as const;
const CHAIN_START = at(shuffleGenerators(1), 0);
const timesChainStart = fixedBase(CHAIN_START);

function statementOf(keys: ShuffleKeys, input: Uint8Array, output: Uint8Array, commitments: Uint8Array) {
  const statement = hash('shuffle', keys.context, keys.mixKey, keys.requesterKey, input, output, commitments);
  return { statement, challenges: shortChallenges(input.length / ANSWER_BYTES, 'shuffle/challenges', statement) };
}

/** Adds φ(s, r) to the three points that `pointOf` gives. */
function masked({ s, r, sY }: Mask, requesterTable: Table, pointOf: (index: 0 | 1 | 2) => Point): Triple {
  const third = group.add(sY, group.multiplyFixed(r.scalar, requesterTable));
  return [group.add(pointOf(0), s.point), group.add(pointOf(1), r.point), group.add(pointOf(2), third)];
}

/**
 * Each link is dᵢ = βᵢG + pᵢH₀, where pᵢ is the product of x′₁ … x′ᵢ. The plan drew βᵢ and we solve for bᵢ, and likewise
 * for its nonce. That leaves the distribution as it was, and only fixed-base work in H₀ to do here.
 */
function buildChain(plan: ShufflePlan, permuted: readonly Scalar[]) {
  let [blind, product] = [ZERO, ONE];
  const steps = permuted.map((challenge, index) => {
    const [link, linkNonce] = [at(plan.links, index), at(plan.linkNonces, index)];
    const challengeNonce = at(plan.challengeNonces, index);
    const message = group.add(linkNonce.point, timesChainStart(times(challengeNonce, product)));
    const witness = minus(link.scalar, times(challenge, blind));
    const nonce = minus(linkNonce.scalar, times(challengeNonce, blind));
    [blind, product] = [link.scalar, times(product, challenge)];
    return { link: group.add(link.point, timesChainStart(product)), message, witness, nonce };
  });
  return { steps, beta: blind };
}

/** Spends the plan. Undefined if a point does not decode. */
export function shuffleByPlan(plan: ShufflePlan, request: ShuffleInput): Shuffled | undefined {
  const input = decodeList(request.list);
  const requesterKey = decodeKey(request.requesterKey);
  if (!input || !requesterKey) return undefined;
  if (plan.spent || plan.masks.length !== input.length || !sameBytes(plan.mixKey, request.mixKey)) {
    throw new RangeError('A plan serves one shuffle, of the length and under the key that it was made for.');
  }
  plan.spent = true;

  const requesterTable = group.table(requesterKey, 'medium');
  const moved = COLUMNS.map((index) => group.gatherPoints(column(input, index), plan.permutation));
  const output = plan.masks.map((mask, row) => masked(mask, requesterTable, (index) => at(at(moved, index), row)));
  const list = group.encode(output.flat());

  const { statement, challenges } = statementOf(request, request.list, list, plan.commitments);
  const permuted = group.gatherScalars(challenges, plan.permutation);
  const { steps, beta } = buildChain(plan, permuted);
  const messages = group.encode([
    ...steps.map((step) => step.link),
    ...steps.map((step) => step.message),
    ...[plan.alpha.point, plan.beta.point, plan.gamma.point],
    ...masked(plan.maskNonce, requesterTable, (index) =>
      group.multiScalar(zip(plan.challengeNonces, column(output, index))),
    ),
  ]);

  const challenge = hashToScalar('shuffle/challenge', statement, messages);
  const respond = (nonce: Scalar, witness: Scalar) => plus(nonce, times(challenge, witness));
  const maskWitness = (part: 's' | 'r') => {
    const scalars = plan.masks.map((mask) => mask[part].scalar);
    return negate(innerProduct(permuted, scalars));
  };
  const responses = [
    ...zip(plan.challengeNonces, permuted).map((pair) => respond(...pair)),
    ...steps.map((step) => respond(step.nonce, step.witness)),
    respond(plan.alpha.scalar, sum(plan.openers)),
    respond(plan.beta.scalar, beta),
    respond(plan.gamma.scalar, innerProduct(permuted, plan.openers)),
    respond(plan.maskNonce.s.scalar, maskWitness('s')),
    respond(plan.maskNonce.r.scalar, maskWitness('r')),
  ];
  return { list, proof: Buffer.concat([plan.commitments, messages, ...responses]) };
}

/** Undefined unless the keys decode and the list is 1 to 64 answers that do. */
export function shuffle(request: ShuffleInput, random: Random = systemRandom): Shuffled | undefined {
  const plan = planShuffle(request.mixKey, request.list.length / ANSWER_BYTES, random);
  return plan && shuffleByPlan(plan, request);
}

function decodeProof(proof: Uint8Array, length: number) {
  const [commitmentsEnd, pointsEnd] = [length * POINT_BYTES, (3 * length + 6) * POINT_BYTES];
  const scalars = decodeScalars(proof.subarray(pointsEnd), 2 * length + 5);
  const points = scalars && decodePoints(proof.subarray(0, pointsEnd), 3 * length + 6);
  if (!scalars || !points) return undefined;
  const message = (index: number): Term => [ONE, at(points, 3 * length + index)];
  // Responses are kept negated, the form in which every equation uses them.
  const responses = scalars.map(negate);
  const response = (index: number) => at(responses, 2 * length + index);
  return {
    encodedCommitments: proof.subarray(0, commitmentsEnd),
    encodedMessages: proof.subarray(commitmentsEnd, pointsEnd),
    commitments: points.slice(0, length),
    chain: [CHAIN_START, ...points.slice(length, 2 * length)],
    linkMessages: points.slice(2 * length, 3 * length),
    message,
    permuted: responses.slice(0, length),
    linkBlinds: responses.slice(length, 2 * length),
    alpha: response(0),
    beta: response(1),
    gamma: response(2),
    sigma: response(3),
    rho: response(4),
  };
}

export function verifyShuffle(claim: ShuffleClaim): boolean {
  if (claim.input.length !== claim.output.length) return false;
  const [mixKey, requesterKey] = [decodeKey(claim.mixKey), decodeKey(claim.requesterKey)];
  const [input, output] = [decodeList(claim.input), decodeList(claim.output)];
  const proof = input && decodeProof(claim.proof, input.length);
  if (!mixKey || !requesterKey || !input || !output || !proof) return false;

  const { statement, challenges } = statementOf(claim, claim.input, claim.output, proof.encodedCommitments);
  const challenge = hashToScalar('shuffle/challenge', statement, proof.encodedMessages);
  const scaled = challenges.map((each) => times(challenge, each));
  const negated = negate(challenge);
  const bases = shuffleGenerators(input.length + 1).slice(1);
  const { message, commitments, chain, permuted } = proof;
  const mask: Term[][] = [
    [[proof.sigma, BASE]],
    [[proof.rho, BASE]],
    [
      [proof.sigma, mixKey],
      [proof.rho, requesterKey],
    ],
  ];

  // In the order (1) to (5), each as: first message + challenge · left side − right side at the responses = 0.
  const equations: Equation[] = [
    [
      message(0),
      ...commitments.map((point): Term => [challenge, point]),
      ...bases.map((point): Term => [negated, point]),
      [proof.alpha, BASE],
    ],
    [
      message(1),
      [challenge, at(chain, input.length)],
      [challenges.reduce(times, negated), CHAIN_START],
      [proof.beta, BASE],
    ],
    [message(2), ...zip(scaled, commitments), [proof.gamma, BASE], ...zip(permuted, bases)],
    ...COLUMNS.map((index) => [
      message(3 + index),
      ...zip(scaled, column(input, index)),
      ...zip(permuted, column(output, index)),
      ...at(mask, index),
    ]),
    ...proof.linkMessages.map(
      (linkMessage, index): Equation => [
        [ONE, linkMessage],
        [challenge, at(chain, index + 1)],
        [at(proof.linkBlinds, index), BASE],
        [at(permuted, index), at(chain, index)],
      ],
    ),
  ];
  return allHoldVartime(equations, statement, claim.proof);
}
