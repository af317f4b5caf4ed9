import { join } from 'node:path';
import { Registry } from 'prom-client';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { ABSENT_TICKS } from '../../src/replica/consent/absent-peers.js';
import { consentMetrics } from '../../src/replica/consent/consent-metrics.js';
import { LinkRecords } from '../../src/replica/consent/link-records.js';
import { ASKING, NOTIFYING } from '../../src/replica/consent/mail-duties.js';
import { MAX_RELAY_CONNECTIONS } from '../../src/replica/consent/mail-queue.js';
import {
  FIRST_RETRY_TICKS,
  LONGEST_RETRY_TICKS,
  MAX_ADDRESSES,
  Mailing,
  PROBE_TICKS,
  REVIEWS_PER_TICK,
  STAGGER_TICKS,
  STEP_IN_TICKS,
} from '../../src/replica/consent/mailing.js';
import { openDataFolder } from '../../src/replica/ordering/data-folder.js';
import { ADDRESS, mockDirectory, recordingLog, scratchFolder } from './service-rig.js';

// Only the tests tick.
beforeEach(() => void vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] }));
afterEach(() => void vi.useRealTimers());

async function startMailers(places: number[], duty = ASKING) {
  const folder = scratchFolder();
  const dbs = await Promise.all(places.map((place) => openDataFolder(join(folder, String(place)))));
  const directory = mockDirectory();
  const mailers = new Map();
  let busy = 0;
  const rig = {
    directory,
    mailers,
    attempts: [] as number[],
    /** The sites of the mails that the relay took. */
    taken: [] as string[],
    relay: async (_place: number, _site?: string): Promise<unknown> => undefined,
    async start(place: number) {
      await mailers.get(place)?.close();
      const records = await LinkRecords.open(dbs[places.indexOf(place)]);
      const counted =
        (method: string) =>
        (...given) => {
          busy += 1;
          return records[method](...given).finally(() => busy--);
        };
      const send = async ({ site }, { beforeContent }) => {
        rig.attempts.push(place);
        const failure = await rig.relay(place, site);
        if (!failure?.reply) await beforeContent();
        if (!failure) rig.taken.push(site);
        return failure;
      };
      const parts = {
        records: { read: counted('read'), update: counted('update') },
        relay: { send },
        compose: ({ siteTitle }) => ({ site: siteTitle }),
        log: recordingLog().log,
      };
      const metrics = consentMetrics(new Registry());
      mailers.set(place, new Mailing({ ...parts, duty, metrics, directory: directory.seenBy(`replica-${place}`) }));
    },
    /** Until no mailer is waiting for its store. */
    async settle() {
      do await new Promise(setImmediate);
      while (busy > 0);
    },
    async offer(id: Buffer) {
      for (const mailer of mailers.values()) mailer.offer(directory.read(id), { address: ADDRESS });
      await rig.settle();
      return id;
    },
    async tick(count: number) {
      for (let done = 0; done < count; done++) {
        for (const mailer of mailers.values()) mailer.tick();
        await rig.settle();
      }
    },
  };
  directory.onChange = (id) => {
    for (const mailer of mailers.values()) mailer.changed(id);
  };
  for (const place of places) await rig.start(place);
  onTestFinished(async () => {
    for (const mailer of mailers.values()) await mailer.close();
    for (const db of dbs) await db.close();
  });
  return rig;
}

test('exactly the first f+1 replicas mail, however long the user takes', async () => {
  const rig = await startMailers([1, 2, 3, 4]);
  const id = await rig.offer(rig.directory.request());
  await rig.tick(200);
  expect(rig.attempts.sort()).toEqual([1, 2]);
  expect(rig.directory.read(id).mailed.sort()).toEqual(['replica-1', 'replica-2']);
});

test('the next replica steps in for a silent one, and the last holds back', async () => {
  const rig = await startMailers([2, 3, 4]);
  await rig.offer(rig.directory.request());
  await rig.tick(STEP_IN_TICKS - 1);
  expect(rig.attempts).toEqual([2]);
  await rig.tick(1);
  expect(rig.attempts).toEqual([2, 3]);
  await rig.tick(200);
  expect(rig.attempts).toEqual([2, 3]);
});

