import { describe, expect, test, vi } from 'vitest';
import { flaggedIn, reportOf } from '../../src/client/events/census.js';
import { EVENT_MS, EventLog } from '../../src/client/events/event-log.js';
import { checkPageOptions, MAX_CURSOR_LENGTH, MAX_PAGE } from '../../src/client/events/page-options.js';
import { personOf, seenOf } from '../../src/client/later/person.js';
import { encodeRow } from '../../src/client/later/row-format.js';
import { UserRows } from '../../src/client/later/user-rows.js';
import { HASH_MEMORY_KIB, HashQueue } from '../../src/client/passwords/hash-queue.js';
import { Holdings } from '../../src/client/passwords/holdings.js';
import { nextRecord, RETELL_AFTER_MS } from '../../src/client/passwords/listings.js';
import { checkHeader, newHeader, newIdentity, parseHeader } from '../../src/client/store/header.js';
import { RowIds } from '../../src/client/store/ids.js';
import { Keyring } from '../../src/client/store/keyring.js';
import { Schema } from '../../src/client/store/postgres-schema.js';
import { decodeRecord, dueAtOf, encodeRecord } from '../../src/client/store/record.js';
import { Store } from '../../src/client/store/store.js';
import { check, flag, state } from './check-states.js';
import { freezeClock, NOW, pass } from './frozen-clock.js';

freezeClock();
const [keyring, foreign] = ['ours', 'theirs'].map((key) => new Keyring({ key, oldKeys: [] }));
const [ID, OTHER, PLAIN] = [Buffer.alloc(33, 1), Buffer.alloc(33, 2), Buffer.from('plain')];
const setOf = (...fills) => ({
  nonce: Buffer.alloc(16),
  fingerprint: Buffer.alloc(16, fills.length + fills[0]),
  digests: fills.map((fill) => Buffer.alloc(32, fill)),
  marks: Buffer.alloc(fills.length),
});
const spoiled = (sealed) => Buffer.concat([sealed, Buffer.of(0)]);

test('what is sealed opens only whole, under its key, and in its own place', () => {
  const sealed = keyring.seal(ID, PLAIN);
  expect([keyring.open(ID, sealed), keyring.open(ID, keyring.seal(ID, Buffer.of()))]).toEqual([PLAIN, Buffer.of()]);
  const [row, other] = [ID, OTHER].map((id) => keyring.sealCheck(id, { row: PLAIN, open: PLAIN }));
  const event = keyring.sealEvent({ owner: ID, at: 1 }, PLAIN);
  expect([
    keyring.open(OTHER, sealed),
    foreign.open(ID, sealed),
    keyring.open(ID, sealed.subarray(0, 9)),
    keyring.openCheck({ ...row, id: OTHER }),
    keyring.openCheck({ ...row, open: other.open }).open,
    keyring.openEvent({ ...event, owner: OTHER }),
    keyring.openEvent({ ...event, at: 2 }),
    foreign.resealCheck(row),
  ]).toEqual(Array(8).fill(undefined));
});

test("every id and sum depends on the store's secret, and a user's id is no spelling's", () => {
  const [ours, theirs] = [1, 2].map((fill) => new RowIds(Buffer.alloc(32, fill)));
  const account = Buffer.alloc(32);
  const shown = (ids) => [ids.ofBucket(0), ids.ofAccount(account).subarray(1), ids.ofUser('dana')];
  for (const [at, id] of shown(ours).entries()) expect(id).not.toEqual(shown(theirs)[at]);
  expect([ours.openSum(ours.sealSum(7n)), theirs.openSum(ours.sealSum(7n)) === 7n]).toEqual([7n, false]);
  expect(ours.ofUser('dana')).not.toEqual(ours.ofSpelling(Buffer.from('dana')));
  expect(ours.ofUser('dana')).not.toEqual(ours.ofUser('eve'));
});

test('a record has whole digests, at least one, and an owner only with a set', () => {
  const listing = { told: true, retellAt: 7 };
  const whole = encodeRecord({ set: setOf(1), ...listing });
  expect(decodeRecord(whole)).toEqual({ set: setOf(1), ...listing });
  for (const bytes of [spoiled(whole), whole.subarray(0, -33)]) expect(decodeRecord(bytes)).toBeUndefined();
  expect(decodeRecord(encodeRecord({ set: undefined, owner: ID, ...listing }))).toEqual(listing);
  expect([listing, { told: true, retellAt: 0 }, { told: false }].map(dueAtOf)).toEqual([7, undefined, 0]);
});

