/** The calls about users, at the edges that a user's usual life does not reach. */
import { describe, expect, test, vi } from 'vitest';
import { fromFormat2 } from '../../src/client/later/format-2-rows.js';
import { decodeRow } from '../../src/client/later/row-format.js';
import { Listings } from '../../src/client/passwords/listings.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { accountOf, DANA, holds, levelConfig } from './sets-rig.js';
import { openUsers, SOON } from './users-rig.js';

const [OWN, OTHER, MOVED] = ['violetharbor7', 'granite-heron-flute', 'moved@example.org'];
const [USER, VERIFIED] = [{ user: 'dana' }, { user: 'dana', address: 'verified' }];

async function pendingUsers() {
  const users = await openUsers(levelConfig());
  users.consents.state = 'pending';
  return users;
}

test("a stranger's sign-up shows only his own check, and his move takes nothing of the owner's along", async () => {
  const { site } = await pendingUsers();
  const codeOf = () => site.lastCheck(DANA).then(({ code }) => code);
  await site.checkLater(DANA, OWN, { address: 'verified' });
  await expect.poll(codeOf, SOON).toBeDefined();
  const code = await codeOf();
  expect(await site.checkLater(DANA, OTHER, { address: 'verifying' })).toEqual({ state: 'none' });
  expect((await site.checkLater(DANA, OTHER)).code).not.toBe(code);
  await site.addressChanged(DANA, MOVED, { user: 'stranger', address: 'unverified' });
  expect(await codeOf()).toBe(code);
});

test('only an offer needs room, and asking for more mails fails only in an outage', async () => {
  const { site, later, consents } = await pendingUsers();
  expect(await site.askNow(DANA, USER)).toEqual({ state: 'none' });
  await site.checkLater(DANA, OWN, USER);
  await expect.poll(() => site.lastCheck(DANA, USER), SOON).toHaveProperty('code');
  later.desk.rooms.enter = async () => false;
  expect(await site.loggedIn(MOVED, OWN, { user: 'eve' })).toEqual({ state: 'none' });
  const askMeeting = (code) => {
    consents.resend = () => Promise.reject(new UnalikeError(code, code));
    return site.askNow(DANA, USER);
  };
  expect(await askMeeting('rate-limited')).toHaveProperty('code');
  await expect(askMeeting('unavailable')).rejects.toThrow('unavailable');
});

test('a set goes to a named user who brings its password, unless another has it', async () => {
  const { site, sets, later } = await pendingUsers();
  const ownerIs = async (user) =>
    (await sets.store.read(accountOf(DANA))).record.owner?.equals(sets.store.ids.ofUser(user));
  await sets.enroll(DANA, OWN);
  await site.loggedIn(DANA, OTHER, { user: 'eve' });
  await site.loggedIn(DANA, OWN);
  await site.enroll(DANA, OWN);
  expect(await ownerIs('eve')).toBeUndefined();
  await site.loggedIn(DANA, OWN, USER);
  await site.loggedIn(DANA, OWN, { user: 'eve' });
  expect(await ownerIs('dana')).toBe(true);
  await site.enroll(DANA, OWN, { user: 'eve' });
  expect(await ownerIs('eve')).toBe(true);

  await site.enroll(MOVED, OWN);
  await site.loggedIn(MOVED, OWN, USER);
  await site.remove(MOVED, { ...USER, address: 'unverified' });
  expect(await holds(sets, MOVED, OWN)).toBe(false);
  expect(await later.isHoney(DANA, OWN, USER)).toBe(false);
  expect((await sets.store.events.read(undefined, 10)).events).toEqual([]);
});

test('a login that a change of password has overtaken enrols nothing', async () => {
  const { site, sets, hashed } = await pendingUsers();
  await site.checkLater(DANA, OWN, VERIFIED);
  const keep = vi.spyOn(sets, 'keep');
  vi.spyOn(Date, 'now').mockReturnValueOnce(0);
  await site.loggedIn(DANA, OTHER, VERIFIED).finally(() => vi.mocked(Date.now).mockRestore());
  await hashed();
  expect([keep.mock.calls, await holds(sets, DANA, OWN)]).toEqual([[], true]);
});

test('a damaged record gives no answer, and only accounts with a set or damage are held', async () => {
  const { sets } = await pendingUsers();
  for (const email of [DANA, MOVED]) await sets.enroll(email, OWN);
  await sets.remove(MOVED);
  const { sealed } = await sets.store.read(accountOf(DANA));
  await sets.store.table.swap(sealed, { id: sets.store.ids.ofAccount(accountOf(DANA)), sealed: sealed.subarray(1) });
  await expect(sets.digestsFor(accountOf(DANA))).rejects.toThrow('damaged');
  const held = [];
  for await (const account of sets.accounts()) held.push(account);
  expect(held).toEqual([accountOf(DANA)]);
});

describe('the directory is told', () => {
  const [HELD, GONE] = [{ record: { set: {}, told: true } }, { kind: 'absent' }];

  async function told(call, ...readings) {
    const [sent, closing] = [[], new AbortController()];
    const read = async () => (readings.length > 1 ? readings.shift() : readings[0]);
    const store = { read, due: async () => [], replace: async (before) => before === readings[0] };
    const directory = { list: async () => sent.push('list'), unlist: async () => sent.push('unlist') };
    await new Listings(store, directory, closing.signal)
      [call](accountOf(DANA), closing.signal)
      .catch(({ code }) => sent.push(code));
    closing.abort();
    return sent;
  }

  test.each([
    ['nothing that it knows', 'settle', [HELD], []],
    ['what it knows, when mending', 'tell', [HELD], ['list']],
    ['again, if the account changed sides meanwhile', 'tell', [HELD, GONE], ['list', 'unlist']],
    ['to keep a damaged account, when mending', 'tell', [{ kind: 'damaged' }], ['list']],
    ['nothing else of a damaged account', 'settle', [{ kind: 'damaged' }], ['store-failure']],
  ])('%s', async (_, call, readings, sent) => {
    expect(await told(call, ...readings)).toEqual(sent);
  });
});

test('each kind of check of format 2 becomes its phase', () => {
  const migrated = (...checks) => fromFormat2(Buffer.from(JSON.stringify({ format: 1, checks })), 5);
  const old = { id: 'id', proof: 'none', tag: 1, address: 'a', digest: '', since: 0, endsAt: 9, consents: 0 };
  const phaseOf = (more) => decodeRow(migrated({ ...old, state: 'waiting', ...more })).state.checks[0].phase;
  expect([{ state: 'held' }, {}, { handle: 'handle' }].map(phaseOf)).toEqual([
    { name: 'held' },
    { name: 'requesting' },
    { name: 'confirming', handle: 'handle' },
  ]);
  const done = { id: 'id', proof: 'site', tag: 1, state: 'done', verdict: 'reused' };
  expect(decodeRow(migrated(done)).state).toMatchObject({ checks: [], flags: [{ matched: 0 }] });
  expect(migrated()).toBeUndefined();
});

test('a login hashes a first rank only for an offer of its own', async () => {
  const { site, sets, hashed } = await pendingUsers();
  await site.loggedIn(DANA, OWN, USER);
  await hashed();
  const afterwards = vi.spyOn(sets.maker, 'afterwards');
  await site.loggedIn(DANA, OWN, USER);
  expect(afterwards).not.toHaveBeenCalled();
});
