import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { backUpStore, restoreStore } from '../../src/client/store/backup.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { gist } from './later-rig.js';
import { accountOf, failure, holds, levelConfig, OWNER, TestDirectory, wrongSums } from './sets-rig.js';
import { openUsers, ScriptedConsents, SOON } from './users-rig.js';

const [EMAIL, ALIAS, MOVED] = ['dana@gmail.com', 'dana+x@gmail.com', 'dana@example.org'];
const [OWN, EDIT, OTHER] = ['violetharbor7', 'violetharbo7', 'granite-heron-flute'];
const DANA = { user: 'dana', address: 'verified' };
const STRANGER = { user: 'stranger' };

test('a flag outlasts a like password, a detour, an alias, a stranger and a move, until a check says fresh', async () => {
  const { site, sets, judge, hashed } = await openUsers(levelConfig());
  await judge(EMAIL, OWN, DANA, 'reused');
  const { flaggedAt } = await site.lastCheck(EMAIL, DANA);
  const flagged = { verdict: 'reused', flaggedAt };
  for (const password of [OWN, `${OWN}1`, EDIT])
    expect(await site.checkLater(EMAIL, password, DANA)).toMatchObject(flagged);
  await judge(EMAIL, OTHER, DANA, 'fresh');
  expect(await site.checkLater(EMAIL, EDIT, DANA)).toMatchObject(flagged);

  await site.enroll(ALIAS, OTHER, { user: 'her second account' });
  expect(await site.checkLater(EMAIL.toUpperCase(), OTHER, STRANGER)).not.toHaveProperty('verdict');
  await site.remove(EMAIL, STRANGER);
  expect(await site.loggedIn(EMAIL, EDIT, DANA)).toMatchObject(flagged);

  await site.addressChanged(EMAIL, MOVED, DANA);
  expect([await site.lastCheck(MOVED, DANA), await sets.digestsFor(accountOf(EMAIL))]).toMatchObject([flagged, []]);
  expect(await site.loggedIn(MOVED, OTHER, DANA)).toEqual({ state: 'offered' });
  expect(await site.loggedIn(MOVED, OWN, DANA)).toMatchObject({ state: 'offered', ...flagged });
  await hashed();
  expect(await holds(sets, MOVED, EDIT)).toBe(true);
  await judge(MOVED, OWN, DANA, 'fresh');
  expect(await site.lastCheck(MOVED, DANA)).not.toHaveProperty('flaggedAt');
});

test("a stranger's proof releases only his own held check", async () => {
  const { site, sets, consents } = await openUsers(levelConfig());
  await site.checkLater(EMAIL, OWN, { user: 'dana', address: 'verifying' });
  await site.checkLater(EMAIL, OTHER, { ...STRANGER, address: 'verifying' });
  await site.addressVerified(MOVED, STRANGER);
  await site.addressVerified(EMAIL, DANA);
  await expect.poll(() => site.lastCheck(EMAIL, DANA), SOON).toHaveProperty('state', 'done');
  expect(await site.lastCheck(EMAIL, STRANGER)).toEqual({ state: 'held' });
  expect([await holds(sets, EMAIL, OWN), consents.named('request').length]).toEqual([true, 1]);
});

test('a login with nothing to do hashes once, writes nothing and asks nobody', async () => {
  const directory = new TestDirectory();
  const { site, sets, consents, judge } = await openUsers(levelConfig(), { directory });
  await judge(EMAIL, OWN, DANA, 'fresh');
  await site.loggedIn(EMAIL, OWN, DANA);
  const { table } = sets.store;
  const spies = [vi.spyOn(sets.maker, 'hash'), vi.spyOn(table, 'swap'), vi.spyOn(table.checks, 'swap')];
  const asked = () => directory.calls + consents.calls.length;
  const before = asked();
  expect(gist(await site.loggedIn(EMAIL, OWN, DANA))).toEqual({ state: 'done', verdict: 'fresh' });
  expect([...spies.map((spy) => spy.mock.calls.length), asked(), sets.maker.waitingToFill]).toEqual([
    1,
    0,
    0,
    before,
    0,
  ]);
});