test.each([
  [{ format: 4 }, 'upgrade Unalike'],
  [{ keys: [] }, 'damaged'],
  [{ restoring: true }, 'restore did not finish'],
  [{ consortium: '00' }, 'another consortium'],
  [{ site: 'bank' }, '"bank"'],
  [{ keys: [keyring.current.id, foreign.current.id] }, 'old_keys'],
])('a header with %j is refused', (change, cause) => {
  const owner = { consortiumId: ID, siteName: 'shop' };
  const open = (header) => checkHeader('it', parseHeader('it', Buffer.from(JSON.stringify(header))), owner, keyring);
  const header = newHeader(owner, keyring, newIdentity());
  open(header);
  expect(() => open({ ...header, ...change })).toThrow(cause);
});

describe("an account's set", () => {
  const [FIRST, WHOLE, ANOTHER] = [setOf(1), setOf(1, 2), setOf(5)];
  const [yes, no] = [async () => true, async () => false];
  const adopt = (set, owner, isWanted) => (holdings) => holdings.adopt(ID, { set, owner }, isWanted);

  test.each([
    ['adopting its first rank', WHOLE, adopt(FIRST, ID, yes), undefined],
    ['adopting its first rank for another', WHOLE, adopt(FIRST, OTHER, yes), [WHOLE, OTHER]],
    ['adopting it for nobody', WHOLE, adopt(WHOLE, undefined, yes), [WHOLE, undefined]],
    ['adopting another', WHOLE, adopt(ANOTHER, ID, yes), [ANOTHER, ID]],
    ['adopting one that is no longer wanted', WHOLE, adopt(ANOTHER, ID, no), undefined],
    ['a claim', FIRST, (holdings) => holdings.claim(ID, FIRST, OTHER, () => true), [FIRST, OTHER]],
    ['a claim that may not take it', FIRST, (holdings) => holdings.claim(ID, FIRST, OTHER, () => false), undefined],
    ['a claim to an earlier one', ANOTHER, (holdings) => holdings.claim(ID, FIRST, OTHER, () => true), undefined],
    ['completing it', FIRST, (holdings) => holdings.complete(ID, FIRST, WHOLE), [WHOLE, ID]],
    ['completing an earlier one', ANOTHER, (holdings) => holdings.complete(ID, FIRST, WHOLE), undefined],
    ["a stranger's erasure", FIRST, (holdings) => holdings.erase(ID, () => false), [FIRST, ID]],
    ['its erasure', FIRST, (holdings) => holdings.erase(ID), [undefined, undefined]],
  ])('after %s, even if the first write loses a race', async (_, set, change, written) => {
    const [replace, onStored, warn] = [vi.fn(yes).mockImplementationOnce(no), vi.fn(), vi.fn()];
    const store = { read: async () => ({ kind: 'present', record: { set, owner: ID } }), replace };
    await change(new Holdings(store, { onStored, onChanged: () => {}, log: { warn } }));
    expect(replace.mock.calls.map(([, { set, owner }]) => [set, owner])).toEqual(written ? [written, written] : []);
    expect([onStored.mock.calls.length, warn.mock.calls.length]).toEqual([written?.[0] ? 1 : 0, 0]);
  });

  test.each([
    [{ kind: 'absent' }, FIRST, false, 0],
    [{ kind: 'absent' }, undefined, false, NOW + RETELL_AFTER_MS],
    [{ kind: 'damaged' }, FIRST, false, NOW + RETELL_AFTER_MS],
    [{ record: { told: true, retellAt: 7 } }, FIRST, false, NOW + RETELL_AFTER_MS],
    [{ record: { set: ANOTHER, told: true, retellAt: 7 } }, FIRST, true, 7],
  ])('is told again only if an opposite request may be on its way: %#', (before, set, told, retellAt) => {
    expect(nextRecord(before, { set })).toMatchObject({ told, retellAt });
  });
});

test.each([
  [[HASH_MEMORY_KIB + 1], 1],
  [[HASH_MEMORY_KIB - 1, 1, 1], 2],
  [[1, 1, 1, 1], 3],
])('of hashes that need %j KiB, three slots run %i', async (needs, running) => {
  const [queue, work] = [new HashQueue(3), vi.fn(() => new Promise(() => {}))];
  expect(queue.isBusy).toBe(false);
  for (const kib of needs) void queue.run('login', kib, work);
  await pass();
  expect(work).toHaveBeenCalledTimes(running);
});

