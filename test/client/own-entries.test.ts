import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { refuseLostStore } from '../../src/client/entries/lost-store.js';
import { Mender } from '../../src/client/entries/mender.js';
import { OwnEntries } from '../../src/client/entries/own-entries.js';
import { StoreClaim } from '../../src/client/entries/store-claim.js';
import { errorOfReason } from '../../src/protocol/refusals.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { sharedController } from '../../src/runtime/waiting.js';
import { freezeClock, pass } from './frozen-clock.js';
import { scratchFolder } from './sets-rig.js';

vi.mock('node:timers/promises', () => ({
  setTimeout: (ms) => new Promise((resolve) => setTimeout(resolve, ms)),
}));
freezeClock();

const DOWN = new UnalikeError('unavailable', 'Down.');
const outcomeOf = (call) => call.then(() => 'ok').catch(({ code }) => code);
const closingAtEnd = () => {
  const closing = sharedController();
  onTestFinished(() => closing.abort());
  return closing.signal;
};

/** A store of two buckets. `kinds` says what it has of each account, which is its bucket's number and one more byte. */
function storeOf({ header = { summed: true }, sums = [0n, 0n], isEmpty = true, kinds = {} } = {}) {
  return {
    table: { place: 'the test store' },
    header: async () => header,
    changeHeader: async (change) => (header = change(header)),
    sums: async () => sums,
    isEmpty: async () => isEmpty,
    accept: vi.fn(),
    recount: vi.fn(async (bucket, visit) => [await visit?.([Buffer.of(bucket, 0)])]),
    read: async (account) => ({ account, ...(kinds[account.toString('hex')] ?? { kind: 'absent' }) }),
  };
}

const NEW = { origin: 'new' };
test.each([
  ['is new, like the site', { header: NEW }, false, undefined, 'ok'],
  ['is new, and has left a mark', { header: NEW }, true, undefined, 'store-failure'],
  ['is new, and the directory lists nobody', { header: NEW }, true, 0, 'ok'],
  ['is new, and the directory lists somebody', { header: NEW }, false, 1, 'store-failure'],
  ['is new, and another instance has filled it', { header: NEW, isEmpty: false }, true, 1, 'ok'],
  ['is not there', undefined, false, 1, 'store-failure'],
  ['was found lost', { header: { origin: 'lost' }, isEmpty: false }, false, 0, 'store-failure'],
  ['has sums of records that are gone', { sums: [0n, 1n] }, false, 0, 'store-failure'],
  ['has sums that were never counted', { header: {}, sums: [0n, 1n] }, false, 0, 'ok'],
  ['was emptied by removals', {}, true, 1, 'ok'],
])('whether a site starts on a store that %s', async (_, store, hasMark, listed, outcome) => {
  const mark = join(scratchFolder(), 'mark');
  if (hasMark) writeFileSync(mark, '');
  expect(await outcomeOf(refuseLostStore('here', store && storeOf(store), mark, listed))).toBe(outcome);
});

test("a store's claim is made once in an epoch, and again after a failure", async () => {
  const directory = { consortium: { current: {} }, order: vi.fn(async () => ({ store: {} })) };
  const claim = new StoreClaim(directory, storeOf(), closingAtEnd());
  directory.order.mockResolvedValueOnce({});
  expect([await outcomeOf(claim.view()), await outcomeOf(claim.view())]).toEqual(['unavailable', 'ok']);
  directory.order.mockRejectedValueOnce(DOWN);
  claim.forget();
  const failing = outcomeOf(claim.view());
  directory.consortium.current = {};
  await Promise.all([claim.view(), failing]);
  await claim.view();
  expect(directory.order).toHaveBeenCalledTimes(4);
});

describe("a site's own entries", () => {
  /** `unlisted` says what each roster so far has made of the site. */
  async function rig(unlisted, view, store = storeOf(), count = 0) {
    const rosters = unlisted.map((unlisted) => ({ faults: 0, site: () => ({ unlisted }) }));
    const consortium = { rosters, current: rosters.at(-1) };
    const order = vi.fn(async () => (view ? { store: view } : Promise.reject(DOWN)));
    const replicas = [{ link: { call: async () => ({ count, sums: Buffer.alloc(2048) }) } }];
    const [route, markFile] = [{ consortium, list: vi.fn(), unlist: vi.fn() }, join(scratchFolder(), 'mark')];
    const direct = () => ({ consortium, order, replicas });
    const entries = new OwnEntries({ config: { markFile }, route, direct, closing: closingAtEnd() });
    const started = await outcomeOf(entries.start(store, {}));
    const orders = () => order.mock.calls.flatMap(([operation]) => Object.keys(operation));
    return { entries, started, route, orders, store, isMarked: () => existsSync(markFile) };
  }
  const ALWAYS = { own: true, alwaysAsked: true };

  test.each([
    ['was always listed', [false], undefined, 'no guess', []],
    ['is unlisted', [true], ALWAYS, 'any', ['claimStore']],
    ['has just been listed again', [true, false], ALWAYS, 'any', ['claimStore', 'relisted']],
    ['was listed again long ago', [true, false], { own: false, alwaysAsked: false }, 'no guess', ['claimStore']],
  ])('what a site answers and orders that %s', async (_, unlisted, view, answers, ordered) => {
    const { entries, route, orders } = await rig(unlisted, view);
    const onNoTrace = await entries.beforeAnswer();
    expect(onNoTrace ? 'no guess' : 'any').toBe(answers);
    await Promise.all([entries.list(), entries.unlist(), pass(1)]);
    expect(orders()).toEqual(ordered);
    for (const call of [route.list, route.unlist]) expect(call).toHaveBeenCalledTimes(unlisted.at(-1) ? 0 : 1);
  });

  test('an unlisted site answers only from a store that the directory has confirmed', async () => {
    const view = { ...ALWAYS };
    const [confirmed, down] = [await rig([true], view), await rig([true], undefined)];
    view.own = false;
    expect(await outcomeOf(confirmed.entries.beforeAnswer())).toBe('store-failure');
    expect([down.started, await outcomeOf(down.entries.beforeAnswer())]).toEqual(['ok', 'unavailable']);
    expect((await rig([true], view)).started).toBe('store-failure');
  });

  test("only a listed site's new store is held against the directory's count", async () => {
    const started = async (unlisted, header) => (await rig([unlisted], ALWAYS, storeOf({ header }), 1)).started;
    expect([await started(false, NEW), await started(true, NEW), await started(false, {})]).toEqual([
      'store-failure',
      'ok',
      'ok',
    ]);
  });

  test('a store is marked and claimed again when it first has something to lose', async () => {
    const { entries, orders, isMarked } = await rig([true], ALWAYS);
    expect(isMarked()).toBe(false);
    for (const _ of [1, 2]) await entries.noteStored();
    expect([isMarked(), orders()]).toEqual([true, ['claimStore', 'claimStore']]);
    expect((await rig([false], undefined, storeOf({ isEmpty: false }))).isMarked()).toBe(true);
  });
});