test('an unproved login enrols nothing until its consent is confirmed, and the address then stays proved', async () => {
  const { site, sets, consents, hashed } = await openUsers(levelConfig());
  const dana = { user: 'dana' };
  expect(await site.loggedIn(EMAIL, OWN, dana)).toEqual({ state: 'offered' });
  await hashed();
  expect([await holds(sets, EMAIL, OWN), consents.calls]).toEqual([false, []]);
  await site.askNow(EMAIL, dana);
  await expect.poll(() => site.lastCheck(EMAIL, dana), SOON).toHaveProperty('state', 'done');
  expect(await holds(sets, EMAIL, OWN)).toBe(true);
  await site.loggedIn(EMAIL, OTHER, dana);
  expect(await holds(sets, EMAIL, OTHER)).toBe(true);
});

test('a login only enrols where offers are off, or there is no user', async () => {
  for (const [offer, user] of [
    [false, 'dana'],
    [true, undefined],
  ]) {
    const { site, sets } = await openUsers(levelConfig(), { checks: { offer } });
    expect(await site.loggedIn(EMAIL, OWN, { user, address: 'verified' })).toEqual({ state: 'none' });
    expect(await holds(sets, EMAIL, OWN)).toBe(true);
  }
});

test("a set that names no user outlasts a stranger's removals, and goes with its own user", async () => {
  const { site, sets, judge } = await openUsers(levelConfig());
  await judge(EMAIL, OWN, { address: 'verified' }, 'reused');
  for (const email of [EMAIL, ALIAS]) {
    await site.checkLater(email, OTHER, STRANGER);
    await site.remove(email, STRANGER);
    await site.remove(email, STRANGER);
  }
  expect([await holds(sets, EMAIL, OWN), (await site.lastCheck(EMAIL)).verdict]).toEqual([true, 'reused']);
  await site.remove(EMAIL, { user: 'dana' });
  expect([await holds(sets, EMAIL, OWN), await site.lastCheck(EMAIL)]).toEqual([false, { state: 'none' }]);
});

test('calls that nobody waits for take effect in the order in which they were made', async () => {
  const { site, sets, hashed } = await openUsers(levelConfig());
  await Promise.all([site.loggedIn(EMAIL, OWN, DANA), site.checkLater(EMAIL, OTHER, DANA)]);
  await Promise.all([site.loggedIn(MOVED, OWN, { ...DANA, user: 'gone' }), site.remove(MOVED, { user: 'gone' })]);
  await hashed();
  expect([await holds(sets, EMAIL, OTHER), await sets.digestsFor(accountOf(MOVED))]).toEqual([true, []]);
});

test("a mailbox's set is that of the last proved call, through seeded aliases, removals, restarts and outages", async () => {
  const [config, directory, consents] = [levelConfig(), new TestDirectory(), new ScriptedConsents()];
  consents.state = 'pending';
  const open = () => openUsers(config, { directory, consents, passwords: { honey: 0, clusterSize: 1 } });
  let [opened, run] = [await open(), 0];
  const step = fc.record({
    kind: fc.constantFrom(
      ...Array(3).fill(['checkLater', 'loggedIn', 'loggedIn', 'remove']).flat(),
      'restart',
      'outage',
    ),
    who: fc.constantFrom('owner', 'alias', 'stranger'),
    password: fc.constantFrom(OWN, OTHER),
  });
  const play = async (steps) => {
    const emailOf = (who) => `user${run}${who === 'alias' ? '+x' : ''}@gmail.com`;
    let held;
    run += 1;
    for (const { kind, who, password } of steps) {
      const given = { user: `${who} ${run}`, address: who === 'stranger' ? 'unverified' : 'verified' };
      const others = ['owner', 'alias', 'stranger'].filter((other) => other !== who);
      const views = () =>
        Promise.all(
          others.map(async (other) => gist(await opened.site.lastCheck(emailOf(other), { user: `${other} ${run}` }))),
        );
      const before = await views();
      if (kind === 'outage') consents.isDown = !consents.isDown;
      else if (kind === 'restart') opened = await opened.close().then(open);
      else if (kind === 'remove') await opened.site.remove(emailOf(who), given);
      else await opened.site[kind](emailOf(who), password, given);
      if (kind === 'remove' && held?.who === who) held = undefined;
      if (['checkLater', 'loggedIn'].includes(kind) && who !== 'stranger') held = { who, password };
      const found = await Promise.all([OWN, OTHER].map((each) => holds(opened.sets, emailOf(who), each)));
      expect(found).toEqual([OWN, OTHER].map((each) => each === held?.password));
      expect(await views()).toEqual(before);
    }
    await expect.poll(() => directory.has(emailOf('owner')), SOON).toBe(held !== undefined);
  };
  await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 6, maxLength: 14 }), play), { seed: 25, numRuns: 16 });
  expect(await wrongSums(opened.sets.store)).toEqual([]);
});