const sealedRow = (id, own, ring = keyring) => ring.sealCheck(id, encodeRow({ state: own, turns: {} }, NOW));

describe("a user's row", () => {
  function rig(stored) {
    const [swap, erase] = [0, 1].map(() => vi.fn(async () => true).mockResolvedValueOnce(false));
    const rows = new UserRows({ keyring, table: { checks: { get: async () => stored, swap, erase } } });
    return { rows, writes: () => [swap.mock.calls.length, erase.mock.calls.length] };
  }
  const [IDLE, OPEN] = [state(), state({ checks: [check('held')] })];
  const DAMAGED = sealedRow(ID, IDLE, foreign);

  test.each([
    ['stays', sealedRow(ID, OPEN), OPEN, false, [0, 0]],
    ['stays idle', sealedRow(ID, IDLE), IDLE, false, [0, 0]],
    ['changes', sealedRow(ID, IDLE), state({ changedAt: 1 }), false, [2, 0]],
    ['gains a check', sealedRow(ID, IDLE), OPEN, false, [2, 0]],
    ['loses its check', sealedRow(ID, OPEN), IDLE, false, [2, 0]],
    ['goes', sealedRow(ID, IDLE), undefined, false, [0, 2]],
    ['never was', undefined, undefined, true, [0, 0]],
    ['is damaged', DAMAGED, undefined, false, [0, 0]],
    ['is damaged and removed', DAMAGED, undefined, true, [0, 2]],
  ])('is written, until that wins, or not when it %s', async (_, stored, next, erasesDamage, count) => {
    const { rows, writes } = rig(stored);
    await rows.update(ID, () => ({ row: next && { state: next, turns: {} } }), erasesDamage);
    expect(writes()).toEqual(count);
  });

  test('is refused and put off only if it is damaged', async () => {
    for (const stored of [undefined, sealedRow(ID, IDLE), DAMAGED]) {
      const { rows, writes } = rig(stored);
      const [{ status }] = await Promise.allSettled([rows.read(ID), rows.postponeIfDamaged(ID, NOW)]);
      expect([status, writes()[0]]).toEqual(stored === DAMAGED ? ['rejected', 1] : ['fulfilled', 0]);
    }
  });
});

describe('the census', () => {
  const idOf = (place) => Buffer.alloc(33, place + 1);
  function storeOf(...rows) {
    const page = async (after) => rows.filter(({ id }) => id.compare(after) > 0);
    return { keyring, table: { page: async () => [], checks: { page } } };
  }
  const storeWith = (...states) => storeOf(...states.map((own, place) => sealedRow(idOf(place), own)));
  const [FLAGGED, NAMELESS] = [{}, { user: undefined }].map((more) => state({ flags: [flag([1], 0)], ...more }));

  test('counts each user by state and by verdict, and ends with its signal', async () => {
    const fresh = state({ outcome: { state: 'done', verdict: 'fresh', at: 0 } });
    const store = storeWith(FLAGGED, fresh, ...['held', 'offered'].map((phase) => state({ checks: [check(phase)] })));
    const counts = Object.entries(await reportOf(store)).filter(([, count]) => count !== 0);
    expect(Object.fromEntries(counts)).toEqual({ offered: 1, reused: 1, fresh: 1 });
    await expect(reportOf(store, AbortSignal.abort())).rejects.toMatchObject({ code: 'aborted' });
  });

  test('passes a damaged row, and fails at one under a key that it lacks', async () => {
    const row = sealedRow(ID, FLAGGED);
    expect(await reportOf(storeOf({ ...row, sealed: spoiled(row.sealed) }))).toMatchObject({ reused: 0 });
    await expect(reportOf(storeOf(sealedRow(ID, FLAGGED, foreign)))).rejects.toThrow('lacks');
  });

  test('gets past at least one row, however slow the store is', async () => {
    const store = storeWith(FLAGGED, FLAGGED);
    const { page } = store.table.checks;
    store.table.checks.page = (after) => pass(2000).then(() => page(after));
    expect(await flaggedIn(store, { limit: 9 })).toMatchObject({ users: [{}], next: idOf(0).toString('base64url') });
  });

  test('lists flagged users who have a name, and gives a cursor only if another follows', async () => {
    const store = storeWith(NAMELESS, FLAGGED, state(), FLAGGED, state());
    const first = await flaggedIn(store, { limit: 1 });
    const second = await flaggedIn(store, { limit: 1, after: first.next });
    expect([first, second].map(({ users, next }) => [users.length, next])).toEqual([
      [1, idOf(2).toString('base64url')],
      [1, undefined],
    ]);
    await expect(flaggedIn(store, { limit: 1, after: 'next' })).rejects.toThrow('unchanged');
  });
});

