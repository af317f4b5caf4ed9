import { describe, expect, test, vi } from 'vitest';
import { Digest } from '../../src/client/passwords/digest.js';
import { Checker } from '../../src/client/requester/checker.js';
import { Postponed, QueryRunner } from '../../src/client/requester/query-runner.js';
import { ANSWER_BYTES } from '../../src/crypto/answer-list.js';
import { encode } from '../../src/protocol/codec.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { withDeadline } from '../../src/runtime/waiting.js';
import { idealDirectory, identityOf } from '../support/ideal-directory.js';
import { freezeClock, pass } from './frozen-clock.js';

// test/mix has the proofs. Here a reply says what it opens to.
vi.mock('../../src/protocol/opened-list.js', () => ({
  readOpenedList: async (_pool, _admitted, _secret, { matches }) => matches,
}));
freezeClock();

const { consortium } = idealDirectory();
const { replicas } = consortium.current;
const CONSENT = Buffer.alloc(16);
const QUERY = { setSize: 1, requesterKey: Buffer.alloc(32), points: Buffer.alloc(32), mark: Buffer.alloc(16) };
const ADMITTED = { asked: 2, admission: encode('Admission', { expiresAt: 1 }) };
const error = (code, message = code) => new UnalikeError(code, message);
const opened = (...matches) => ({ list: Buffer.alloc(matches.length * ANSWER_BYTES), matches });
const never = () => new Promise(() => {});

describe('the query runner', () => {
  function rig(admitted = ADMITTED) {
    const [run, announce] = [vi.fn(async () => opened(false, false)), vi.fn(async () => ({}))];
    const [order, down] = [vi.fn(async () => ({ admitted, repliers: [] })), new Set()];
    const placeOf = (key) => replicas.findIndex((replica) => replica.key.equals(key));
    const linkTo = (place) => ({ call: (kind) => ({ run, announce })[kind](place) });
    const replica = (key) => ({ link: down.has(placeOf(key)) ? undefined : linkTo(placeOf(key)) });
    const runner = new QueryRunner(undefined, 1000);
    async function check(secret = 'secret') {
      const query = { query: QUERY, secret: Buffer.from(secret) };
      const checking = withDeadline(5000, [], (signal) =>
        runner.run({ consortium, order, replica }, CONSENT, query, signal),
      );
      return (await Promise.all([checking.catch((failure) => failure), pass(5000)]))[0];
    }
    const placesOf = (call) => call.mock.calls.splice(0).flat();
    return { check, run, announce, order, down, coordinators: () => placesOf(run) };
  }

  test.each([
    [opened(false, false), 'fresh'],
    [opened(false), 'unknown'],
    [opened(), 'unknown'],
    [opened(true), 'reused'],
  ])('says fresh only when all have answered: %#', async (reply, verdict) => {
    const { check, run } = rig();
    run.mockResolvedValue(reply);
    expect(await check()).toEqual({ verdict, asked: 2, answered: reply.matches.length });
  });

  test.each([
    [{ asked: 0, admission: Buffer.of() }, { verdict: 'fresh' }],
    [{ asked: 2, admission: Buffer.of() }, { verdict: 'unknown' }],
    [{ asked: 2, retryAt: 7 }, { retryAt: 7 }],
    [{ asked: 2, admission: encode('Admission', { epoch: 1 }) }, { code: 'unavailable' }],
    [null, { code: 'unavailable' }],
  ])('mixes nothing without an admission: %#', async (admitted, outcome) => {
    const { check, run } = rig(admitted);
    expect(await check()).toMatchObject(outcome);
    expect(run).not.toHaveBeenCalled();
  });

  test.each([
    [new Postponed(7), 1],
    [error('budget-spent'), 1],
    [error('unavailable'), 2],
    [error('rate-limited'), 2],
  ])('after %s, has the query admitted %i times', async (failure, times) => {
    const { check, order } = rig();
    order.mockRejectedValueOnce(failure);
    await check();
    expect(order).toHaveBeenCalledTimes(times);
  });

  test('gives the cause that it last saw when its time runs out during a try', async () => {
    const { check, order } = rig();
    order.mockRejectedValueOnce(error('rate-limited'));
    order.mockImplementation((_, { signal }) => new Promise((_, no) => (signal.onabort = () => no(signal.reason))));
    expect(await check()).toMatchObject({ code: 'rate-limited' });
  });

  test.each([
    ['more answers than were asked', opened(false, false, true)],
    ['a list that does not verify', { list: Buffer.of() }],
  ])('replaces a coordinator that sends %s, and then asks it last', async (_, reply) => {
    const { check, run, coordinators } = rig();
    run.mockResolvedValueOnce(reply);
    expect(await check()).toMatchObject({ verdict: 'fresh' });
    const [, second] = coordinators();
    await check();
    expect(coordinators()).toEqual([second]);
  });

  test.each([
    ['rate-limited', 'rate-limited'],
    ['consent-denied', 'unavailable'],
  ])("passes on a coordinator's %s as %s, in its own words", async (said, code) => {
    const { check, run } = rig();
    run.mockRejectedValue(error(said, 'Visit evil.example'));
    expect(await check()).toMatchObject({ code, message: expect.not.stringContaining('evil') });
  });

  test('keeps trying while no replica has a link', async () => {
    const { check, down, order } = rig();
    for (const place of replicas.keys()) down.add(place);
    expect(await check()).toMatchObject({ code: 'unavailable' });
    expect(order.mock.calls.length).toBeGreaterThan(1);
  });

  test('takes its first coordinator from the secret, unless that is away or others were seen to be up', async () => {
    const { check, announce, order, down, coordinators } = rig();
    for (const secret of 'abcdefgh') await check(secret);
    expect(new Set(coordinators()).size).toBeGreaterThan(1);
    await check();
    const [first] = coordinators();
    const seen = (first + 2) % 4;
    order.mockResolvedValue({ admitted: ADMITTED, repliers: [replicas[seen].key] });
    await check();
    announce.mockRejectedValueOnce(error('unavailable'));
    await check();
    down.add(first);
    await check();
    down.clear();
    announce.mockImplementationOnce(never);
    await check();
    await check();
    expect(coordinators()).toEqual([first, seen, (first + 1) % 4, seen, (first + 1) % 4]);
  });
});

