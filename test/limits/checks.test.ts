import { randomBytes } from 'node:crypto';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Checker, MAX_RUNNING_CHECKS, MAX_WAITING_CHECKS } from '../../src/client/requester/checker.js';
import { Decoys } from '../../src/client/requester/decoys.js';
import { MAX_HANDLE_LENGTH, openHandle, sealHandle } from '../../src/client/requester/handle.js';
import { MAX_REMEMBERED_ANSWERS, MAX_WAITING_ASKS } from '../../src/client/responder/responder.js';
import { MAX_WAIT_SECONDS } from '../../src/client/sidecar/bounds.js';
import { parseBody } from '../../src/client/sidecar/request-body.js';
import { ROUTES } from '../../src/client/sidecar/routes.js';
import { canonicalAccount, MAX_TYPED_ADDRESS } from '../../src/protocol/account.js';
import { MAX_OPEN_QUERIES } from '../../src/replica/mix/mix.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { ExpiringMap } from '../../src/runtime/expiring-map.js';
import { mixWorld, REUSED } from '../mix/mix-world.js';
import { outcomesOf, times } from '../net/lone-listener.js';
import { accountOf, idealDirectory, identityOf } from '../support/ideal-directory.js';

const CORES = vi.hoisted(() => 2);
vi.mock('node:os', async (original) => ({ ...(await original()), availableParallelism: () => CORES }));

/** So that nothing leaves a queue for having waited too long, as it would on a busy machine. */
const stopTimers = () => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
afterEach(() => void vi.useRealTimers());

const refusal = (code: string) => expect.objectContaining({ code });

describe('a requester', () => {
  function checkerWith(run) {
    const directory = idealDirectory({ policy: { hashMemoryKib: 8, hashPasses: 1 } });
    const checker = new Checker({
      identity: identityOf('site'),
      pool: { run: async (_task, { seed }) => ({ requesterKey: randomBytes(32), secret: seed }) },
      runner: { run },
      route: { consortium: directory.consortium, withoutOwnEntry: (_query, send) => send() },
      timeoutMs: 600_000,
      memory: { recall: async () => undefined, remember: async () => {} },
    });
    const consent = { id: randomBytes(16), account: accountOf('person'), directory };
    return (at: number) =>
      checker.check(
        consent,
        `pass${at.toString(2).replaceAll('0', 'x').replaceAll('1', 'y')}word`,
        1,
        new AbortController().signal,
      );
  }

  test('runs and queues the most checks, and refuses the rest', async () => {
    // With the clock stopped no wait looks long, and only the count refuses.
    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now());
    onTestFinished(() => clock.mockRestore());
    let [running, release] = [0, () => {}];
    const result = new Promise((resolve) => (release = () => resolve({ verdict: 'fresh', asked: 0, answered: 0 })));
    const room = MAX_RUNNING_CHECKS + MAX_WAITING_CHECKS;
    const checks = times(
      10 * room,
      checkerWith(() => ++running && result),
    );
    expect(await outcomesOf(checks.slice(room))).toEqual({ 'rate-limited': 9 * room });
    await expect.poll(() => running, { timeout: 60_000 }).toBe(MAX_RUNNING_CHECKS);
    release();
    expect(await outcomesOf(checks.slice(0, room))).toEqual({ ok: room });
  });

  test('keeps the last 256 unfinished queries for a retry', async () => {
    const sent = [];
    const check = checkerWith(async (_directory, _consent, query) => {
      sent.push(query.secret.toString('hex'));
      throw new UnalikeError('unavailable', 'No quorum.');
    });
    for (const at of [...times(512, (at) => at), 256, 255]) await check(at).catch(() => {});
    expect([sent[512] === sent[256], sent[513] === sent[255]]).toEqual([true, false]);
  });

  test('pads 10,000 consents with decoys at a time', async () => {
    stopTimers();
    const decoys = new Decoys(() => {});
    times(50_000, (at) => decoys.around(`${at}`, Promise.resolve(), {}));
    await Promise.resolve();
    expect(vi.getTimerCount()).toBe(10_000);
  });

  test('opens a handle up to its length', () => {
    const identity = identityOf('site');
    const handleFor = (length: number) =>
      sealHandle(identity, { id: Buffer.alloc(16), address: 'a'.repeat(length), code: '', confirmBy: 0, nonce: '' });
    let length = 0;
    while (handleFor(length + 1).length <= MAX_HANDLE_LENGTH) length++;
    expect(openHandle(identity, handleFor(length)).address).toHaveLength(length);
    for (const longer of [length + 1, 1_000_000]) {
      expect(() => openHandle(identity, handleFor(longer))).toThrow(refusal('invalid-handle'));
    }
  });

  test('takes an address with white space around it, up to the typed length', () => {
    const typed = (length: number) => () => canonicalAccount('ada@example.test'.padEnd(length));
    expect(typed(MAX_TYPED_ADDRESS)()).toBe('ada@example.test');
    for (const length of [MAX_TYPED_ADDRESS + 1, 1_000_000]) expect(typed(length)).toThrow(refusal('invalid-account'));
  });

  test('may ask the sidecar to wait the most seconds, and no more', () => {
    const wait = (seconds: number) => () =>
      parseBody(ROUTES['consent/wait'].request, Buffer.from(JSON.stringify({ handle: '', seconds })));
    expect(wait(MAX_WAIT_SECONDS)).not.toThrow();
    for (const seconds of [MAX_WAIT_SECONDS + 1, 1e9]) expect(wait(seconds)).toThrow(refusal('invalid-argument'));
  });
});

test("a responder queues the most asks from one replica, refuses the rest, and still takes another's", async () => {
  const world = await mixWorld().start();
  const { ask } = await world.admitted();
  const askAs = (replica: number) => world.sites[1].answer(ask, { ...world.replicas[replica].link });
  const room = 2 * CORES + MAX_WAITING_ASKS;
  stopTimers();
  const [flood, other] = [times(5 * room, () => askAs(0)), askAs(1)];
  expect(await outcomesOf(flood)).toEqual({ ok: room, 'rate-limited': 4 * room });
  await expect(other).resolves.toHaveProperty('sealed');
});

test('a coordinator queues 48 checks from one site, and refuses the rest', async () => {
  const world = await mixWorld({ policy: { queryBudget: 64 } }).start();
  const own = world.queryFor(REUSED);
  // A query of the wrong length is found out in its turn, and costs no mixing.
  const runs = await Promise.all(times(64, () => world.admitted({ ...own, points: randomBytes(32) })));
  stopTimers();
  const outcomes = outcomesOf(runs.map((run) => world.replicas[0].mix.run({ role: 'site', name: 'site-0' }, run)));
  expect(await outcomes).toEqual({ 'invalid-argument': 2 * CORES + 48, 'rate-limited': 64 - 2 * CORES - 48 });
});

test.each([MAX_OPEN_QUERIES, MAX_REMEMBERED_ANSWERS])(
  'a table of %i live queries refuses more from their owner, drops none early, and has room when they expire',
  (limit) => {
    const table = new ExpiringMap('queries', limit);
    const expiresAt = Date.now() + 3_600_000;
    const obtain = (key, owner = 'books', value = 'first') => table.obtain(`${key}`, { expiresAt, owner }, () => value);
    times(limit, (at) => obtain(at));
    times(100, (at) => expect(() => obtain(limit + at)).toThrow(refusal('rate-limited')));
    expect([obtain(0, 'books', 'second'), obtain('other', 'music')]).toEqual(['first', 'first']);
    vi.useFakeTimers({ now: expiresAt });
    expect(obtain(limit)).toBe('first');
  },
);
