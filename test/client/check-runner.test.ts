import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { CheckRunner } from '../../src/client/later/check-runner.js';
import { rowNote } from '../../src/client/later/check-steps.js';
import { MAX_OPEN, Rooms } from '../../src/client/later/rooms.js';
import { Stalls } from '../../src/client/later/stalls.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { sharedController } from '../../src/runtime/waiting.js';
import { check, PHASES, SHOWN, state } from './check-states.js';
import { freezeClock, NOW, pass } from './frozen-clock.js';

freezeClock();
const rowsOf = (count) => Array.from({ length: count }, (_, at) => Buffer.from(`row ${at}`));
const [ROW, OTHER] = rowsOf(2);
const CONSENT = Buffer.from('consent');
const BROKEN = new UnalikeError('store-failure', 'The disk is full.');
const never = () => new Promise(() => {});

/** A runner that has made its first pass. A row in `due` stays there until work on it succeeds. */
async function rig() {
  const [closing, due, onFailure, advance] = [sharedController(), new Set(), vi.fn(), vi.fn(async () => {})];
  const rows = { read: vi.fn(async () => {}), postponeIfDamaged: vi.fn(async () => false) };
  const checks = { due: vi.fn(async (_now, limit) => [...due].slice(0, limit)) };
  const recall = vi.fn(async (note) => (note.equals(rowNote(CONSENT)) ? ROW : undefined));
  const steps = {
    rows,
    advance: (row, isEarly) => advance(row, isEarly).then(() => due.delete([...due].find((each) => each.equals(row)))),
  };
  const runner = new CheckRunner({ table: { checks }, recall }, steps, closing.signal, onFailure);
  onTestFinished(() => closing.abort());
  await pass();
  const add = (added) => added.map((row) => due.add(row));
  return { runner, closing, add, onFailure, advance, rows, checks, recall };
}

describe('the runner', () => {
  test('looks once a second while idle, and at once for a row that is woken or hinted at', async () => {
    const { runner, checks, advance, onFailure } = await rig();
    checks.due.mockClear();
    await pass(3500);
    expect(checks.due).toHaveBeenCalledTimes(3);
    runner.wake(OTHER);
    await pass(20);
    runner.hint(Buffer.from("a blocking check's"));
    runner.hint(CONSENT);
    await pass(20);
    expect(advance.mock.calls).toEqual([OTHER, ROW].map((row) => [row, true]));
    expect(onFailure).not.toHaveBeenCalled();
  });

  test.each([
    [16, 0],
    [17, 1],
  ])('with %i rows due, starts 16, and makes %i more passes at once', async (count, passes) => {
    const { add, advance, checks } = await rig();
    advance.mockImplementation(() => new Promise((resolve) => setTimeout(resolve, 10)));
    add(rowsOf(count));
    await pass(1020);
    expect(advance).toHaveBeenCalledTimes(16);
    checks.due.mockClear();
    await pass(500);
    expect([checks.due.mock.calls.length, advance.mock.calls.length]).toEqual([passes, count]);
  });

  test('reads no due rows while 16 run, and takes the next as soon as there is room', async () => {
    const { runner, add, advance, checks } = await rig();
    advance.mockImplementation(() => new Promise((resolve) => setTimeout(resolve, 100)));
    checks.due.mockClear();
    for (const row of rowsOf(16)) runner.wake(row);
    add([CONSENT]);
    await pass(100);
    expect(checks.due).not.toHaveBeenCalled();
    await pass(60);
    expect(advance).toHaveBeenLastCalledWith(CONSENT, false);
  });

  test('works on a row once at a time, keeps a wake that comes meanwhile, and ends when its work has', async () => {
    const { runner, advance, closing } = await rig();
    advance.mockImplementation(() => new Promise((resolve) => setTimeout(resolve, 100)));
    runner.wake(ROW);
    expect([runner.isBusyWith(ROW), runner.isBusyWith(OTHER)]).toEqual([true, false]);
    await pass(20);
    expect(runner.isBusyWith(ROW)).toBe(true);
    runner.wake(ROW);
    await pass(60);
    expect(advance).toHaveBeenCalledTimes(1);
    await pass(80);
    expect(advance).toHaveBeenCalledTimes(2);
    closing.abort();
    await Promise.all([runner.ended.then(() => expect(runner.isBusyWith(ROW)).toBe(false)), pass(100)]);
  });

  test('starts nothing that it finds due while the site closes', async () => {
    const { checks, closing, advance } = await rig();
    checks.due.mockImplementation(async () => closing.abort() ?? [ROW]);
    await pass(1020);
    expect([closing.signal.aborted, advance.mock.calls]).toEqual([true, []]);
  });

  test('keeps 4,096 wakes and as many hints', async () => {
    const [{ runner, recall, advance }, rows] = [await rig(), rowsOf(4097)];
    advance.mockImplementation(never);
    for (const row of rows) runner.wake(row);
    for (const row of rows) runner.hint(row);
    expect(rows.slice(-2).map((row) => runner.isBusyWith(row))).toEqual([true, false]);
    await pass(20);
    expect(recall).toHaveBeenCalledTimes(4096);
  });

  test('follows 30 hints about a row in a minute, and does not count those for a row that is awake', async () => {
    const { runner, advance } = await rig();
    const hint = async (atMs) => {
      vi.setSystemTime(NOW + atMs - 20);
      runner.hint(CONSENT);
      await pass(20);
    };
    runner.wake(ROW);
    for (let count = 0; count < 40; count++) await hint(1000);
    await hint(60_000);
    expect(advance).toHaveBeenCalledTimes(31);
    await hint(60_001);
    expect(advance).toHaveBeenCalledTimes(32);
  });

  test('puts off a damaged row for an hour, and does not work on one that the store failed to read', async () => {
    const { runner, rows, advance, onFailure } = await rig();
    rows.read.mockRejectedValue(BROKEN);
    rows.postponeIfDamaged.mockImplementation(async (row) => row.equals(ROW));
    runner.wake(ROW);
    runner.wake(OTHER);
    await pass(20);
    expect(rows.postponeIfDamaged).toHaveBeenCalledWith(ROW, NOW + 20 + 3_600_000);
    expect([advance.mock.calls, onFailure.mock.calls]).toEqual([[[ROW, true]], [[BROKEN], [BROKEN]]]);
  });

  test('tries one row after pauses that double while the store fails, and all once a due row was written', async () => {
    const [{ runner, add, advance }, tried] = [await rig(), []];
    advance.mockImplementation(async (_row, isEarly) => {
      if (isEarly) return;
      tried.push(Math.floor((Date.now() - NOW) / 1020));
      throw BROKEN;
    });
    add(rowsOf(3));
    await pass(9000);
    runner.wake(CONSENT);
    await pass(45_000);
    expect(tried).toEqual([1, 1, 1, 2, 4, 8, 17, 33, 49]);
    advance.mockClear().mockResolvedValueOnce().mockImplementation(never);
    await pass(15_000);
    expect(advance).toHaveBeenCalledTimes(3);
  });

  test.each([
    ['a failure of the directory', new UnalikeError('unavailable', 'Down.'), 'wake', 2],
    ['a failure of the store', BROKEN, 'wake', 1],
    ['a failure of the store, and a call that stored a check', BROKEN, 'begin', 2],
  ])('whether it goes on at once after %s', async (_, error, call, count) => {
    const { runner, advance } = await rig();
    advance.mockRejectedValueOnce(error);
    runner.wake(ROW);
    await pass(30);
    runner[call](OTHER);
    await pass(900);
    expect(advance).toHaveBeenCalledTimes(count);
  });
});