describe('the checker', () => {
  const RESULT = { verdict: 'reused', asked: 300, answered: 7 };

  function rig(run = vi.fn(async () => RESULT)) {
    const notes = new Map();
    const checker = new Checker({
      identity: identityOf('site'),
      pool: { run: async (_task, { seed }) => ({ requesterKey: seed, secret: seed }) },
      runner: { run },
      route: { withoutOwnEntry: (_query, send) => send() },
      timeoutMs: 600_000,
      memory: { recall: async (tag) => notes.get(`${tag}`), remember: async (tag, note) => notes.set(`${tag}`, note) },
    });
    const check = (digest = 'digest', roundTripMs = 0) => {
      const consent = { id: CONSENT, directory: { consortium, roundTripMs } };
      return checker.check(consent, new Digest(Buffer.from(digest)), 1, new AbortController().signal);
    };
    const queries = () => new Set(run.mock.calls.map(([, , { secret }]) => secret.toString('hex'))).size;
    return { check, run, queries };
  }

  test('sends one query for a password, also for two checks at once, and remembers all of its result', async () => {
    const { check, run } = rig();
    expect([...(await Promise.all([check(), check()])), await check()]).toEqual([RESULT, RESULT, RESULT]);
    expect(run).toHaveBeenCalledOnce();
  });

  test.each([
    ['unavailable', 'rejected', 1],
    ['budget-spent', 'rejected', 2],
    ['invalid-argument', 'fulfilled', 2],
  ])('after %s, a check is %s, and it and the next make %i queries', async (code, status, count) => {
    const { check, run, queries } = rig();
    run.mockRejectedValueOnce(error(code));
    expect(await Promise.allSettled([check()])).toMatchObject([{ status }]);
    expect([await check(), queries()]).toEqual([RESULT, count]);
  });

  test.each([
    [24, 12],
    [25, 18],
  ])('at a round trip of %i ms runs %i checks at once', async (roundTripMs, running) => {
    const { check, run } = rig(vi.fn(never));
    for (let count = 0; count < 20; count++) void check(`${count}`, roundTripMs).catch(() => {});
    await pass();
    expect(run).toHaveBeenCalledTimes(running);
  });
});