test('a later replica waits its turn when the one before it is silent too', async () => {
  const rig = await startMailers([2, 4]);
  await rig.offer(rig.directory.request());
  await rig.tick(STEP_IN_TICKS + STAGGER_TICKS - 1);
  expect(rig.attempts).toEqual([2]);
  await rig.tick(1);
  expect(rig.attempts).toEqual([2, 4]);
});

test('a resend brings in the rest at once, also one that restarted and gets the address again', async () => {
  const rig = await startMailers([1, 2, 3, 4]);
  const id = await rig.offer(rig.directory.request());
  await rig.start(4);
  rig.directory.change(id, { resends: 1 });
  await rig.settle();
  expect(rig.attempts.sort()).toEqual([1, 2, 3]);
  await rig.offer(id);
  expect(rig.attempts.sort()).toEqual([1, 2, 3, 4]);
});

test('a replica mails once across offers, resends and restarts, and reports it when it can', async () => {
  const rig = await startMailers([1]);
  rig.directory.down = true;
  const id = rig.directory.request();
  for (let resends = 0; resends < 3; resends++) {
    rig.directory.change(id, { resends });
    await Promise.all([rig.offer(id), rig.offer(id)]);
    await rig.tick(20);
    await rig.start(1);
  }
  await rig.offer(id);
  rig.directory.down = false;
  await rig.tick(FIRST_RETRY_TICKS);
  expect(rig.attempts).toEqual([1]);
  expect(rig.directory.read(id).mailed).toEqual(['replica-1']);
});

const DEFERRED = { transient: true, reply: 451 };
const from = (site: string) => ({ site, siteTitle: site });

test.each([90, 3600])('a mail that is deferred for %i s goes out soon after, once', async (seconds) => {
  const rig = await startMailers([1]);
  rig.relay = async () => DEFERRED;
  const id = await rig.offer(rig.directory.request());
  await rig.tick(4 * seconds);
  rig.relay = async () => undefined;
  await rig.tick(Math.min(FIRST_RETRY_TICKS + seconds + 1, LONGEST_RETRY_TICKS));
  expect(rig.directory.read(id).mailed).toEqual(['replica-1']);
  expect(rig.taken).toHaveLength(1);
  expect(rig.attempts.length).toBeLessThan(20 + seconds / 50);
});

test('a deferred mail is dropped once its consent has ended', async () => {
  const rig = await startMailers([1]);
  rig.relay = async () => DEFERRED;
  rig.directory.change(await rig.offer(rig.directory.request()), { state: 'expired' });
  await rig.tick(100);
  expect(rig.attempts).toHaveLength(1);
});

test('a relay that defers everything is tried once a second, and gets the backlog when it is back', async () => {
  const rig = await startMailers([1]);
  rig.relay = async () => DEFERRED;
  for (let made = 0; made < 300; made++) await rig.offer(rig.directory.request());
  await rig.tick(60 * PROBE_TICKS);
  expect(rig.attempts).toHaveLength(MAX_RELAY_CONNECTIONS + 60);
  rig.relay = async () => undefined;
  await rig.tick(20 * PROBE_TICKS);
  expect(rig.taken).toHaveLength(300);
});

test('a relay that takes five mails a second is not asked much more often', async () => {
  const rig = await startMailers([1]);
  let room = 0;
  rig.relay = async () => (room-- > 0 ? undefined : DEFERRED);
  for (let made = 0; made < 200; made++) await rig.offer(rig.directory.request());
  for (let second = 0; second < 60; second++) {
    room = 5;
    await rig.tick(4);
  }
  expect(rig.taken).toHaveLength(200);
  expect(rig.attempts.length).toBeLessThan(3 * 200);
});

test("one site's flood delays another site's mail by one turn", async () => {
  const rig = await startMailers([1]);
  const ids = Array.from({ length: 300 }, () => rig.directory.request(from('flood')));
  for (const id of [...ids, rig.directory.request(from('quiet'))])
    rig.mailers.get(1).offer(rig.directory.read(id), { address: ADDRESS });
  await rig.settle();
  expect(rig.taken).toHaveLength(301);
  expect(rig.taken.indexOf('quiet')).toBeLessThan(2 * MAX_RELAY_CONNECTIONS);
});

