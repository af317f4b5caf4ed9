import { describe, expect, test, vi } from 'vitest';
import { sealAnswer } from '../../src/crypto/sealed-answer.js';
import { ADMISSION_MS, ASKING_MARGIN_MS, certificateStatement, queryIdOf } from '../../src/protocol/admission.js';
import { decode, encode } from '../../src/protocol/codec.js';
import { answerStatement, openingStatement } from '../../src/protocol/mix-statements.js';
import { MAX_SEARCHES_PER_PEER } from '../../src/replica/mix/searches.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { corruptCoordinator } from './corrupt-coordinator.js';
import { FRESH, IMPATIENT, mixWorld, never, REUSED } from './mix-world.js';

const MATCH = { verdict: 'reused', asked: 3, answered: 3 };

describe('a corrupt coordinator', () => {
  test('cannot omit a reachable responder: the endorser fetches the answer and signs nothing', async () => {
    const world = await mixWorld().start();
    const { answers, victim, ask, call, submitSeal, ownEndorsement, own } = await corruptCoordinator(world);
    const rest = answers.toSpliced(victim, 1);
    expect(await call(1, 'endorse', { answers: rest, ask })).toMatchObject({
      found: [answers[victim]],
      signature: Buffer.of(),
    });
    expect(submitSeal(rest, [ownEndorsement(rest)]).failure?.code).toBe('unauthorized');
    expect(submitSeal(rest, [ownEndorsement(rest), ownEndorsement(rest)]).failure?.code).toBe('unauthorized');
    expect(await world.run(own, world.replicas[1])).toEqual(MATCH);
  });

  test('cannot have a responder counted as missing by handing the endorser a call that would be refused', async () => {
    const world = await mixWorld().start();
    const { answers, victim, ask, call } = await corruptCoordinator(world);
    const certificate = { ...ask.certificate, signatures: ask.certificate.signatures.slice(1) };
    for (const spoiled of [null, { ...ask, certificate }, { ...ask, query: world.queryFor(FRESH) }]) {
      await expect(call(1, 'endorse', { answers: answers.toSpliced(victim, 1), ask: spoiled })).rejects.toThrow(
        /not the admitted one/,
      );
    }
  });

  test('cannot have a responder counted as missing by stalling until the admission is about to expire', async () => {
    const world = await mixWorld().start();
    const { answers, victim, ask, call } = await corruptCoordinator(world);
    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + ADMISSION_MS - ASKING_MARGIN_MS + 1);
    try {
      await expect(call(1, 'endorse', { answers: answers.toSpliced(victim, 1), ask })).rejects.toThrow(/time to ask/);
    } finally {
      clock.mockRestore();
    }
  });

  test('cannot make a correct replica send responders an oversized query', async () => {
    const world = await mixWorld().start();
    const { queryId, ask } = await world.admitted({ ...world.queryFor(FRESH), points: Buffer.alloc(1_000_000) });
    const asked = vi.spyOn(world.replicas[1].host, 'askResponder');
    await expect(world.replicas[1].serve('replica-0', 'endorse', { queryId, ask })).rejects.toThrow(
      /not the admitted one/,
    );
    expect(asked).not.toHaveBeenCalled();
  });

  test('cannot make a correct replica swamp a responder with searches', async () => {
    const world = await mixWorld().start();
    const { queryId, ask } = await world.admitted();
    world.sites[1].lie = never;
    const search = () => world.replicas[1].serve('replica-0', 'endorse', { queryId, ask }).catch((error) => error.code);
    const searches = Array.from({ length: MAX_SEARCHES_PER_PEER + 1 }, search);
    expect(await Promise.race(searches)).toBe('rate-limited');
  });

  test('that never replies does not keep the requester from asking the others again', async () => {
    const world = await mixWorld(IMPATIENT).start();
    world.replicas[0].lie = { run: never };
    for (const { mix } of world.replicas.slice(1))
      vi.spyOn(mix, 'run').mockRejectedValueOnce(new UnalikeError('rate-limited', 'Busy.'));
    expect(await world.check(REUSED, world.replicas[1])).toEqual(MATCH);
  });

  test('cannot invent, repeat or move an answer', async () => {
    const world = await mixWorld().start();
    const { answers, victim, ask, call, queryId, mixKey, query, record } = await corruptCoordinator(world);
    const responderKey = record().responders[victim].key;
    const made = sealAnswer({ context: queryId, responderKey, mixKey, query, digests: [] });
    const invented = {
      ...made,
      signature: world.replicas[0].identity.sign(answerStatement(queryId, responderKey, made)),
    };
    const other = answers[(victim + 1) % answers.length];
    const lists = [
      answers.with(victim, { position: victim, answer: invented }),
      answers.with(victim, { position: victim, answer: other.answer }),
      answers.with(victim, other),
      [...answers, answers.at(-1)],
      [...answers, { position: answers.length, answer: invented }],
    ];
    for (const listed of lists)
      await expect(call(1, 'endorse', { answers: listed, ask })).rejects.toThrow(/not genuine/);
  });

  test('cannot swap the query or the mix key', async () => {
    const world = await mixWorld().start();
    const { ask } = await world.admitted();
    const [self] = world.replicas;
    const victim = world.sites[1];
    await expect(victim.answer({ ...ask, query: world.queryFor(FRESH) }, self.link)).rejects.toThrow(
      /not the one that was admitted/,
    );
    const admission = encode('Admission', {
      ...decode('Admission', ask.certificate.admission),
      mixKey: ask.query.requesterKey,
    });
    const signature = self.identity.sign(certificateStatement(queryIdOf(world.directory.consortium.id, admission)));
    const signatures = [{ replica: 0, signature }, ask.certificate.signatures[1]];
    await expect(victim.answer({ ...ask, certificate: { admission, signatures } }, self.link)).rejects.toThrow(
      /did not sign/,
    );
    expect(victim.computed).toBe(0);
  });

  test('gets only the first of two endorsed lists sealed, and only that one opened', async () => {
    const world = await mixWorld().start();
    const { answers, victim, call, seal, record, ask, ownEndorsement, submitSeal } = await corruptCoordinator(world);
    // The victim is cut off from replica 2, which therefore vouches that it is missing.
    world.sites[1].lie = (_call, honest, link) =>
      link === world.replicas[2].link ? Promise.reject(new Error('down')) : honest();
    const short = answers.toSpliced(victim, 1);
    const { signature } = await call(2, 'endorse', { answers: short, ask });
    const first = await seal();
    expect(submitSeal(short, [ownEndorsement(short), { replica: 2, signature }]).kind).toBe('done');
    expect(record().sealed.list).toEqual(first);

    const one = await call(0, 'shuffle', { list: Buffer.concat(short.map(({ answer }) => answer.sealed)) });
    const two = await call(2, 'shuffle', { list: one.list });
    await expect(call(2, 'open', { chain: [one, two] })).rejects.toThrow(/not signed by its mixer/);
    expect(world.opened).toEqual([]);
  });

  const withoutLast = (reply) => ({ ...reply, list: reply.list.subarray(0, -96) });
  test.each([
    ['is silent', () => never],
    ['refuses', () => () => Promise.reject(Object.assign(new Error('no'), { code: 'budget-spent' }))],
    [
      'says that nobody answered',
      ({ identity }) =>
        async ({ queryId }) => {
          const opening = { replica: 0, publicShare: Buffer.of(), parts: Buffer.of(), proof: Buffer.of() };
          const signed = { ...opening, signature: identity.sign(openingStatement(queryId, Buffer.of(), opening)) };
          return { list: Buffer.of(), openings: [signed, signed] };
        },
    ],
    ['drops an answer from the result', () => async (_call, honest) => withoutLast(await honest())],
    [
      'keeps back an opening',
      () => async (_call, honest) => {
        const reply = await honest();
        return { ...reply, openings: reply.openings.slice(1) };
      },
    ],
  ])('that %s is replaced within the query, at no cost to the budget', async (_name, lie) => {
    const world = await mixWorld(IMPATIENT).start();
    const run = vi.fn(lie(world.replicas[0]));
    world.replicas[0].lie = { run };
    expect(await world.check(REUSED, world.replicas[0])).toEqual(MATCH);
    expect(run).toHaveBeenCalledOnce();
    expect(world.queriesLeft()).toBe(5);
  });

  test("cannot pass off another query's result", async () => {
    const world = await mixWorld().start();
    let earlier;
    world.replicas[0].lie = { run: async (_call, honest) => (earlier ??= await honest()) };
    expect((await world.check(FRESH, world.replicas[0])).verdict).toBe('fresh');
    expect(await world.check(REUSED, world.replicas[0])).toEqual(MATCH);
  });

  test('that was silent is avoided by later checks', async () => {
    const world = await mixWorld(IMPATIENT).start();
    const run = vi.fn(never);
    world.replicas[0].lie = { run };
    await world.check(REUSED, world.replicas[0]);
    await world.check(FRESH, world.replicas[0]);
    expect(run).toHaveBeenCalledOnce();
  });
});

test('every coordinator at once, and again later, gives one input, one answer from each responder and one charge', async () => {
  const world = await mixWorld().start();
  const query = world.queryFor(REUSED);
  const results = await Promise.all(world.replicas.map((replica) => world.run(query, replica)));
  expect([...results, await world.run(query)]).toEqual(Array(5).fill(MATCH));
  expect(world.sites.map(({ computed }) => computed)).toEqual([0, 1, 1, 1]);
  expect(new Set(world.opened.map(({ call }) => call.queryId.toString('hex'))).size).toBe(1);
  expect(world.queriesLeft()).toBe(5);
});

test('two silent replicas of seven are passed over in every role', async () => {
  const world = await mixWorld({ replicas: 7, ...IMPATIENT }).start();
  for (const replica of world.replicas.slice(0, 2))
    replica.lie = { run: never, endorse: never, shuffle: never, open: never };
  expect(await world.check(REUSED, ...world.replicas.slice(0, 2))).toEqual(MATCH);
  expect(world.queriesLeft()).toBe(5);
});
