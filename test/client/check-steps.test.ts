import { expect, test, vi } from 'vitest';
import { CheckSteps, rowNote } from '../../src/client/later/check-steps.js';
import { Postponed } from '../../src/client/requester/query-runner.js';
import { hex } from '../../src/crypto/bytes.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { sharedController } from '../../src/runtime/waiting.js';
import { check, DAY, PHASES, SHOWN, setOf, state } from './check-states.js';
import { freezeClock, NOW, pass } from './frozen-clock.js';

freezeClock();
const [ID, CONSENT] = [Buffer.from('row'), Buffer.from('consent')];
const POLICY = { laterConfirmSeconds: 86_400, confirmSeconds: 600, grantSeconds: 600, patienceSeconds: 60 };
const error = (code) => new UnalikeError(code, code);
const never = () => new Promise(() => {});

/** The steps over one row in memory. The consent stays pending, and a query finds nothing. */
function rig(open, { turn = undefined, isShared = true, offer = true, ...more } = {}) {
  const notes = new Map();
  const requester = {
    requestLater: vi.fn(async () => ({ handle: 'handle', confirmBy: NOW })),
    progress: vi.fn(async () => ({ consent: CONSENT, state: 'pending', shown: SHOWN, ...world.reading })),
    checkDigest: vi.fn(async () => ({ verdict: 'fresh', asked: 1, answered: 1 })),
    ...Object.fromEntries(['offerAgain', 'resend', 'withdraw'].map((name) => [name, vi.fn(async () => {})])),
  };
  const sets = {
    holdings: { adopt: vi.fn(), release: vi.fn() },
    listed: async () => {},
    recall: async (note) => notes.get(hex(note)),
    remember: vi.fn(async (note, id) => notes.set(hex(note), id)),
  };
  const steps = new CheckSteps({
    sets,
    requester,
    checks: { offer, offerAgainDays: 30, freshDays: 365 },
    timeoutMs: 10_000,
    isShared,
    closing: sharedController().signal,
    roster: () => ({ consortiumId: Buffer.alloc(32), policy: POLICY }),
  });
  const world = {
    ...requester,
    steps,
    sets,
    notes,
    reading: {},
    row: { state: state({ checks: [open], ...more }), turns: turn ? { seed: turn } : {} },
    advance: (isEarly = false) => steps.advance(ID, isEarly),
    dueIn: () => world.row.turns.seed.dueAt - Date.now(),
    calls: () => Object.values(requester).flatMap(({ mock }) => mock.calls).length,
  };
  steps.rows.read = async () => world.row;
  steps.rows.update = async (_id, change) => {
    const changed = change(world.row);
    world.row = changed.row;
    return changed;
  };
  return world;
}

const leased = (dueAt) => ({ turn: { dueAt, worker: 'another' } });

test.each([
  ['is due just now', 'querying', { turn: { dueAt: NOW } }, false, true],
  ['is not due yet', 'querying', { turn: { dueAt: NOW + 1 } }, false, false],
  ['is woken early', 'querying', { turn: { dueAt: NOW + 1 } }, true, true],
  ['is postponed and woken early', 'postponed', { turn: { dueAt: NOW + 1 } }, true, false],
  ['is postponed and due', 'postponed', { turn: { dueAt: NOW } }, false, true],
  ['another instance holds', 'querying', leased(NOW + 1), true, false],
  ['another instance held until now', 'querying', leased(NOW), true, true],
  ['a dead process held in a store of its own', 'querying', { ...leased(NOW + 1), isShared: false }, true, true],
  ['waits for the site', 'held', {}, true, false],
  ['waits for a button', 'offered', {}, true, false],
])('whether a check is worked on that %s', async (_, phase, options, isEarly, isWorked) => {
  const world = rig(check(phase), options);
  await world.advance(isEarly);
  expect(world.calls()).toBe(Number(isWorked));
});

