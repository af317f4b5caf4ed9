import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { flaggedIn, reportOf } from '../../src/client/events/census.js';
import { backUpStore, restoreStore } from '../../src/client/store/backup.js';
import { rekeyStore } from '../../src/client/store/rekey.js';
import { failure, KEY, NEXT_KEY, OWNER, scratchFolder, withStore } from './sets-rig.js';
import { openUsers, SOON } from './users-rig.js';

const [OWN, OTHER] = ['violetharbor7', 'granite-heron-flute'];
const DAY_MS = 86_400_000;
const quiet = () => {};
const person = (user) => [`${user}@example.org`, { user, address: 'verified' }] as const;
const told = ({ events }) => events.map(({ type, user, verdict }) => [user, type, verdict].join(' ').trim());

export const readEvents = (store, after = undefined, limit = 1000) =>
  store.events.read(after, limit, (error) => expect.unreachable(error.message));
export const addEvent = (store, user) =>
  store.events.add(store.ids.ofUser(user), { type: 'honey.used', user: Buffer.from(user) });

export function skipDays(days) {
  const now = Date.now;
  const clock = vi.spyOn(Date, 'now');
  const earlier = clock.getMockImplementation() ?? now;
  clock.mockImplementation(() => earlier() + days * DAY_MS);
  onTestFinished(() => clock.mockRestore());
}

