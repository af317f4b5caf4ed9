/**
 * One of eight responders matches. The corrupt replicas pool all that they saw with the requester's secret, and try to
 * name it. Every attack also has a control in which it wins, so that none passes merely by being broken.
 */
import { describe, expect, test } from 'vitest';
import { group } from '../../src/crypto/default-group.js';
import { hash } from '../../src/crypto/hash.js';
import { proveLog } from '../../src/crypto/log-proof.js';
import { findMatches } from '../../src/crypto/opening.js';
import { BASE, IDENTITY, timesBase } from '../../src/crypto/points.js';
import { split, zip } from '../../src/crypto/rows.js';
import { randomScalar, smallScalar, ZERO } from '../../src/crypto/scalars.js';
import { verifyAnswers } from '../../src/crypto/sealed-answer.js';
import { planShuffle, shuffleGenerators } from '../../src/crypto/shuffle-plan.js';
import { shuffleByPlan, verifyShuffle } from '../../src/crypto/shuffle-proof.js';
import { marked, PASSIVE_ATTACKS, readMark } from './linking-attacks.js';
import { seededRandom } from './seeded-random.js';
import { ask, gather, generateKey, open } from './staged-check.js';

const RESPONDERS = 8;
const PLACES = [...Array(RESPONDERS).keys()];
const zeros = (length) => Buffer.alloc(length);

/** Replicas 0 to f mix in turn, and all are corrupt but `honest`. With f+1 corrupt, nobody is left to verify. */
function play(key, random, { honest, flaw = {}, cheat = {} }) {
  const digest = random(32);
  const holder = random(1)[0] % RESPONDERS;
  const asked = ask(random, key, digest);
  const sets = PLACES.map((place) => [place === holder ? digest : random(32)]);
  const { answers } = gather(flaw.responders?.(random) ?? random, asked, sets);

  const extra = cheat.answers?.(answers, asked, random) ?? [];
  const passes = verifyAnswers({ ...asked, answers: extra });
  const admitted = extra.filter((_, index) => honest === undefined || passes[index]);
  let list = Buffer.concat([...answers, ...admitted].map((answer) => answer.sealed));

  const chain = Array.from({ length: key.threshold }, (_, mixer) => {
    const input = list;
    const turn = (plan, from = input) => {
      const shuffled = shuffleByPlan(plan, { ...asked, list: from });
      return { input, output: shuffled.list, proof: shuffled.proof, plan: mixer === honest ? undefined : plan };
    };
    const plan = (source = random, from = input) => planShuffle(key.mixKey, from.length / 96, source);
    const changed = mixer === 0 && cheat.list?.(input);
    const cheating = changed && turn(plan(random, changed), changed);
    // A mixer whose proof fails is replaced. The coalition's best course is then to mix properly.
    let taken = cheating && (honest === undefined || verifyShuffle({ ...asked, ...cheating })) && cheating;
    taken ||= turn(mixer === honest ? (flaw.plan?.(plan(), plan(zeros)) ?? plan()) : plan(cheat.idle ? zeros : random));
    list = taken.output;
    return taken;
  });

  const openings = open(key, asked, list);
  const shares = chain.flatMap(({ plan }, replica) => (plan ? [{ replica, share: key.shares[replica] }] : []));
  const verdicts = findMatches({ ...asked, list, openings });
  return { holder, view: { asked, answers, chain, shares, list, openings, verdicts, match: verdicts.indexOf(true) } };
}

/** How often each attack names the holder. One that finds nothing guesses. */
function wins(attacks, rounds, faults, setting) {
  const random = seededRandom(`linking ${Object.keys(attacks)} ${faults}`);
  const key = generateKey(random, faults);
  const counts = Object.fromEntries(Object.keys(attacks).map((name) => [name, 0]));
  for (let round = 0; round < rounds; round++) {
    const { holder, view } = play(key, random, setting(round));
    for (const [name, attack] of Object.entries(attacks)) {
      if ((attack(view) ?? random(1)[0] % RESPONDERS) === holder) counts[name]++;
    }
  }
  return counts;
}

/** Within three standard deviations of one in eight, either way: to be reliably wrong is to know something too. */
function expectChance(counts, rounds) {
  const deviation = Math.sqrt(rounds * (1 / RESPONDERS) * (1 - 1 / RESPONDERS));
  for (const [name, count] of Object.entries(counts)) {
    expect(Math.abs(count - rounds / RESPONDERS), name).toBeLessThan(3 * deviation);
  }
}

const only = (name) => ({ [name]: PASSIVE_ATTACKS[name] });
const CONTROL_ROUNDS = 8;