test('a query takes a lease that binds only other instances, and its failure leaves alone a lease that they took', async () => {
  const world = rig(check('querying'));
  world.checkDigest.mockImplementationOnce(never);
  void world.advance();
  await pass();
  expect(world.row.turns.seed).toEqual({ worker: expect.any(String), dueAt: NOW + 12_000 });
  world.checkDigest.mockImplementationOnce(async () => {
    world.row.turns.seed = leased(NOW + 5).turn;
    throw error('unavailable');
  });
  await expect(world.advance(true)).rejects.toThrow('unavailable');
  expect(world.row.turns.seed).toEqual(leased(NOW + 5).turn);
});

test.each([
  ['moved on', (row) => ({ ...row, state: state({ checks: [check('unseen')] }) })],
  ['replaced', (row) => ({ ...row, state: state({ checks: [check('requesting', { seed: 'other' })] }) })],
  ['removed', () => undefined],
])('a check that another instance has just %s is left alone', async (_, change) => {
  const world = rig(check('requesting'));
  const advancing = world.advance();
  world.row = change(world.row);
  const before = structuredClone(world.row?.turns);
  await advancing;
  expect([world.calls(), world.row?.turns]).toEqual([0, before]);
});

test.each([
  [0, 2000],
  [40_000, 10_000],
  [DAY / 2, 200_000],
])('a consent of %i ms is read again after %i ms, under no lease', async (age, pauseMs) => {
  const world = rig(check('confirming', { since: NOW - age }));
  await world.advance();
  await pass(1);
  await world.advance(true);
  expect([world.row.turns.seed, world.calls()]).toEqual([{ dueAt: NOW + pauseMs }, 2]);
});

test.each([
  ['requesting', 'rate-limited', 3_600_000],
  ['requesting', 'unavailable', 60_000],
  ['requesting', 'consent-denied', 60_000],
  ['querying', 'rate-limited', 60_000],
])('an old check that is %s and meets %s pauses for %i ms', async (phase, code, pauseMs) => {
  const world = rig(check(phase, { since: NOW - DAY }));
  for (const call of [world.requestLater, world.checkDigest]) call.mockRejectedValue(error(code));
  await expect(world.advance()).rejects.toThrow(code);
  expect(world.row.turns.seed).toEqual({ dueAt: NOW + pauseMs });
});

test('a postponed query waits until after the time that the directory gave, and is then the same query', async () => {
  const world = rig(check('querying'));
  world.checkDigest.mockRejectedValueOnce(new Postponed(NOW + 60_000));
  await world.advance(true);
  expect(world.row.state.checks[0].phase.name).toBe('postponed');
  expect(world.dueIn()).toBeGreaterThan(60_000);
  await pass(world.dueIn());
  await world.advance();
  expect(world.row.state.outcome.verdict).toBe('fresh');
  expect(world.checkDigest.mock.calls[1]).toEqual(world.checkDigest.mock.calls[0]);
});

test('a refusal by the directory ends the check, and is no failure', async () => {
  const world = rig(check('querying'));
  world.checkDigest.mockRejectedValue(error('consent-denied'));
  await world.advance();
  expect(world.row.state).toMatchObject({ checks: [], outcome: { state: 'denied' } });
});

test('each check, each of its consents and each kind of grant has a secret of its own', async () => {
  const secretOf = async (open) => {
    const world = rig(open);
    await world.advance();
    return hex(world.requestLater.mock.calls[0]?.[0].secret ?? world.checkDigest.mock.calls[0][2]);
  };
  const checks = [
    ...[{}, { seed: 'other' }, { consents: 2 }].map((more) => check('requesting', more)),
    ...[{}, { seed: 'other' }].map((more) => check('querying', more)),
    check({ ...PHASES.querying, isStanding: true }),
  ];
  expect(new Set(await Promise.all(checks.map(secretOf))).size).toBe(checks.length);
  expect(rowNote(CONSENT)).not.toEqual(rowNote(ID));
});

test.each([
  ['site', {}, true],
  ['site', { user: undefined }, true],
  ['mail', {}, true],
  ['mail', { user: undefined }, false],
  ['none', {}, false],
])('whether the directory is told that an address with the proof "%s" is verified', async (proof, more, isVerified) => {
  const world = rig(check('requesting', { proof }), more);
  await world.advance();
  expect(world.requestLater.mock.calls[0][0].isVerified).toBe(isVerified);
});