describe('the log of events', () => {
  /** Two events, written at `NOW` and a millisecond later. */
  async function rig() {
    const marks = { last: 0, expired: 0 };
    const rows = [];
    const events = {
      add: async (row) => rows.push({ ...row, position: ++marks.last }),
      page: async (after, limit) => rows.filter(({ position }) => position > after).slice(0, limit),
      marks: async () => marks,
      expire: vi.fn(async (over) => (marks.expired = rows.splice(0, over.length).at(-1).position)),
    };
    const [log, onDamage] = [new EventLog({ events }, keyring, ID), vi.fn()];
    await log.add(ID, { type: 'honey.used' });
    await pass(1);
    await log.add(ID, { type: 'check.done', verdict: 'fresh', user: PLAIN });
    const read = (position, store = ID.toString('hex', 0, 8)) =>
      log.read(position === undefined ? undefined : `${store}-${position}`, 10, onDamage);
    return { log, rows, events, read, onDamage };
  }

  test('keeps an event to the end of its time, and refuses a cursor that it cannot go on from', async () => {
    const { log, events, read } = await rig();
    vi.setSystemTime(NOW + EVENT_MS - 1);
    const { events: both } = await read(0);
    expect([both.map((event) => Object.keys(event).length), events.expire.mock.calls]).toEqual([[3, 5], []]);
    await pass(1);
    expect((await read(0)).events).toHaveLength(2);
    await log.sweep();
    expect([await read(1), await read(), await read(2)].map(({ events }) => events.length)).toEqual([1, 1, 0]);
    await expect(read(0)).rejects.toThrow('too old');
    await expect(read(3)).rejects.toThrow('ahead');
    await expect(read(1, '0'.repeat(16))).rejects.toThrow('another store');
    await expect(read('one')).rejects.toThrow('unchanged');
  });

  test('passes a damaged event, and fails at one under a key that it lacks', async () => {
    const { rows, read, onDamage } = await rig();
    rows[0].sealed = spoiled(rows[0].sealed);
    expect([(await read()).events.length, onDamage.mock.calls.length]).toEqual([1, 1]);
    rows[0] = foreign.sealEvent(rows[0], PLAIN);
    await expect(read()).rejects.toThrow('lacks');
    await expect(new EventLog({}, keyring, ID).read(undefined, 1)).rejects.toThrow('No events are kept');
  });

  test('is read in pages of stated sizes', () => {
    const longest = 'a'.repeat(MAX_CURSOR_LENGTH);
    for (const good of [undefined, { limit: 1 }, { limit: MAX_PAGE, after: longest }]) checkPageOptions(good);
    for (const bad of [
      'next',
      { after: [] },
      { after: `${longest}a` },
      ...[0, 1.5, MAX_PAGE + 1].map((limit) => ({ limit })),
    ])
      expect(() => checkPageOptions(bad)).toThrow(expect.objectContaining({ code: 'invalid-argument' }));
  });
});

test('an id of the wrong length is damage, and names no account', async () => {
  const store = new Store({ duePage: async () => [PLAIN] }, keyring, newIdentity());
  await expect(store.due(undefined, 1, NOW)).rejects.toThrow('wrong length');
});

test.each([
  ['42701', 'fulfilled'],
  ['57014', 'rejected'],
])('renaming columns may fail only because another instance was first: %s', async (cause, status) => {
  const db = { rows: async () => [{}], changeSchema: () => Promise.reject(new Error('Failed.', { cause })) };
  expect(await Promise.allSettled([new Schema(db, 'site').shutOutEarlierReleases()])).toMatchObject([{ status }]);
});

test("a spelling's row depends on the account, and a tag of format 2 on its salt", () => {
  const rowAt = (consortiumId) => personOf(consortiumId, new RowIds(ID), 'dana@example.org').id;
  expect(rowAt(ID)).not.toEqual(rowAt(OTHER));
  const { tagUnder } = seenOf(ID, { secret: PLAIN }, false, new Map());
  expect(tagUnder({ account: '', salt: 'one' })).not.toBe(tagUnder({ account: '', salt: 'two' }));
});
