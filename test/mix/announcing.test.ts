import { expect, test, vi } from 'vitest';
import { hash } from '../../src/crypto/hash.js';
import { MAX_SEARCHES_PER_PEER } from '../../src/replica/mix/searches.js';
import { Condition, withDeadline } from '../../src/runtime/waiting.js';
import { curvelessWorld, never, REQUESTER } from './curveless-world.js';

const CORES = vi.hoisted(() => 2);
vi.mock('node:os', async (original) => ({ ...(await original()), availableParallelism: () => CORES }));

const proof = Buffer.alloc(128);

/** Replicas wait for the state as real ones do. The query is one that has not been admitted. */
function waitingWorld() {
  const world = curvelessWorld();
  const changes = new Condition();
  for (const { host } of world.replicas)
    host.directory.until = (read) => withDeadline(5000, [], (signal) => changes.until(read, signal));
  const { order } = world.host.directory;
  const execute = order.getMockImplementation();
  order.mockImplementation((operation) => execute(operation).finally(() => changes.notify()));
  world.curve.verifyQuery.mockImplementation((claim) => claim.proof.equals(proof));
  const requesterKey = hash('another key');
  const query = { ...world.query, requesterKey };
  return {
    ...world,
    query,
    announce: (changed = {}) => world.mix.announce(REQUESTER, { consent: world.consent, query, proof, ...changed }),
    steps: () => world.host.callReplica.mock.calls.map(([, kind]) => kind),
    async admitIt() {
      const { queryId } = world.admit({ requesterKey });
      changes.notify();
      await vi.advanceTimersByTimeAsync(0);
      return queryId;
    },
  };
}

test('an announced query is certified and asked only once admitted, and its requester then finds the result', async () => {
  const { announce, admitIt, steps, host, curve, mix, query } = waitingWorld();
  announce();
  await vi.advanceTimersByTimeAsync(1000);
  expect([steps(), curve.verifyQuery.mock.calls, host.askResponder.mock.calls]).toEqual([['certify'], [], []]);
  const queryId = await admitIt();
  expect(steps().sort()).toEqual(['certify', 'endorse', 'open', 'shuffle']);
  expect((await mix.run(REQUESTER, { queryId, query, proof })).openings).toHaveLength(2);
  expect(steps()).toHaveLength(4);
});

test('an announced query with a false proof reaches no responder', async () => {
  const { announce, admitIt, host, curve } = waitingWorld();
  announce({ proof: Buffer.alloc(128, 1) });
  await admitIt();
  expect([curve.verifyQuery.mock.calls.length, host.askResponder.mock.calls]).toEqual([2, []]);
});

test("an announcement is refused under another site's consent or with wrong lengths, and is not passed on", () => {
  const { announce, mix, consent, query, steps } = waitingWorld();
  expect(() => mix.announce({ role: 'site', name: 'site-1' }, { consent, query, proof })).toThrow('consent');
  for (const changed of [{ query: null }, { query: { ...query, setSize: 3 } }, { proof: Buffer.alloc(100_000) }])
    expect(() => announce(changed)).toThrow('wrong length');
  expect(steps()).toEqual([]);
});

test("an audit's signature is asked for before its admission too", async () => {
  const { replicas, admitAudit, admitIt, mix, steps } = waitingWorld();
  const certifying = mix.certifyEarly({ queryId: Buffer.of(), auditSeed: hash('seed') });
  const { queryId, query } = await admitAudit();
  replicas[3].mix.admissions.noteAudit({ seed: hash('seed'), id: queryId });
  await admitIt();
  const running = mix.runAudit(queryId, query, 0, certifying);
  await vi.advanceTimersByTimeAsync(1);
  await running;
  expect(steps()).toEqual(['certify', 'endorse', 'open']);
});

test.each([
  ['one of eight responders is missing, every check starts', 1, 0, 50],
  ['all eight are swamped, two checks start for each core', 8, 0, 2 * CORES],
  ['all eight are swamped at 200 ms, four start for each core', 8, 200, 4 * CORES],
])('while %s', async (_what, slow, roundTripMs, started) => {
  const { admit, mix, host, responders } = curvelessWorld({ sites: 9, policy: { queryBudget: 64 } });
  host.directory.roundTripMs = roundTripMs;
  const answer = host.askResponder.getMockImplementation();
  const isSlow = ({ site }) => responders.slice(0, slow).some((each) => each.site === site);
  host.askResponder.mockImplementation((responder, call) => (isSlow(responder) ? never() : answer(responder, call)));
  for (let at = 0; at < 50; at++) mix.run(REQUESTER, admit({ requesterKey: hash('key', at) }).call).catch(() => {});
  await vi.advanceTimersByTimeAsync(0);
  expect(host.askResponder).toHaveBeenCalledTimes(started * 8);
});

test('checks whose few responders are all missing hold no slot of their coordinator', async () => {
  const { admit, mix, host } = curvelessWorld({ policy: { queryBudget: 64 } });
  host.askResponder.mockImplementation(never);
  for (let at = 0; at < 50; at++) mix.run(REQUESTER, admit({ requesterKey: hash('key', at) }).call).catch(() => {});
  await vi.advanceTimersByTimeAsync(0);
  expect(host.askResponder).toHaveBeenCalledTimes(50 * 3);
});

test('searches for a member that is known to be silent leave room for other searches', async () => {
  const { admit, mix, host } = curvelessWorld({ policy: { queryBudget: 64 } });
  const search = (at, listed = [1, 2]) => {
    const { queryId, ask, placed } = admit({ requesterKey: hash('key', at) });
    return mix.step('peer', 'endorse', { queryId, answers: listed.map((position) => placed(position)), ask });
  };
  host.askResponder.mockResolvedValueOnce(undefined);
  await search(0);
  const refused = vi.fn();
  for (let at = 1; at <= MAX_SEARCHES_PER_PEER + 8; at++) {
    host.askResponder.mockImplementationOnce(never);
    search(at).catch(refused);
  }
  await vi.advanceTimersByTimeAsync(0);
  expect([(await search(60, [0, 1])).found.length, refused.mock.calls]).toEqual([1, []]);
});
