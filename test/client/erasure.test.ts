/** Holds the table "At a site" of docs/data.md to a Level store's own keys. */
import { readFileSync } from 'node:fs';
import { Level } from 'level';
import { expect, onTestFinished, test, vi } from 'vitest';
import { inspectPerson } from '../../src/client/later/inspection.js';
import { packagePath } from '../../src/runtime/package-path.js';
import { levelConfig, SKELETON_ROSTER } from './sets-rig.js';
import { openUsers, SOON } from './users-rig.js';

const [DANA, AS_DANA] = ['dana@example.org', { user: '7', address: 'verified' }];
const UNIT_MS = { minutes: 60_000, days: 86_400_000 };

function statedMs(datum: string) {
  const row = new RegExp(`^\\| ${datum} \\|.*\\| (\\d+) (minutes|days)`, 'm');
  const [, count, unit] = readFileSync(packagePath('docs/data.md'), 'utf8').match(row);
  return Number(count) * UNIT_MS[unit];
}

async function keysIn({ path }) {
  const db = new Level(path, { keyEncoding: 'hex' });
  return db
    .keys()
    .all()
    .finally(() => db.close());
}

test('after a removal and the stated times, the store has no key that a person left', async () => {
  vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
  const config = levelConfig();
  await (await openUsers(config)).close();
  const before = await keysIn(config);

  const { site, sets, judge, close } = await openUsers(config);
  const inspect = () => inspectPerson(sets.store, SKELETON_ROSTER.consortiumId, DANA, AS_DANA);
  await judge(DANA, 'violetharbor7', AS_DANA, 'reused');
  await site.checkLater(DANA, 'granite-heron-flute', AS_DANA);
  const [{ events, flaggedAt, openChecks }] = (await inspect()).records;
  expect([flaggedAt.length, openChecks.length]).toEqual([1, 1]);
  expect(Date.parse(events[0].until) - Date.parse(events[0].timestamp)).toBe(statedMs('Event'));

  await site.remove(DANA, AS_DANA);
  vi.setSystemTime(Date.now() + statedMs('Removal'));
  await expect.poll(inspect, SOON).toEqual({ records: [] });
  await sets.store.table.sweepNotes(Date.now() + statedMs('Note'));
  await close();
  // Keys of one byte are the whole store's. The other that stays is the sum of a bucket of accounts.
  const added = (await keysIn(config)).filter((key) => key.length > 2 && !before.includes(key));
  expect(added.map((key) => Buffer.from(key, 'hex').toString('latin1', 0, 1))).toEqual(['s']);
});
