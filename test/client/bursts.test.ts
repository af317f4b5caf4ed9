import { expect, onTestFinished, test, vi } from 'vitest';
import { hashQueue } from '../../src/client/passwords/hash-queue.js';
import { MAX_WAITING_SETS } from '../../src/client/passwords/set-maker.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { sharedController } from '../../src/runtime/waiting.js';
import { accountOf, DANA, failure, holds, levelConfig, openSets, TestDirectory, WITH_SKELETONS } from './sets-rig.js';

const SOON = { timeout: 60_000 };
const PASSWORD = 'violetharbor7';
const users = (count) => Array.from({ length: count }, (_, user) => `user${user}@example.org`);

/** Makes hashes count as slow, and those of one lane wait until `release`. */
function holdLane(held) {
  const { run } = hashQueue;
  let release;
  const gate = new Promise((resolve) => (release = resolve));
  vi.spyOn(hashQueue, 'timeFor').mockImplementation((count) => 100 * count);
  vi.spyOn(hashQueue, 'run').mockImplementation(async (lane, ...rest) => {
    if (lane === held) await gate;
    return run.call(hashQueue, lane, ...rest);
  });
  onTestFinished(() => {
    release();
    vi.restoreAllMocks();
  });
  return release;
}

test('under load an enrolment resolves with its first rank, which the whole set then keeps', async () => {
  const directory = new TestDirectory();
  const sets = await openSets(levelConfig(), { ...WITH_SKELETONS, directory });
  const release = holdLane('filling');
  const [early, changed, removed] = users(30);
  await Promise.all(users(30).map((email) => sets.enroll(email, PASSWORD)));
  const firstRank = await sets.digestsFor(accountOf(early));
  expect([firstRank.length, await holds(sets, early, PASSWORD), directory.entries.size]).toEqual([5, true, 30]);
  await sets.enroll(changed, 'granite-heron-flute');
  await sets.remove(removed);

  release();
  await expect.poll(() => sets.maker.waitingToFill, SOON).toBe(0);
  const whole = await sets.digestsFor(accountOf(early));
  expect([whole.length, await holds(sets, early, 'violetharbo')]).toEqual([20, true]);
  expect(new Set(whole.slice(0, 5))).toEqual(new Set(firstRank));
  expect([await holds(sets, changed, PASSWORD), await holds(sets, removed, PASSWORD)]).toEqual([false, false]);
});

test('a set that a restart left unfilled is filled at the next login, with the same honey', async () => {
  const config = levelConfig();
  const sets = await openSets(config, WITH_SKELETONS);
  const release = holdLane('filling');
  const [email] = users(10);
  await Promise.all(users(10).map((each) => sets.enroll(each, PASSWORD)));
  await Promise.all([sets.close(), release()]);
  const again = await openSets(config, WITH_SKELETONS);
  const firstRank = await again.digestsFor(accountOf(email));
  await again.enroll(email, PASSWORD);
  const whole = await again.digestsFor(accountOf(email));
  expect([whole.length, new Set(whole.slice(0, 5))]).toEqual([20, new Set(firstRank)]);
});

test('a full queue refuses a new password, serves a known user, and drops none whose time has run out', async () => {
  const directory = new TestDirectory();
  const sets = await openSets(levelConfig(), { passwords: { honey: 0, clusterSize: 1 }, directory });
  await sets.enroll(DANA, PASSWORD);
  const release = holdLane('new-set');
  const deadline = sharedController();
  const calls = users(MAX_WAITING_SETS).map((email) =>
    sets.enroll(email, PASSWORD, deadline.signal).catch((error) => error),
  );
  await expect.poll(() => sets.maker.waiting, SOON).toBe(MAX_WAITING_SETS);
  await expect(sets.enroll('late@example.org', PASSWORD)).rejects.toMatchObject(failure('rate-limited', '1024'));
  await sets.enroll(DANA, PASSWORD);
  expect(await sets.isHoney(DANA, 'anything')).toBe(false);

  deadline.abort();
  for (const error of await Promise.all(calls))
    expect(error).toMatchObject({ ...failure('unavailable', 'stays in the queue'), stillHashing: true });
  release();
  await expect.poll(() => directory.entries.size, SOON).toBe(1 + MAX_WAITING_SETS);
});

test.each([
  ['A site may list 7 accounts. Ask the operators to raise that.', 'rate-limited', false],
  ['This site has too many requests waiting.', 'unavailable', true],
])('after the refusal %j, `rate-limited` means that nothing is stored', async (message, code, isStored) => {
  const directory = new TestDirectory();
  directory.before = () => Promise.reject(new UnalikeError('rate-limited', message));
  const sets = await openSets(levelConfig(), { directory });
  await expect(sets.enroll(DANA, PASSWORD)).rejects.toMatchObject(failure(code, message));
  expect(await holds(sets, DANA, PASSWORD)).toBe(isStored);
});
