import { expect, onTestFinished, test, vi } from 'vitest';
import { DirectRoute } from '../../src/client/routes/direct-route.js';
import { routeFor } from '../../src/client/routes/open-route.js';
import { backUpStore, restoreStore } from '../../src/client/store/backup.js';
import * as levelTable from '../../src/client/store/level-table.js';
import { Database, DatabaseError } from '../../src/files/database.js';
import { idealDirectory } from '../support/ideal-directory.js';
import { levelConfig, OWNER, withStore } from './sets-rig.js';

vi.mock('../../src/client/store/level-table.js', { spy: true });
const ID = Buffer.alloc(33);

test('a store that was locked a moment ago is not taken for one that has lost its log', async () => {
  const open = vi.spyOn(Database, 'open').mockRejectedValueOnce(new DatabaseError('locked', 'It is locked.'));
  onTestFinished(() => open.mockRestore());
  await expect(withStore(levelConfig(), async () => {})).rejects.toMatchObject({ code: 'store-failure' });
});

test('a note is swept at the end of its time', () =>
  withStore(levelConfig(), async ({ table }) => {
    await table.putNote(ID, ID, 5);
    const isKeptAt = (now) => table.sweepNotes(now).then(async () => (await table.getNote(ID, 0)) !== undefined);
    expect([await isKeptAt(4), await isKeptAt(5)]).toEqual([true, false]);
  }));

test.each([
  [0, 'fulfilled'],
  [1, 'rejected'],
])('restoring a backup with %i events to a store that can keep none is %s', async (events, status) => {
  const [source, target] = [levelConfig(), levelConfig()];
  const file = `${source.path}.backup`;
  await withStore(source, async (store) => {
    if (events) await store.events.add(ID, { type: 'honey.used' });
    await backUpStore(store, OWNER, file, () => {});
  });
  const table = await levelTable.openLevelTable(target.path);
  vi.mocked(levelTable.openLevelTable).mockResolvedValueOnce({ ...table, events: undefined });
  expect(await Promise.allSettled([restoreStore(target, OWNER, file, () => {})])).toMatchObject([{ status }]);
});

test('a site in onion mode has one key', async () => {
  const { consortium, sites } = idealDirectory();
  const open = (oldKeys) => routeFor({ tor: { control: {} }, consortium, identity: sites[0], oldKeys });
  expect(await open([])).toBeTypeOf('function');
  await expect(open([sites[1]])).rejects.toThrow('old_keys');
});

test('a site waits for its first links once, and again only for links that replace them', async () => {
  const tried = vi.fn(async () => {
    if (tried.mock.calls.length === 1) directory.replicas = [{ tried }];
    if (tried.mock.calls.length > 2) throw new Error('It waits once more.');
  });
  const directory = { adopt: () => {}, replicas: [{ tried }] };
  await Object.assign(new DirectRoute({}), { directory: () => directory }).start({ handovers: [] });
  expect(tried).toHaveBeenCalledTimes(2);
});