describe('replicas that follow the protocol, and pool what they saw', () => {
  // The honest mixer takes each place in turn, and in half the rounds the corrupt ones neither permute nor mask.
  test.each([
    [1, 200],
    [2, 72],
  ])('do no better than chance when they are f = %i', (faults, rounds) => {
    const setting = (round) => ({ honest: (round >> 1) % (faults + 1), cheat: { idle: round % 2 === 1 } });
    expectChance(wins(PASSIVE_ATTACKS, rounds, faults, setting), rounds);
  });

  test.each([1, 2])('always win when they are f+1 and f = %i', (faults) => {
    const counts = wins(PASSIVE_ATTACKS, CONTROL_ROUNDS, faults, () => ({}));
    const winners = Object.keys(counts).filter((name) => counts[name] === CONTROL_ROUNDS);
    // The one attack that uses no replica's secret gains nothing.
    expect(winners).toEqual(Object.keys(PASSIVE_ATTACKS).slice(1));
  });

  // sealAnswer draws 64 bytes for each of z, s and r, in that order.
  function withoutSeal(random) {
    let draws = 0;
    return (length) => (length === 64 && draws++ % 3 === 1 ? zeros(64) : random(length));
  }
  const bare = (plan) =>
    group.scatterEncodings(
      zeros(32 * RESPONDERS),
      plan.permutation,
      group.encode(shuffleGenerators(RESPONDERS + 1).slice(1)),
    );

  test.each([
    ["decrypt the sealed list with the requester's secret", 'answers were not sealed', { responders: withoutSeal }],
    [
      'undo the known permutations',
      'the honest mixer did not permute',
      { plan: (plan, { permutation }) => ({ ...plan, permutation }) },
    ],
    ...[
      "carry the match's opening back through the known masks",
      'look for a point, or a W − uV, that a shuffle left unchanged',
    ].map((name) => [
      name,
      'the honest mixer did not mask the seal',
      {
        plan: (plan) => ({
          ...plan,
          masks: plan.masks.map(({ r }) => ({ r, s: { scalar: ZERO, point: IDENTITY }, sY: IDENTITY })),
        }),
      },
    ]),
    [
      'pair answers by the order of their bytes',
      'the honest mixer did not mask',
      { plan: (plan, { masks }) => ({ ...plan, masks }) },
    ],
    [
      'read the permutation from its commitments',
      'they were not blinded',
      { plan: (plan) => ({ ...plan, commitments: bare(plan) }) },
    ],
    [
      "read the permutation from the proof's responses",
      'their nonces were short',
      { plan: (plan) => ({ ...plan, challengeNonces: PLACES.map((place) => smallScalar(place + 1000)) }) },
    ],
  ])('f of them could %s if %s', (name, _, flaw) => {
    expect(wins(only(name), CONTROL_ROUNDS, 1, () => ({ honest: 0, flaw }))).toEqual({ [name]: CONTROL_ROUNDS });
  });
});

describe('replicas that cheat', () => {
  /** Corrupt responders send marked copies of the honest answers, each with the best proof that `prove` can make. */
  const copies = (prove) => (answers, asked, random) =>
    zip(answers, split(marked(Buffer.concat(answers.map((answer) => answer.sealed))), 96)).map(([victim, sealed]) =>
      prove({ victim, sealed, asked, random }),
    );

  function underOwnProof({ sealed, asked, random }) {
    const [responderKey, s] = [random(32), randomScalar(random)];
    const [seal, first, second] = group.decode(sealed);
    const mask = group.multiScalar([[s, group.decode(asked.mixKey)[0]]]);
    const resealed = group.encode([group.add(seal, timesBase(s)), first, group.add(second, mask)]);
    const proof = proveLog(hash('answer', asked.context, responderKey, resealed), s, [BASE], random);
    return { responderKey, sealed: resealed, proof };
  }

  // Place i appears i + 2 times, so the number of matches tells the holder's place.
  const repeated = (rows) => rows.flatMap((row, place) => Array(place + 2).fill(row));
  const readCount = ({ verdicts }) => {
    const matches = verdicts.filter(Boolean).length;
    return matches > 1 ? matches - 2 : undefined;
  };

  describe.each([
    ['the first mixer marks each answer', { list: marked }, readMark],
    [
      'the first mixer repeats each answer by its place',
      { list: (list) => Buffer.concat(repeated(split(list, 96))) },
      readCount,
    ],
    [
      "responders send marked copies under their victims' proofs",
      { answers: copies(({ victim, sealed }) => ({ ...victim, sealed })) },
      readMark,
    ],
    ['responders mark and reseal copies, and prove what they added', { answers: copies(underOwnProof) }, readMark],
    [
      'responders repeat each answer by its place',
      { answers: (answers) => repeated(answers).map((answer) => ({ ...answer, responderKey: zeros(32) })) },
      (view) => readCount(view) && readCount(view) - 1,
    ],
  ])('when %s', (name, cheat, attack) => {
    const rounds = 40;

    test('f of them do no better than chance, and the verdict stays true', () => {
      const checked = (view) => {
        expect(view.verdicts.toSorted()).toEqual([...Array(RESPONDERS - 1).fill(false), true]);
        return attack(view);
      };
      expectChance(
        wins({ [name]: checked }, rounds, 1, () => ({ honest: 1, cheat })),
        rounds,
      );
    });

    test('f+1 of them, whom nobody checks, win', () => {
      expect(wins({ [name]: attack }, CONTROL_ROUNDS, 1, () => ({ cheat }))).toEqual({ [name]: CONTROL_ROUNDS });
    });
  });
});