test("one site's addresses that are deferred for ever do not hold up another site's mails", async () => {
  const rig = await startMailers([1]);
  rig.relay = async (_, site) => (site === 'flood' ? DEFERRED : undefined);
  for (const site of ['flood', 'quiet'])
    for (let made = 0; made < 100; made++) await rig.offer(rig.directory.request(from(site)));
  await rig.tick(3 * PROBE_TICKS);
  expect(rig.taken).toHaveLength(100);
});

test('a mail that may have gone out is not sent again, also after a restart', async () => {
  const rig = await startMailers([1]);
  rig.relay = async () => ({ transient: false });
  const id = await rig.offer(rig.directory.request());
  await rig.start(1);
  await rig.offer(id);
  await rig.tick(100);
  expect(rig.attempts).toEqual([1]);
});

test('one link replaces that of a replica which stays away, and none that of one which restarts', async () => {
  const rig = await startMailers([1, 2, 3, 4]);
  await rig.offer(rig.directory.request());
  await rig.tick(100);
  rig.directory.unreachable = ['replica-1'];
  await rig.tick(ABSENT_TICKS - 1);
  rig.directory.unreachable = [];
  await rig.tick(100);
  expect(rig.attempts.sort()).toEqual([1, 2]);
  rig.directory.unreachable = ['replica-1'];
  await rig.tick(200);
  expect(rig.attempts.sort()).toEqual([1, 2, 3]);
});

test('a replica that goes away has the waiting consents read a few at a time', async () => {
  const rig = await startMailers([3]);
  for (let made = 0; made < 3 * REVIEWS_PER_TICK; made++)
    await rig.offer(rig.directory.request({ mailed: ['replica-1', 'replica-2'] }));
  rig.directory.unreachable = ['replica-1'];
  const read = vi.spyOn(rig.directory, 'read');
  await rig.tick(ABSENT_TICKS);
  expect(read).toHaveBeenCalledTimes(REVIEWS_PER_TICK);
  await rig.tick(2 * STEP_IN_TICKS);
  expect(rig.taken).toHaveLength(3 * REVIEWS_PER_TICK);
});

test('the link of a replica that has left the roster is replaced', async () => {
  const rig = await startMailers([3]);
  rig.directory.roster.epoch = 0;
  const id = await rig.offer(rig.directory.request({ mailed: ['replica-1', 'replica-2'] }));
  await rig.tick(1);
  rig.directory.read(id).mailers = ['replica-5', 'replica-2', 'replica-3', 'replica-4'];
  rig.directory.roster.epoch = 1;
  await rig.tick(200);
  expect(rig.attempts).toEqual([3]);
});

test('each link that wrong codes lock is replaced by one more', async () => {
  const rig = await startMailers([1, 2, 3, 4]);
  const id = await rig.offer(rig.directory.request());
  for (const locked of [['replica-1'], ['replica-1', 'replica-3']]) {
    rig.directory.change(id, { locked });
    await rig.tick(200);
    expect(rig.attempts).toHaveLength(2 + locked.length);
  }
});

test('nobody mails for a site that denials have quieted', async () => {
  const rig = await startMailers([1, 3]);
  await rig.offer(rig.directory.request({ quiet: true }));
  await rig.tick(200);
  expect(rig.attempts).toEqual([]);
});

test.each([
  ['its own replica saw', { 'replica-0': 'ja', 'replica-1': 'de' }, 'de'],
  ['the others saw', { 'replica-2': 'de', 'replica-3': 'de' }, 'de'],
  ['all have, where the others disagree', { 'replica-2': 'ja', 'replica-3': 'de' }, 'en'],
  ['the site gave, where an earlier release recorded none', {}, 'fr'],
])('a notice is in the language that %s', (_, seen, expected) => {
  const languages = Object.entries(seen).map(([replica, locale]) => ({ replica, locale }));
  expect(NOTIFYING.locale({ notice: { languages } }, 'replica-1', 'fr')).toBe(expected);
});

test.each([
  ['that has confirmed', ['replica-1'], { attested: ['replica-1'] }],
  ['by a replica that is itself cut off', ['replica-1', 'replica-2', 'replica-4'], {}],
])('no link is replaced %s', async (_, unreachable, change) => {
  const rig = await startMailers([3]);
  await rig.offer(rig.directory.request({ mailed: ['replica-1', 'replica-2'], ...change }));
  rig.directory.unreachable = unreachable;
  await rig.tick(200);
  expect(rig.attempts).toEqual([]);
});