test('a room takes its last check and no more, and is counted again after ten seconds or a failure', async () => {
  const countOpen = vi.fn(async () => [MAX_OPEN['sign-ups'] - 1, 0, 0]).mockRejectedValueOnce(BROKEN);
  const rooms = new Rooms({ countOpen });
  await expect(rooms.enter('sign-ups')).rejects.toBe(BROKEN);
  await rooms.require('sign-ups');
  await pass(10_000);
  await expect(rooms.require('sign-ups')).rejects.toMatchObject({ code: 'rate-limited' });
  expect(await rooms.enter('asked')).toBe(true);
  await pass(1);
  expect(await rooms.enter('sign-ups')).toBe(true);
});

describe('stalls', () => {
  function stallsOf(...checks) {
    const stored = new Map(checks.map((open, at) => [`row ${at}`, state({ checks: [open] })]));
    const readIfWhole = vi.fn(async (id) => ({ state: stored.get(id.toString()) }));
    const stalls = new Stalls({ readIfWhole });
    for (const [name, each] of stored) stalls.note(Buffer.from(name), each);
    return { stalls, stored, readIfWhole };
  }

  test.each([
    ['held', undefined],
    ['requesting', 'directory'],
    ['unseen', 'directory'],
    [{ ...PHASES.confirming, shown: { ...SHOWN, mailed: 1 } }, 'mail'],
    ['confirming', undefined],
    ['querying', 'directory'],
    ['postponed', 'member'],
  ])('a check that is %j waits for %s', async (phase, waitsFor) => {
    expect(await stallsOf(check(phase)).stalls.oldest(1)).toEqual(waitsFor ? [{ waitsFor, since: NOW }] : []);
  });

  test('the oldest that still waits is found without reading those behind it', async () => {
    const { stalls, stored, readIfWhole } = stallsOf(...[3, 1, 2].map((since) => check('requesting', { since })));
    stored.delete('row 1');
    expect(await stalls.oldest(1)).toEqual([{ waitsFor: 'directory', since: 2 }]);
    expect(readIfWhole).toHaveBeenCalledTimes(2);
  });

  test('a failure is kept for as long as the same wait lasts', async () => {
    const { stalls, readIfWhole } = stallsOf(check('requesting'));
    readIfWhole.mockImplementation(never);
    const after = async (open) => {
      for (const row of [ROW, OTHER]) stalls.noteFailure(row, new UnalikeError('rate-limited', 'Later.'));
      stalls.note(ROW, state({ checks: [open] }));
      const [oldest] = await Promise.all([stalls.oldest(1), pass(1)]);
      return oldest.map(({ waitsFor, cause }) => [waitsFor, Boolean(cause)]);
    };
    expect(await after(check('unseen'))).toEqual([['limit', true]]);
    expect(await after(check('unseen', { since: 1 }))).toEqual([['directory', false]]);
    expect(await after(check('postponed', { since: 1 }))).toEqual([['member', false]]);
    expect(await after(check('postponed', { since: 1 }))).toEqual([['member', true]]);
  });

  test('what is noted during a read counts for more than what was read', async () => {
    const { stalls, readIfWhole } = stallsOf(check('requesting'));
    readIfWhole.mockImplementationOnce(async () => stalls.note(ROW, state({ checks: [check('postponed')] })));
    expect(await stalls.oldest(1)).toMatchObject([{ waitsFor: 'member' }]);
  });
});