describe('the mender', () => {
  const DIFFERENT = [[0n], [1n]];

  /** The directory lacks each held account, and lists 0001 and 0101 to 0103. */
  function rig(theirs, { store = storeOf(), isListed = true, isOwn = true } = {}) {
    const [tell, onAgreed, log] = [vi.fn(async () => {}), vi.fn(), { warn: vi.fn(), error: vi.fn() }];
    const entries = {
      sums: vi.fn(async () => theirs),
      missing: async (held) => held,
      walk: vi.fn(() => [[Buffer.of(0, 1), ...[1, 2, 3].map((at) => Buffer.of(1, at))]]),
    };
    const mender = new Mender({
      ...{ store, entries, onAgreed, log, listings: { tell }, closing: closingAtEnd() },
      ...{ isListed: () => isListed, isOwnStore: async () => isOwn },
    });
    const told = () => tell.mock.calls.map(([account]) => account.toString('hex'));
    return { mender, store, entries, tell, told, onAgreed, log };
  }

  test.each([
    ['every sum agrees', [[0n], [0n]], {}, [1, 1]],
    ['a bucket has no agreed sum', [[0n], []], {}, [0, 0]],
    ['the site is unlisted', DIFFERENT, { isListed: false }, [1, 0]],
    ['another store is registered', DIFFERENT, { isOwn: false }, [0, 0]],
  ])('tells nothing when %s', async (_, theirs, options, acceptedAndAgreed) => {
    const { store, onAgreed, told, log } = rig(theirs, options);
    await pass(1);
    expect([store.accept, onAgreed].map(({ mock }) => mock.calls.length)).toEqual(acceptedAndAgreed);
    await pass(7000);
    expect([told(), store.recount.mock.calls, log.warn.mock.calls]).toEqual([[], [], []]);
    expect(log.error).toHaveBeenCalledTimes(options.isOwn === false ? 1 : 0);
  });

  test('counts a store once that has no sums', async () => {
    const { store } = rig([[0n], [0n]], { store: storeOf({ header: {} }) });
    await pass(7000);
    expect(store.recount).toHaveBeenCalledTimes(256);
  });

  test('tells what the store holds of a bucket that differs, again after five minutes or a change', async () => {
    const kinds = { '0101': { record: { set: {} } }, '0102': { record: {} } };
    const { mender, entries, told } = rig(DIFFERENT, { store: storeOf({ kinds }) });
    await pass(290_000);
    expect([told(), mender.differing]).toEqual([['0100', '0102', '0103'], 1]);
    await pass(20_000);
    expect(told()).toHaveLength(6);
    entries.sums.mockResolvedValue([[], [2n]]);
    await pass(10_000);
    expect(told()).toHaveLength(9);
    entries.sums.mockResolvedValue([[], []]);
    await pass(10_000);
    expect(mender.differing).toBe(1);
    entries.sums.mockResolvedValue([[0n], [0n]]);
    await pass(10_000);
    expect(mender.differing).toBe(0);
  });

  test('walks through no entries where listing has mended the bucket', async () => {
    const { entries, tell, mender } = rig([[], [1n]]);
    tell.mockImplementation(async () => entries.sums.mockResolvedValue([[0n], [0n]]));
    await pass(1000);
    expect([tell.mock.calls.length, entries.walk.mock.calls.length, mender.differing]).toEqual([1, 0, 1]);
  });

  test.each([
    [{}, true, 1],
    [Object.fromEntries(['0101', '0102', '0103'].map((name) => [name, { record: {} }])), false, 4],
  ])('unlists from a new store only what it has a trace of: %#', async (kinds, isLost, tells) => {
    const { mender, told } = rig(DIFFERENT, { store: storeOf({ header: { ...NEW, summed: true }, kinds }) });
    await pass(7000);
    expect([mender.lost, told().length]).toEqual([isLost, tells]);
  });

  test.each([
    [DOWN, /Mending/],
    [new Error('The disk is full.'), /not compared/],
    [errorOfReason('too-many-entries', 0), /max_entries_per_site/],
  ])('after %s, its last warning is %s', async (error, warning) => {
    const { tell, log } = rig(DIFFERENT);
    tell.mockRejectedValue(error);
    await pass(2000);
    expect(log.warn.mock.lastCall[0]).toMatch(warning);
  });
});