test('a refused mail is tried again only after a resend, and another replica steps in', async () => {
  const rig = await startMailers([1, 2, 3]);
  rig.relay = async (place) => (place === 1 ? { transient: false, reply: 550 } : undefined);
  const id = await rig.offer(rig.directory.request());
  await rig.tick(100);
  await rig.offer(id);
  expect(rig.attempts.sort()).toEqual([1, 2, 3]);
  rig.directory.change(id, { resends: 1 });
  await rig.settle();
  expect(rig.attempts.sort()).toEqual([1, 1, 2, 3]);
  expect(rig.directory.read(id).mailed).toEqual(['replica-2', 'replica-3']);
});

test('an address is dropped when its consent is granted, is denied or runs out', async () => {
  const rig = await startMailers([4]);
  const ids = [];
  for (let made = 0; made < 3; made++)
    ids.push(await rig.offer(rig.directory.request({ mailed: ['replica-1', 'replica-2'] })));
  rig.directory.change(ids[0], { state: 'granted' });
  rig.directory.change(ids[1], { state: 'denied' });
  await rig.tick(1);
  expect(rig.mailers.get(4).addresses).toBe(1);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 901_000 });
  await rig.tick(1);
  expect(rig.mailers.get(4).addresses).toBe(0);
});

test('past the limit the oldest address of the busiest site goes, and the newest is still mailed', async () => {
  const rig = await startMailers([4]);
  const ids = Array.from({ length: MAX_ADDRESSES + 1000 }, (_, index) =>
    rig.directory.request(from(index ? 'flood' : 'quiet')),
  );
  for (const id of ids) rig.mailers.get(4).offer(rig.directory.read(id), { address: ADDRESS });
  expect(rig.mailers.get(4).addresses).toBe(MAX_ADDRESSES);
  const chosen = [ids[0], ids[1000], ids[1001], ids.at(-1)];
  for (const id of chosen) rig.directory.change(id, { resends: 1 });
  await rig.settle();
  expect(chosen.map((id) => rig.directory.read(id).mailed.length)).toEqual([1, 0, 1, 1]);
});

test('a slow relay gets a bounded number of connections, and the rest wait', async () => {
  const rig = await startMailers([1]);
  let release;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  rig.relay = () => held;
  for (let made = 0; made < 2 * MAX_RELAY_CONNECTIONS; made++) await rig.offer(rig.directory.request());
  expect(rig.attempts).toHaveLength(MAX_RELAY_CONNECTIONS);
  release();
  await rig.settle();
  expect(rig.directory.orders).toHaveLength(2 * MAX_RELAY_CONNECTIONS);
});

const served = (sent: string[] = []) => ({
  state: 'granted',
  use: { holders: [] },
  notice: { senders: ['replica-3', 'replica-4', 'replica-1', 'replica-2'], sent },
});

test('the first in turn sends the one notice, whatever a later one claims, and then nobody keeps the address', async () => {
  const rig = await startMailers([1, 3, 4], NOTIFYING);
  await rig.offer(rig.directory.request(served(['replica-2'])));
  await rig.tick(200);
  expect(rig.attempts).toEqual([3]);
  expect([...rig.mailers.values()].map(({ addresses }) => addresses)).toEqual([0, 0, 0]);
});

test('a stand-in sends the notice of a silent replica, even after the consent is over', async () => {
  const rig = await startMailers([1, 2, 4], NOTIFYING);
  await rig.offer(rig.directory.request({ ...served(), confirmBy: Date.now() - 1 }));
  await rig.tick(200);
  expect(rig.attempts).toEqual([4]);
});

test('no link is mailed while a standing consent serves, and f+1 are once the person is asked after all', async () => {
  const rig = await startMailers([1, 2, 3, 4]);
  const id = await rig.offer(rig.directory.request({ use: { holders: [] } }));
  rig.directory.change(id, served());
  await rig.tick(200);
  expect(rig.attempts).toEqual([]);
  rig.directory.change(id, { state: 'pending', use: undefined });
  await rig.settle();
  await rig.tick(200);
  expect(rig.attempts.sort()).toEqual([1, 2]);
});
