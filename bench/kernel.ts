/** The kernel against libsodium's WebAssembly build and @noble/curves, and the curve work of each step of a check. */

import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { ristretto255 } from '@noble/curves/ed25519.js';
import { bytesToNumberLE } from '@noble/curves/utils.js';
import sodium from 'libsodium-wrappers-sumo';
import { group } from '../src/crypto/default-group.js';
import { verifyForm } from '../src/crypto/form-proof.js';
import { findMatches, openList, sharesMatchKey, verifyOpening } from '../src/crypto/opening.js';
import { multiply, timesBase } from '../src/crypto/points.js';
import { provedQuery } from '../src/crypto/polynomial-test.js';
import { referenceGroup } from '../src/crypto/reference-group.js';
import { split, zip } from '../src/crypto/rows.js';
import { randomScalars } from '../src/crypto/scalars.js';
import { sealAnswer, verifyAnswers } from '../src/crypto/sealed-answer.js';
import { planShuffle } from '../src/crypto/shuffle-plan.js';
import { shuffle, shuffleByPlan, verifyShuffle } from '../src/crypto/shuffle-proof.js';
import { ask, FORM_CONTEXT, gather, generateKey, open } from '../test/crypto/staged-check.js';

const POINTS = 270;
const RESPONDERS = 26;
const ROUNDS = 21;

/** `run` does `count` operations; `before` is not timed. */
interface Job {
  run(): unknown;
  before?(): void;
  count?: number;
}

/** Microseconds for one operation. The jobs take turns, so that a busy spell of the machine falls on all alike. */
function timeInTurn(jobs: Record<string, Job>) {
  const samples = Object.entries(jobs).map(([name, job]) => ({ name, job, times: [] as number[] }));
  for (let round = -3; round < ROUNDS; round++) {
    for (const { job, times } of samples) {
      job.before?.();
      const start = performance.now();
      job.run();
      if (round >= 0) times.push(((performance.now() - start) * 1000) / (job.count ?? 1));
    }
  }
  return Object.fromEntries(
    samples.map(({ name, times }) => {
      times.sort((left, right) => left - right);
      const quantile = (share: number) => Number(times[Math.round(share * (ROUNDS - 1))].toFixed(2));
      return [name, { median: quantile(0.5), p10: quantile(0.1), p90: quantile(0.9) }];
    }),
  );
}

function measureOperations() {
  const scalars = randomScalars(POINTS, randomBytes);
  const points = group.derive(randomBytes(64 * POINTS));
  const encoded = group.encode(points);
  const encodings = split(encoded, 32);
  const [terms, referenceTerms] = [zip(scalars, points), zip(scalars, referenceGroup.decode(encoded))];
  const each = (count: number, run: (index: number) => unknown) => ({
    count,
    run: () => Array.from({ length: count }, (_, index) => run(index)),
  });
  const { Point } = ristretto255;
  const sodiumMultiply = (index: number) => sodium.crypto_scalarmult_ristretto255(scalars[index], encodings[index]);

  // Single multiplications take and give bytes on every side, since libsodium offers nothing else.
  const rows: Record<string, Record<string, Job>> = {
    decode: {
      kernel: { count: POINTS, run: () => group.decode(encoded) },
      libsodium: each(POINTS, (index) => sodium.crypto_core_ristretto255_is_valid_point(encodings[index])),
      noble: each(16, (index) => Point.fromBytes(encodings[index])),
    },
    decodeOne: {
      kernel: each(POINTS, (index) => group.decode(encodings[index])),
      libsodium: each(POINTS, (index) => sodium.crypto_core_ristretto255_is_valid_point(encodings[index])),
      noble: each(16, (index) => Point.fromBytes(encodings[index])),
    },
    fixedBase: {
      kernel: each(32, (index) => group.encode([timesBase(scalars[index])])),
      libsodium: each(32, (index) => sodium.crypto_scalarmult_ristretto255_base(scalars[index])),
      noble: each(4, (index) => Point.BASE.multiply(bytesToNumberLE(scalars[index])).toBytes()),
    },
    variableBase: {
      kernel: each(16, (index) => group.encode([multiply(scalars[index], group.decode(encodings[index])[0])])),
      libsodium: each(16, sodiumMultiply),
      noble: each(2, (index) => Point.fromBytes(encodings[index]).multiply(bytesToNumberLE(scalars[index])).toBytes()),
    },
    // libsodium's figure is its 270 separate multiplications, without the additions.
    multiScalar270: {
      kernel: { run: () => group.encode([group.multiScalarVartime(zip(scalars, group.decode(encoded)))]) },
      kernelConstantTime: { run: () => group.multiScalar(terms) },
      libsodium: { run: each(POINTS, sodiumMultiply).run },
      noble: { run: () => referenceGroup.multiScalarVartime(referenceTerms) },
    },
  };
  return Object.fromEntries(
    Object.entries(rows).map(([name, jobs]) => {
      const times = timeInTurn(jobs);
      return [name, { ...times, timesLibsodium: Number((times.libsodium.median / times.kernel.median).toFixed(2)) }];
    }),
  );
}