/** What every kind of store must do with events. `newConfig` gives an empty one, which `instances` may share. */
export function eventsContract(newConfig, instances) {
  test('tells of each end of a check and each cleared flag, counts and lists users, and forgets a removed one', async () => {
    const { site, sets, consents, judge } = await openUsers(newConfig());
    const { store } = sets;
    const start = await readEvents(store);
    for (const [user, verdict] of Object.entries({ a: 'reused', b: 'reused', c: 'reused', d: 'unknown' })) {
      await judge(person(user)[0], OWN, person(user)[1], verdict);
    }
    await judge(person('c')[0], OWN, person('c')[1], 'fresh');
    await site.loggedIn(person('a')[0], OWN, person('a')[1]);
    for (const state of ['denied', 'expired']) {
      consents.state = state;
      await site.checkLater(person(state)[0], OWN, { user: state });
      await expect.poll(() => site.lastCheck(...person(state)), SOON).toEqual({ state });
    }
    consents.state = 'pending';
    for (const user of ['waiting', 'cancelled']) await site.checkLater(person(user)[0], OWN, { user });
    await site.cancelCheck(...person('cancelled'));
    const counts = { enrolled: 4, offered: 1, waiting: 1, reused: 2, fresh: 1, unknown: 1, denied: 1, expired: 1 };
    expect(await reportOf(store)).toEqual(counts);

    const first = await flaggedIn(store, { limit: 1 });
    const second = await flaggedIn(store, { limit: 1, after: first.next });
    expect([...first.users, ...second.users].map(({ user }) => user).sort()).toEqual(['a', 'b']);
    expect(second).not.toHaveProperty('next');

    await site.loggedIn(person('b')[0], OTHER, person('b')[1]);
    const all = await readEvents(store, start.next);
    expect(told(all)).toEqual([
      'a check.done reused',
      'b check.done reused',
      'c check.done reused',
      'd check.done unknown',
      'c check.done fresh',
      'c flag.cleared',
      'denied check.denied',
      'expired check.expired',
      'b flag.cleared',
    ]);
    expect(await readEvents(store, all.next)).toEqual({ events: [], next: all.next });

    await site.remove(...person('b'));
    await addEvent(store, 'x'.repeat(128));
    expect(told(await readEvents(store)).filter((line) => line.startsWith('b '))).toEqual([]);
    expect((await readEvents(store, all.next)).events).toHaveLength(1);
    expect((await reportOf(store)).enrolled).toBe(3);
    const fullest = store.events.seal(Buffer.alloc(33), {
      type: 'check.expired',
      verdict: 'unknown',
      user: Buffer.alloc(128),
    });
    expect(new Set([fullest, ...(await store.table.events.page(0, 99))].map(({ sealed }) => sealed.length)).size).toBe(
      1,
    );
  });

  test('keeps an event for 30 days, and then refuses a cursor that would miss it', async () => {
    const foreign = await withStore(newConfig(), readEvents);
    await withStore(newConfig(), async (store) => {
      const start = await readEvents(store);
      for (const user of ['a', 'b']) await addEvent(store, user);
      const caughtUp = await readEvents(store);
      skipDays(29.9);
      await addEvent(store, 'c');
      expect((await readEvents(store, start.next)).events).toHaveLength(3);
      skipDays(0.2);
      await expect(readEvents(store, start.next)).rejects.toMatchObject(failure('invalid-argument', 'too old'));
      for (const after of [undefined, caughtUp.next])
        expect(told(await readEvents(store, after))).toEqual(['c honey.used']);
      await expect(readEvents(store, foreign.next)).rejects.toMatchObject(failure('invalid-argument', 'another store'));
      await expect(readEvents(store, 'nonsense')).rejects.toMatchObject(failure('invalid-argument', 'unchanged'));
    });
  });

  test('keeps events and cursors through a rekey and a restore, also a cursor from after the backup', async () => {
    const [config, target] = [newConfig(), { ...newConfig(), key: NEXT_KEY }];
    const file = join(scratchFolder(), 'site.backup');
    const before = await withStore(config, async (store) => {
      for (const user of ['a', 'b']) await addEvent(store, user);
      return { all: await readEvents(store), first: await readEvents(store, undefined, 1) };
    });
    await withStore({ ...config, key: NEXT_KEY, oldKeys: [KEY] }, (store) => rekeyStore(store, OWNER, quiet));
    const ahead = await withStore({ ...config, key: NEXT_KEY }, async (store) => {
      expect(await readEvents(store)).toEqual(before.all);
      await backUpStore(store, OWNER, file, quiet);
      await addEvent(store, 'lost');
      return readEvents(store);
    });
    await restoreStore(target, OWNER, file, quiet);
    await withStore(target, async (store) => {
      expect(await readEvents(store)).toEqual(before.all);
      await addEvent(store, 'c');
      expect(told(await readEvents(store, before.first.next))).toEqual(['b honey.used', 'c honey.used']);
      expect(told(await readEvents(store, ahead.next))).toEqual(['c honey.used']);
    });
  });

  test('has exactly one event for each verdict after kill -9, in the order that readers saw', async () => {
    const [config, seen] = [newConfig(), []];
    for (let round = 0; round < 3; round++) {
      const runs = Array.from({ length: instances }, async (_, instance) => {
        const given = JSON.stringify({ store: config, siteName: OWNER.siteName, name: `${round}-${instance}` });
        const child = spawn(process.execPath, [join(import.meta.dirname, 'checking-site.js'), given]);
        onTestFinished(() => void child.kill('SIGKILL'));
        let [output, errors] = ['', ''];
        child.stdout.on('data', (text) => (output += text));
        child.stderr.on('data', (text) => (errors += text));
        const wanted = Math.max(0, ...seen.map(({ length }) => length)) + 15;
        await vi.waitFor(() => expect(output.split('\n').length, errors).toBeGreaterThan(wanted), SOON);
        child.kill('SIGKILL');
        await once(child, 'close');
        return output.split('\n').slice(0, -1);
      });
      seen.push(...(await Promise.all(runs)));
    }
    await withStore(config, async (store) => {
      const [{ events }, { users }] = [await readEvents(store), await flaggedIn(store, { limit: 1000 })];
      expect(events.map(({ user }) => user).sort()).toEqual(users.map(({ user }) => user).sort());
      for (const ids of seen) expect(events.slice(0, ids.length).map(({ id }) => id)).toEqual(ids);
    });
  });
}