test('a check that keeps changing its phase stops after four', async () => {
  const world = rig(check('requesting'));
  world.progress.mockRejectedValue(error('invalid-handle'));
  await world.advance();
  expect(world.calls()).toBe(4);
});

const FEW = { shown: { ...SHOWN, mailed: 1 } };
test.each([
  ['enough have mailed', 'confirming', {}, NOW, []],
  ['too few have mailed', 'confirming', FEW, NOW, ['offerAgain']],
  ['a sender is down', 'confirming', { shown: { ...SHOWN, from: ['a'] } }, NOW, ['offerAgain']],
  ['it is read early', 'confirming', FEW, NOW + 1, []],
  ['it is read for the first time', 'unseen', FEW, NOW, []],
  ['it has ended', 'confirming', { ...FEW, state: 'denied' }, NOW, []],
  ['a standing consent could serve', 'confirming', { ...FEW, standingReady: true }, NOW, ['resend']],
])('what the replicas are told of a consent when %s', async (_, phase, reading, dueAt, told) => {
  const world = Object.assign(rig(check(phase), { turn: { dueAt } }), { reading });
  await world.advance(true);
  expect(['offerAgain', 'resend'].filter((name) => world[name].mock.calls.length > 0)).toEqual(told);
});

test("a consent's note is written only when it leads to another row", async () => {
  const world = rig(check('confirming'));
  world.notes.set(hex(rowNote(CONSENT)), Buffer.from('earlier row'));
  await world.advance();
  await pass(world.dueIn());
  await world.advance();
  expect(world.sets.remember.mock.calls).toEqual([[rowNote(CONSENT), ID, NOW + DAY]]);
});

test.each([
  ['unavailable', 4],
  ['rate-limited', 4],
  ['consent-expired', 1],
])('a withdrawal that meets %s is tried %i times', async (code, tries) => {
  const world = rig(check('confirming'));
  world.withdraw.mockRejectedValue(error(code));
  await Promise.all([world.steps.apply(ID, { kind: 'cancelCheck' }), pass(DAY)]);
  expect(world.withdraw).toHaveBeenCalledTimes(tries);
});

test('1,024 withdrawals are kept at a time', async () => {
  const world = rig(check('confirming'));
  const withdraw = () => world.steps.perform(ID, [{ kind: 'withdraw', handle: 'handle' }]);
  await Promise.all([withdraw(), pass()]);
  for (let count = 0; count < 1024; count++) void withdraw();
  const timers = vi.getTimerCount();
  void withdraw();
  // Each call has a timer for its grace, and each withdrawal that is kept has one for its pause.
  expect([timers, vi.getTimerCount()]).toEqual([2 * 1024, 2 * 1024 + 1]);
});

test('each kind of work makes its own call, and a user gives up only a set that is theirs', async () => {
  const world = rig(check('confirming'));
  const { adopt, release } = world.sets.holdings;
  await world.steps.perform(ID, [
    { kind: 'advance', seed: 'seed' },
    { kind: 'enrol', check: check('held') },
    { kind: 'resend', handle: 'handle' },
    { kind: 'unenrol', account: 'home' },
  ]);
  expect([adopt, release, world.resend, world.withdraw].map(({ mock }) => mock.calls.length)).toEqual([0, 1, 1, 0]);
  const isOwn = release.mock.calls[0][1];
  expect([ID, CONSENT, undefined].map((owner) => isOwn({ owner }))).toEqual([true, false, false]);
});

test('a set is enrolled only while its check is open', async () => {
  const world = rig(check('requesting', { proof: 'site', set: setOf('set') }));
  await world.steps.apply(ID, { kind: 'time' });
  const [[, , isWanted]] = world.sets.holdings.adopt.mock.calls;
  expect([await isWanted(), world.row.state.checks[0].set]).toEqual([true, undefined]);
  await world.steps.apply(ID, { kind: 'cancelCheck' });
  expect(await isWanted()).toBe(false);
});

test('an offer needs both room and the leave of site.toml', () => {
  const mayOffer = (offer, hasRoom) => rig(check('held'), { offer }).steps.terms(hasRoom).mayOffer;
  expect([mayOffer(true, true), mayOffer(true, false), mayOffer(false, true)]).toEqual([true, false, false]);
});
