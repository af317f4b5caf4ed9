/** Attacks that win against the paper's protocol, and lose here. The simulator's planted bugs are their controls. */
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { hashToScalar } from '../../src/crypto/challenges.js';
import { group } from '../../src/crypto/default-group.js';
import { hash } from '../../src/crypto/hash.js';
import { BASE } from '../../src/crypto/points.js';
import { powerGenerators } from '../../src/crypto/power-generators.js';
import { ONE, randomScalar, randomScalars, systemRandom, ZERO } from '../../src/crypto/scalars.js';
import { headerOf } from '../../src/protocol/admission.js';
import { formContext } from '../../src/protocol/queries.js';
import { consents, omissions } from '../../src/replica/directory/tables.js';
import { FALSE_PROVERS, queryOf } from '../crypto/false-provers.js';
import { corruptCoordinator } from './corrupt-coordinator.js';
import { answerWith } from './false-answers.js';
import { ACCOUNT, FRESH, mixWorld, REUSED } from './mix-world.js';

const passwords = (count) => Array.from({ length: count }, (_, index) => hash('test-password', index));
const inTurn = async (items, each) => {
  const results = [];
  for (const item of items) results.push(await each(item));
  return results;
};

/** The only responder answers with `lie(call)`. Says which passwords are then refused, and whether audits catch it. */
async function withLiar(lie, tried) {
  const world = await mixWorld({ sites: 2, policy: { queryBudget: 64 } }).start();
  const [, liar] = world.sites;
  liar.lie = async (call) => answerWith(world.directory.consortium, liar.identity, call, ...lie(call.query));
  const refused = await inTurn(tried, async (digest) => (await world.check(digest)).verdict === 'reused');
  // Nobody takes the evidence here, so the auditor does not wait for a suspension.
  for (const replica of world.replicas) replica.missing = async () => true;
  const audits = await inTurn([0, 1, 2, 3], (index) => world.replicas[index].auditor.audit(ACCOUNT));
  return { refused, caught: audits.filter(({ liars }) => liars.length > 0).length };
}

/** Σ factorⱼ(Vⱼ, Wⱼ) over the query's first positions, plus a constant. Every answer that can be made is such a sum. */
const combining =
  (factors, constant = ZERO) =>
  ({ points }) => {
    const terms = (halves) => factors.map((factor, at) => [factor, halves[at]]);
    return [
      group.multiScalar(terms(powerGenerators(factors.length))),
      group.multiScalar([...terms(group.decode(points)), [constant, BASE]]),
    ];
  };

describe('a responder that seals one position of the query as its answer', () => {
  test('matches nothing, unless audits see it as often', async () => {
    expect(await withLiar(combining([ONE]), passwords(6))).toEqual({ refused: Array(6).fill(false), caught: 0 });
    expect(await withLiar(combining([ZERO]), passwords(6))).toEqual({ refused: Array(6).fill(true), caught: 4 });
  });
});

describe('a responder that steers the person by matching a part of all passwords', () => {
  test('reaches only the roots of its polynomial, which are as many as the set size', async () => {
    const tried = passwords(6);
    const roots = [tried[1], tried[4]].map((digest) => hashToScalar('guess', digest));
    const [constant, ...factors] = group.expandRoots(ONE, roots);
    const { refused } = await withLiar(combining(factors, constant), tried);
    expect(refused).toEqual([false, true, false, false, true, false]);
  });
});

describe('a requester that asks about something other than one guess', () => {
  test.each(Object.entries(FALSE_PROVERS))('is never certified, if it %s', async (_name, prove) => {
    const world = await mixWorld().start();
    const [u, plaintexts] = [randomScalar(systemRandom), randomScalars(4, systemRandom)];
    const query = { ...queryOf(u, plaintexts), mark: Buffer.alloc(16) };
    const context = formContext(world.directory.consortium.current, world.consent);
    const proof = prove(query, context, u, plaintexts, systemRandom);
    const { queryId } = await world.admitted({ ...query, proof });
    for (const replica of world.replicas) {
      await expect(replica.serve('replica-0', 'certify', { queryId, query, proof })).rejects.toThrow(/proof is false/);
      await expect(replica.serve('replica-0', 'certify', { queryId })).rejects.toThrow(/not the one/);
    }
    expect(world.sites.map(({ computed }) => computed)).toEqual([0, 0, 0, 0]);
  });

  test("cannot spend its own consent on a copy of another's query", async () => {
    const world = await mixWorld().start();
    const copied = world.queryFor(REUSED);
    world.renewConsent();
    const { queryId, query, proof } = await world.admitted(copied);
    await expect(world.replicas[1].serve('replica-0', 'certify', { queryId, query, proof })).rejects.toThrow(/false/);
  });
});

