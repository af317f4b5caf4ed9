import { describe, expect, test, vi } from 'vitest';
import { Reputation } from '../../src/net/failover.js';
import { Coordination } from '../../src/replica/mix/coordination.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { curvelessWorld, PATIENCE_MS, TRUE_PROOF } from './curveless-world.js';

const failing = (code) => () => Promise.reject(new UnalikeError(code, 'Refused.'));

/** Replica 0 coordinates, and turns to replica 3 first. */
function start() {
  const world = curvelessWorld();
  const reputation = new Reputation(PATIENCE_MS);
  const suspect = vi.spyOn(reputation, 'suspect');
  return {
    ...world,
    run: () =>
      new Coordination(world.host, world.partOf(0), reputation, world.stop.signal).run(world.query, TRUE_PROOF),
    steps: () => world.host.callReplica.mock.calls.map(([, kind]) => kind),
    suspects: () => suspect.mock.calls.flat(),
    answered: () => world.directory.query(world.queryId).sealed?.answered,
    /** The first responder does not answer these replicas. */
    cutOff(...indexes: number[]) {
      for (const { host } of indexes.map((index) => world.replicas[index])) {
        const honest = host.askResponder.getMockImplementation();
        host.askResponder.mockImplementation(async (responder, call) =>
          responder.site === world.responders[0].site ? undefined : honest(responder, call),
        );
      }
    },
  };
}

test('with no fault, one peer is asked once for each step', async () => {
  const { run, steps, suspects } = start();
  expect((await run()).openings.map(({ replica }) => replica).sort()).toEqual([0, 3]);
  expect([steps().sort(), suspects()]).toEqual([['certify', 'endorse', 'open', 'shuffle'], []]);
});

test('the chain goes to an opener while the seal is ordered, and that opens nothing before the seal', async () => {
  const { run, steps, suspects, host, curve } = start();
  const order = host.directory.order.getMockImplementation();
  const seal = {};
  host.directory.order.mockImplementation(
    (operation) => new Promise((resolve) => (seal.commit = () => resolve(order(operation)))),
  );
  const running = run();
  await vi.advanceTimersByTimeAsync(0);
  expect([steps().at(-1), curve.openList.mock.calls]).toEqual(['open', []]);
  seal.commit();
  expect([(await running).openings.length, suspects()]).toEqual([2, []]);
});

test('a list that is already sealed is not gathered or endorsed again', async () => {
  const { run, steps, directory, queryId, host } = start();
  directory.seal(queryId);
  await run();
  expect(steps()).toEqual(['certify', 'shuffle', 'open']);
  expect(host.askResponder).not.toHaveBeenCalled();
});

test.each([
  ['a whole list is shuffled while', [], true],
  ['a list with a gap is not shuffled until', [0, 1, 2, 3], false],
])('%s it is being sealed', async (_what, cut, early) => {
  const { run, cutOff, host, curve } = start();
  cutOff(...cut);
  host.directory.order.mockImplementation(failing('unavailable'));
  await expect(run()).rejects.toThrow('Refused');
  expect(curve.shuffle.mock.calls.length > 0).toBe(early);
});

test('a list with no answer is opened unshuffled', async () => {
  const { run, directory, queryId, curve } = start();
  directory.seal(queryId, { without: directory.sites });
  expect((await run()).list).toHaveLength(0);
  expect(curve.shuffle).not.toHaveBeenCalled();
});

describe('endorsing', () => {
  test('starts again with an answer that an endorser found, and holds that against nobody', async () => {
    const { run, cutOff, answered, suspects } = start();
    cutOff(0);
    await run();
    expect([answered(), suspects()]).toEqual([[0, 1, 2], []]);
  });

  test("goes on with a responder's first answer when an endorser brings a second", async () => {
    const { run, replicas, placed } = start();
    const second = placed(0, placed(0).answer.sealed[0] + 1);
    replicas[3].lie.endorse = async (_call, honest) => ({ ...(await honest()), found: [second] });
    expect((await run()).answers[0]).toEqual(placed(0));
  });

  test('fails, and is not tried again, when too few replicas take part', async () => {
    const { run, replicas, steps } = start();
    for (const { lie } of replicas) lie.endorse = failing('unavailable');
    await expect(run()).rejects.toThrow('Refused');
    expect(steps().filter((kind) => kind === 'endorse')).toHaveLength(3);
  });
});

describe('a replica is passed over in later queries', () => {
  test.each([
    ['if it fails', failing('unavailable'), ['replica-3']],
    ['if its signature is false', async () => ({ signature: Buffer.alloc(64) }), ['replica-3']],
    ['not if it is only busy', failing('rate-limited'), []],
  ])('%s', async (_when, lie, expected) => {
    const { run, replicas, suspects } = start();
    replicas[3].lie.certify = lie;
    expect((await run()).certificate.signatures.map(({ replica }) => replica).sort()).toEqual([0, 2]);
    expect(suspects()).toEqual(expected);
  });

  test('not if it fails where all are asked at once', async () => {
    const { run, replicas, suspects, cutOff, answered } = start();
    cutOff(0, 1, 2, 3);
    replicas[3].lie.endorse = failing('unavailable');
    await run();
    expect([answered(), suspects()]).toEqual([[1, 2], []]);
  });

  test('not if it is the coordinator itself', async () => {
    const { run, curve, suspects } = start();
    curve.verifyQuery.mockReturnValueOnce(false);
    await run();
    expect(suspects()).toEqual([]);
  });

  test('not if the call to it was given up', async () => {
    const { run, replicas, suspects, stop } = start();
    replicas[3].lie.certify = async () => {
      stop.abort();
      throw new UnalikeError('aborted', 'Given up.');
    };
    await expect(run()).rejects.toMatchObject({ code: 'aborted' });
    await vi.advanceTimersByTimeAsync(0);
    expect(suspects()).toEqual([]);
  });
});