function measureSteps() {
  const [key, digest] = [generateKey(randomBytes), randomBytes(32)];
  const asked = ask(randomBytes, key, digest, 10);
  const { context, secret } = asked;
  const { answers, list: input } = gather(randomBytes, asked, Array(RESPONDERS).fill([digest]));
  const { list, proof } = shuffle({ ...asked, list: input });
  const openings = open(key, asked, list);
  let plan = planShuffle(key.mixKey, RESPONDERS);

  const bySetSize = [10, 40, 128].flatMap((setSize) => {
    const sized = { ...ask(randomBytes, key, digest, setSize), responderKey: context, digests: [digest] };
    return [
      [`query${setSize}`, { run: () => provedQuery({ seed: digest, digest, setSize, context }, randomBytes) }],
      [`verifyForm${setSize}`, { run: () => verifyForm(sized.query, FORM_CONTEXT, sized.formProof) }],
      [`sealAnswer${setSize}`, { run: () => sealAnswer(sized) }],
    ];
  });
  return timeInTurn({
    ...Object.fromEntries(bySetSize),
    verifyAnswers: { run: () => verifyAnswers({ context, answers }) },
    planShuffle: { run: () => planShuffle(key.mixKey, RESPONDERS) },
    shuffleByPlan: {
      before: () => {
        plan = planShuffle(key.mixKey, RESPONDERS);
      },
      run: () => shuffleByPlan(plan, { ...asked, list: input }),
    },
    verifyShuffle: { run: () => verifyShuffle({ ...asked, input, output: list, proof }) },
    openList: { run: () => openList({ context, share: key.shares[0], list }) },
    verifyOpening: { run: () => verifyOpening({ context, list, ...openings[0] }) },
    sharesMatchKey: { run: () => sharesMatchKey(key.mixKey, openings) },
    findMatches: { run: () => findMatches({ list, secret, openings }) },
  });
}

/** Microseconds on one thread. Lists have 26 answers, and `check` is for set size 40 and four replicas. */
export async function measureKernel(progress: (text: string) => void) {
  await sodium.ready;
  progress('the steps of a check');
  const steps = measureSteps();
  progress('the kernel, libsodium and @noble/curves');
  const operations = measureOperations();
  const total = (counts: Record<string, number>) =>
    Math.round(Object.entries(counts).reduce((sum, [step, count]) => sum + count * steps[step].median, 0));
  const check = {
    requester: total({ query40: 1, verifyOpening: 2, sharesMatchKey: 1, findMatches: 1 }),
    responders: total({ sealAnswer40: RESPONDERS }),
    replicas: total({
      ...{ verifyForm40: 2, verifyAnswers: 2, planShuffle: 2, shuffleByPlan: 2 },
      ...{ verifyShuffle: 2, openList: 2, verifyOpening: 1 },
    }),
  };
  return { operations, steps, check: { ...check, all: Object.values(check).reduce((sum, part) => sum + part) } };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  console.dir(await measureKernel(console.error), { depth: null, breakLength: 120 });
}