test('a backup leaves an offer out, and keeps the flag beside it and a waiting check', async () => {
  const [source, target] = [levelConfig(), levelConfig()];
  const { site, sets, judge } = await openUsers(source);
  await judge(EMAIL, OWN, DANA, 'reused');
  expect(await site.loggedIn(EMAIL, OWN, DANA)).toHaveProperty('state', 'offered');
  await site.checkLater(MOVED, OWN, STRANGER);
  await backUpStore(sets.store, OWNER, `${source.path}.backup`, () => {});
  await restoreStore(target, OWNER, `${source.path}.backup`, () => {});
  const restored = await openUsers(target);
  expect(gist(await restored.site.lastCheck(EMAIL, DANA))).toEqual({ state: 'done', verdict: 'reused' });
  await expect.poll(() => holds(restored.sets, MOVED, OWN), SOON).toBe(true);
});

test('a request whose answer was not stored is made again with the same secret', async () => {
  const { site, sets, consents } = await openUsers(levelConfig());
  const { checks } = sets.store.table;
  const { requestLater } = consents;
  consents.requestLater = (request) => {
    consents.requestLater = requestLater;
    vi.spyOn(checks, 'swap').mockRejectedValueOnce(new UnalikeError('store-failure', 'The server crashed.'));
    return requestLater(request);
  };
  await site.checkLater(EMAIL, OWN, { user: 'dana', address: 'verifying' });
  await site.addressVerified(EMAIL, DANA);
  await expect.poll(() => site.lastCheck(EMAIL, DANA), SOON).toHaveProperty('state', 'done');
  const [first, ...again] = consents.named('request');
  expect(again).toEqual([first]);
});

test('a check that is taken over while it asks does not lose its consent to the row that it left', async () => {
  const consents = Object.assign(new ScriptedConsents(), { state: 'pending' });
  const { site } = await openUsers(levelConfig(), { consents });
  const { requestLater } = consents;
  consents.requestLater = async (request) => {
    consents.requestLater = requestLater;
    await site.loggedIn(EMAIL, OWN, DANA);
    return requestLater(request);
  };
  await site.checkLater(EMAIL, OWN);
  await expect.poll(() => site.lastCheck(EMAIL, DANA), SOON).toHaveProperty('code');
  await expect.poll(() => consents.named('withdraw'), SOON).toHaveLength(1);
  expect(consents.named('withdraw')).not.toContain(consents.named('read').at(-1));
});

test('the address is offered again while too few have mailed', async () => {
  const consents = Object.assign(new ScriptedConsents(), { state: 'pending', mailed: 1 });
  const { site } = await openUsers(levelConfig(), { consents });
  await site.checkLater(EMAIL, OWN, DANA);
  await expect.poll(() => consents.named('offer').length, SOON).toBeGreaterThan(0);
  expect(await site.lastCheck(EMAIL, DANA)).toMatchObject({ state: 'waiting', mailed: 1, needed: 2 });
});

test('while the store refuses writes, one check at a time is tried, and all go on when it takes them again', async () => {
  const consents = Object.assign(new ScriptedConsents(), { state: 'pending' });
  const { site, sets, failures } = await openUsers(levelConfig(), {
    consents,
    passwords: { honey: 0, clusterSize: 1 },
  });
  const users = Array.from({ length: 24 }, (_, user) => [`user${user}@example.org`, { user: String(user) }]);
  await Promise.all(users.map(([email, given]) => site.checkLater(email, OWN, given)));
  for (const user of users) await expect.poll(() => site.lastCheck(...user), SOON).toHaveProperty('code');
  const times = [];
  const refusing = vi.spyOn(sets.store.table.checks, 'swap').mockImplementation(async () => {
    times.push(performance.now());
    throw new UnalikeError('store-failure', 'The server is read-only.');
  });
  const now = Date.now;
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + 600_000);
  onTestFinished(() => clock.mockRestore());
  // The first round is of as many rows as run at once.
  const retries = () => times.filter((time) => time > times[0] + 900);
  await expect.poll(() => retries().length, SOON).toBeGreaterThan(0);
  expect(failures[0]).toMatchObject(failure('store-failure'));
  consents.state = 'granted';
  expect(retries().length).toBeLessThan(4);
  refusing.mockRestore();
  for (const user of users) await expect.poll(() => site.lastCheck(...user), SOON).toHaveProperty('state', 'done');
});