describe('a corrupt coordinator that leaves responders out, to name the site that matches', () => {
  /** Eight responders. These replicas cannot reach them, and so vouch for any list. */
  async function partitioned(cutOff) {
    const world = await mixWorld({ sites: 9 }).start();
    const cut = cutOff.map((index) => world.replicas[index].link);
    for (const site of world.sites) {
      site.lie = (_call, honest, link) => (cut.includes(link) ? Promise.reject(new Error('cut off')) : honest());
    }
    /** Seals a list of these sites alone, with all the endorsements to be had, and has the requester open it. */
    const attempt = async (coordinator, names) => {
      const { answers, ask, call, record, ownEndorsement, submitSeal, own } = coordinator;
      const listed = answers.filter(({ position }) => names.includes(record().responders[position].site));
      const replies = await Promise.all([1, 2, 3].map((index) => call(index, 'endorse', { answers: listed, ask })));
      const signed = replies.map(({ signature }, at) => ({ replica: at + 1, signature }));
      const { failure } = submitSeal(listed, [
        ownEndorsement(listed),
        ...signed.filter((each) => each.signature.length),
      ]);
      return failure ?? world.run(own, world.replicas[0]);
    };
    const { responders } = consents.get(world.directory.state, world.consent);
    return { world, attempt, names: responders.map(({ site }) => site) };
  }

  test('leaves nobody out, when f correct replicas are cut off', async () => {
    const { world, attempt, names } = await partitioned([1]);
    const coordinator = await corruptCoordinator(world);
    expect(await attempt(coordinator, names.slice(4))).toMatchObject({ reason: 'gaps-not-endorsed', figure: 3 });
    expect(await world.run(coordinator.own, world.replicas[1])).toEqual({ verdict: 'reused', asked: 8, answered: 8 });
  });

  test('gets lists of one set of responders when all are cut off, even from queries admitted beforehand', async () => {
    const { world, attempt, names } = await partitioned([1, 2, 3]);
    const early = await inTurn([0, 1, 2, 3], () => corruptCoordinator(world));
    const first = ['site-1', ...names.filter((name) => name !== 'site-1').slice(0, 3)];
    const same = { verdict: 'reused', asked: 8, answered: 4 };
    const nothing = { verdict: 'unknown', asked: 8, answered: 0 };
    expect(await attempt(early[0], first)).toEqual(same);
    expect(await attempt(early[1], first.slice(0, 2))).toEqual(nothing);
    expect(await attempt(early[2], first.slice(1))).toEqual(nothing);
    expect(await attempt(early[3], names)).toEqual(same);
    expect(await attempt(await corruptCoordinator(world), first.slice(1))).toEqual(nothing);
    expect(omissions.get(world.directory.state, 'site-1').lists).toBe(2);
  });

  test('a responder that the first list lacked stays out of that consent, which never says "fresh"', async () => {
    const world = await mixWorld().start();
    const honestly = world.sites[1].lie;
    world.sites[1].lie = () => Promise.reject(new Error('down'));
    expect(await world.check(FRESH)).toEqual({ verdict: 'unknown', asked: 3, answered: 2 });
    world.sites[1].lie = honestly;
    expect(await world.check(REUSED)).toEqual({ verdict: 'unknown', asked: 3, answered: 2 });
    world.renewConsent();
    expect(await world.check(REUSED)).toEqual({ verdict: 'reused', asked: 3, answered: 3 });
  });
});

test("an audit that copies a check's or an audit's header does not take its place", async () => {
  const { directory, replicas, consent, queryFor } = await mixWorld().start();
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now());
  onTestFinished(() => clock.mockRestore());
  const query = headerOf(queryFor(REUSED));
  const admitAudit = { account: ACCOUNT, seed: hash('seed'), query };
  directory.order(replicas[0].identity, { admitAudit });
  expect(directory.execute(directory.sites[0], { admit: { consent, query } }).kind).toBe('admitted');
  expect(directory.execute(replicas[1].identity, { admitAudit }).kind).toBe('admitted');
});
