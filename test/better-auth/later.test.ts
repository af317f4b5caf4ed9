import { admin, emailOTP, phoneNumber, username } from 'better-auth/plugins';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { answerMails, asking, reaches } from '../client/later-rig.js';
import earlier from '../fixtures/format-2/better-auth.json' with { type: 'json' };
import { PATIENTLY } from '../ops/command-line.js';
import {
  aliasOf,
  answer,
  ELSEWHERE,
  FIRST,
  isEnrolled,
  mailCount,
  REUSED,
  SECOND,
  shows,
  start,
  startSignedUp,
  useElsewhere,
  verifying,
  world,
} from './shop-rig.js';

const LATER = { mode: 'later' };
const ask = (browser, body = {}) => browser.call('/unalike/ask', body);

/** As one who signed up before the site had the plugin. */
function addOldUser({ db, email }, password, fields = {}) {
  const [id, now] = [`old-${email}`, new Date()];
  db.user.push({ id, name: 'Ada', email, emailVerified: true, createdAt: now, updatedAt: now, ...fields });
  db.account.push({ id, userId: id, accountId: id, providerId: 'credential', password: `0:${password}` });
}

async function startFlagged(options = {}, settings = {}, form = {}) {
  const rig = start({ ...LATER, ...options }, settings);
  await useElsewhere(rig.email);
  addOldUser(rig, REUSED);
  await rig.browser.signIn(REUSED);
  await ask(rig.browser);
  await answer(rig.browser, form);
  await shows(rig.browser, { verdict: 'reused' });
  return rig;
}

function newCache() {
  const cache = new Map();
  const secondaryStorage = {
    get: async (key) => cache.get(key) ?? null,
    set: async (key, value) => void cache.set(key, value),
    delete: async (key) => void cache.delete(key),
  };
  return { cache, secondaryStorage };
}

describe('a user from before the site joined', () => {
  test('is enrolled and offered a check by a login, which mails nothing, and can decline or get more mails', async () => {
    const rig = start(LATER);
    const { browser, email } = rig;
    addOldUser(rig, FIRST);
    expect((await browser.check()).status).toBe(401);
    await browser.signIn(FIRST);
    expect([await browser.check(), await mailCount(email)]).toEqual([{ status: 200, state: 'offered' }, 0]);
    await ask(browser);
    const { code } = await shows(browser, { state: 'waiting', mailed: 2, to: email, from: expect.any(Array) });
    expect(await ask(browser)).toMatchObject({ code });
    await expect.poll(() => mailCount(email), PATIENTLY).toBe(4);
    expect((await browser.call('/unalike/cancel', {})).state).toBe('none');
    await browser.signIn(FIRST);
    expect((await browser.check()).state).toBe('none');
    expect(await isEnrolled(email, FIRST)).toBe(true);
  });

  test('is not enrolled with an unverified address, until a check has proved it', async () => {
    const rig = start(LATER);
    addOldUser(rig, FIRST, { emailVerified: false });
    await rig.browser.signIn(FIRST);
    expect(await isEnrolled(rig.email, FIRST)).toBe(false);
    await ask(rig.browser);
    await answer(rig.browser);
    await shows(rig.browser, { verdict: 'fresh', checkedAt: expect.any(String) });
    expect(await isEnrolled(rig.email, FIRST)).toBe(true);
  });

  test('can have a fresh password checked again, by typing it', async () => {
    const { browser, email } = await startSignedUp(LATER);
    await useElsewhere(email, FIRST);
    expect(await ask(browser)).toMatchObject({ state: 'done', verdict: 'fresh' });
    expect(await ask(browser, { password: SECOND })).toMatchObject({ status: 400, code: 'INVALID_PASSWORD' });
    await ask(browser, { password: FIRST });
    await answer(browser);
    await shows(browser, { verdict: 'reused' });
  });
});

describe('a flag', () => {
  test('stays through a change to the same password, an alias, and a change of address, until a check clears it', async () => {
    const { links, settings } = verifying();
    const { browser, newBrowser, email } = await startFlagged({}, settings);
    const flagged = { verdict: 'reused', action: 'warn', flaggedAt: (await browser.check()).flaggedAt };
    await browser.change(REUSED, REUSED);
    await browser.call('/unalike/cancel', {});
    await newBrowser().signUp(SECOND, aliasOf(email));
    expect(await browser.check()).toMatchObject(flagged);

    const moved = `new.${email}`;
    await browser.call('/change-email', { newEmail: moved });
    await browser.call(links.at(-1));
    await browser.signIn(REUSED, moved);
    expect(await browser.check()).toMatchObject({ ...flagged, state: 'offered' });
    expect([await isEnrolled(email, REUSED), await isEnrolled(moved, REUSED)]).toEqual([false, true]);
    await ask(browser);
    await answer(browser);
    expect(await shows(browser, { verdict: 'fresh' })).not.toHaveProperty('action');
  });

  test('warns during the grace, and then withholds the session, except in an outage', async () => {
    const { browser, site } = await startFlagged({ whenReused: 'require', graceDays: 3 });
    const { flaggedAt, changeBy, action } = await browser.check();
    expect([action, Date.parse(changeBy) - Date.parse(flaggedAt)]).toEqual(['warn', 3 * 86_400_000]);
    expect((await browser.call('/get-session')).user).toBeDefined();
    vi.useFakeTimers({ toFake: ['Date'], now: Date.parse(changeBy) });
    onTestFinished(() => void vi.useRealTimers());
    expect(await browser.call('/get-session')).toMatchObject({ status: 403, code: 'PASSWORD_CHANGE_REQUIRED' });
    site.fault = 'unavailable';
    expect((await browser.call('/get-session')).user).toBeDefined();
  });

  test.each(['block', 'later'])('that requires a change is lifted with no mail read, in the mode %s', async (mode) => {
    const { browser } = await startFlagged({ mode, whenReused: 'require', graceDays: 0 });
    const isIn = async () => (await browser.call('/get-session')).status === 200;
    expect([(await browser.signIn(REUSED)).status, await isIn()]).toEqual([200, false]);
    expect([(await browser.change(REUSED, REUSED)).status, await isIn()]).toEqual([200, false]);
    expect([(await browser.change(SECOND, REUSED)).status, await isIn()]).toEqual([200, true]);
  });

  test('can be ignored', async () => {
    const { browser } = await startFlagged({ whenReused: 'ignore' });
    expect((await browser.check()).action).toBe('ignore');
  });
});

describe('a check that is held for the verification of the address', () => {
  async function startHeld(emailAndPassword = {}) {
    const { links, settings } = verifying({ sendOnSignUp: true });
    const rig = start(LATER, { ...settings, emailAndPassword });
    expect((await rig.browser.signUp(FIRST)).status).toBe(200);
    const state = async () => (await world.sites[0].lastCheck(rig.email, { user: rig.db.user[0].id })).state;
    expect(await state()).toBe('held');
    return { ...rig, links, state };
  }

  test('goes on when the browser that chose the password opens the link, though a scanner came first', async () => {
    const { browser, newBrowser, links, state } = await startHeld();
    const scanner = newBrowser();
    for (const _ of [1, 2]) expect((await scanner.call(links[0])).status).toBe(200);
    await browser.call('/verify-email?token=made-up');
    expect(await state()).toBe('held');
    await browser.call(links[0]);
    expect(await state()).toBe('waiting');
  });

  test('goes on at a login in the browser that opened the link', async () => {
    const { newBrowser, links, state } = await startHeld();
    const phone = newBrowser();
    await phone.call(links[0]);
    await phone.signIn(SECOND);
    expect(await state()).toBe('held');
    await phone.signIn(FIRST);
    expect(await state()).toBe('waiting');
  });

  test("gives a stranger no use of the victim's standing consent, whoever opens the link", async () => {
    const { browser: stranger, newBrowser, links, state, email } = await startHeld({ requireEmailVerification: true });
    await world.sites[1].checkLater(email, ELSEWHERE);
    await answerMails(world.mail, email, {
      action: 'confirm',
      code: (await asking(world.sites[1], email)).code,
      standing: 'yes',
    });
    await reaches(world.sites[1], email, { state: 'done', verdict: 'fresh' });
    const victim = newBrowser();
    expect((await victim.signUp(SECOND)).status).toBe(200);
    expect([...victim.cookies.keys()]).toEqual([...stranger.cookies.keys()]);
    await victim.call(links[0]);
    expect(await state()).toBe('held');
    await stranger.signIn(FIRST);
    await shows(stranger, { state: 'waiting', code: expect.any(String) });
    await stranger.change(REUSED, FIRST);
    await shows(stranger, { state: 'waiting', code: expect.any(String) });

    await victim.signUp(REUSED, aliasOf(email));
    await victim.call(links.at(-1));
    await victim.signIn(REUSED, aliasOf(email));
    await shows(victim, { verdict: 'reused' });
    expect(await stranger.check()).not.toHaveProperty('verdict');
  });

  test('goes on after a mailed code, and a reset by one proves the address', async () => {
    const codes = [];
    const plugins = [
      emailOTP({ sendVerificationOTP: async ({ otp }) => void codes.push(otp), sendVerificationOnSignUp: true }),
    ];
    const { browser, email } = start(LATER, { plugins });
    await browser.signUp(FIRST);
    await browser.call('/email-otp/verify-email', { email, otp: 'wrong' });
    expect((await browser.check()).state).toBe('held');
    await browser.call('/email-otp/verify-email', { email, otp: codes[0] });
    expect((await browser.check()).state).toBe('waiting');
    const other = `other.${email}`;
    await browser.signUp(FIRST, other);
    await browser.call('/email-otp/request-password-reset', { email: other });
    await browser.call('/email-otp/reset-password', { email: other, otp: codes.at(-1), password: SECOND });
    expect(await isEnrolled(other, SECOND)).toBe(true);
  });
});

describe.each(['block', 'later'])('in the mode %s', (mode) => {
  test.each([false, true])(
    'an address that a user only names is not theirs (a scanner opens the link: %s)',
    async (scanned) => {
      const { links, settings } = verifying();
      const { browser, newBrowser, email } = await startSignedUp({ mode }, settings);
      const victim = `victim.${email}`;
      await world.sites[0].enroll(victim, SECOND);
      await browser.call('/change-email', { newEmail: aliasOf(victim) });
      if (scanned) expect((await newBrowser().call(links[0])).status).toBe(200);
      expect((await browser.signIn(FIRST, aliasOf(victim))).status).toBe(200);
      expect((await browser.call('/delete-user', { password: FIRST })).status).toBe(200);
      expect([await isEnrolled(victim, SECOND), await isEnrolled(email, FIRST)]).toEqual([true, false]);
    },
  );

  test('a password that an administrator sets is enrolled, for an address that is proved, with no mail', async () => {
    const { browser, db, email } = await startSignedUp({ mode }, { plugins: [admin()] });
    db.user[0].role = 'admin';
    await browser.call('/admin/set-user-password', { userId: db.user[0].id, newPassword: SECOND });
    expect(await isEnrolled(email, SECOND)).toBe(true);
    for (const emailVerified of [true, false]) {
      const user = { name: 'New', email: `${emailVerified}.${email}`, password: FIRST, data: { emailVerified } };
      expect((await browser.call('/admin/create-user', user)).status).toBe(200);
      expect([await mailCount(user.email.replace('.', '')), await isEnrolled(user.email, FIRST)]).toEqual([
        0,
        emailVerified,
      ]);
    }
  });

  test('a reset by phone, and logins by phone and by username, are followed', async () => {
    const codes = [];
    const plugins = [username(), phoneNumber({ sendPasswordResetOTP: ({ code }) => void codes.push(code) })];
    const { browser, db, email } = await startSignedUp({ mode }, { plugins });
    const phone = { phoneNumber: '+15550100' };
    Object.assign(db.user[0], phone, { username: 'ada', phoneNumberVerified: true });
    await browser.call('/phone-number/request-password-reset', phone);
    await browser.call('/phone-number/reset-password', { ...phone, otp: codes[0], newPassword: SECOND });
    expect(await isEnrolled(email, SECOND)).toBe(true);
    for (const [way, name] of Object.entries({ username: { username: 'ada' }, 'phone-number': phone })) {
      db.account[0].password = `0:password by ${way}`;
      await browser.call(`/sign-in/${way}`, { ...name, password: `password by ${way}` });
      expect(await isEnrolled(email, `password by ${way}`), way).toBe(true);
    }
  });
});

test('a doubt about an address outlasts the password that is unlinked and set again', async () => {
  const { links, settings } = verifying({ sendOnSignUp: true });
  const { auth, browser, newBrowser, db, email, settled } = start(LATER, settings);
  await browser.signUp(FIRST);
  await newBrowser().call(links[0]);
  db.account.push({ id: 'other', userId: db.user[0].id, providerId: 'google', accountId: '7' });
  expect((await browser.call('/unlink-account', { accountId: db.account[0].id })).status).toBe(200);
  await settled(await auth.api.setPassword({ body: { newPassword: SECOND }, headers: browser.headers() }));
  expect([(await browser.check()).state, await isEnrolled(email, SECOND)]).toEqual(['waiting', false]);
});

describe('a set is removed', () => {
  test('when its password is unlinked', async () => {
    const { browser, db, email } = await startSignedUp();
    db.account.push({ id: 'other', userId: db.user[0].id, providerId: 'google', accountId: '7' });
    expect((await browser.call('/unlink-account', { accountId: db.account[0].id })).status).toBe(200);
    expect(await isEnrolled(email, FIRST)).toBe(false);
  });

  test('when an OAuth login changes the address', async () => {
    const user = { id: '7', name: 'Ada', email: 'ada@new.test', emailVerified: true };
    const getUserInfo = async () => ({ user, data: { sub: '7' } });
    const google = { clientId: 'id', clientSecret: 'secret', overrideUserInfoOnSignIn: true, getUserInfo };
    const { auth, browser, db, email } = await startSignedUp({}, { socialProviders: { google } });
    db.account.push({ id: 'other', userId: db.user[0].id, providerId: 'google', accountId: '7' });
    (await auth.$context).socialProviders[0].validateAuthorizationCode = async () => ({ accessToken: 'token' });
    const { url } = await browser.call('/sign-in/social', { provider: 'google', callbackURL: '/' });
    await browser.call(`/callback/google?code=code&state=${new URL(url).searchParams.get('state')}`);
    await browser.signIn(FIRST, user.email);
    expect([await isEnrolled(email, FIRST), await isEnrolled(user.email, FIRST)]).toEqual([false, true]);
  });

  test.each(['table', 'cache'])('after an outage, by another process that finds it in the %s', async (place) => {
    const settings = {
      ...verifying().settings,
      ...(place === 'cache' && { secondaryStorage: newCache().secondaryStorage }),
    };
    const { browser, site, problems, db, email } = await startSignedUp(LATER, settings);
    site.fault = 'closed';
    expect((await browser.call('/delete-user', { password: FIRST })).status).toBe(200);
    expect([problems, await isEnrolled(email, FIRST)]).toEqual([[{ step: 'remove', reason: 'closed', email }], true]);
    const next = start(LATER, { ...settings, tables: db });
    await next.browser.call('/get-session');
    expect([await isEnrolled(email, FIRST), db.verification]).toEqual([false, []]);
  });
});

describe('with a cache in place of the verification table, a flush', () => {
  test('loses no doubt about an address', async () => {
    const [{ links, settings }, { cache, secondaryStorage }] = [verifying({ sendOnSignUp: true }), newCache()];
    const { browser, newBrowser, email } = start(LATER, { ...settings, secondaryStorage });
    await world.sites[0].enroll(email, SECOND);
    await browser.signUp(FIRST, aliasOf(email));
    await newBrowser().call(links[0]);
    cache.clear();
    await browser.signIn(FIRST, aliasOf(email));
    await shows(browser, { state: 'waiting', code: expect.any(String) });
    expect((await browser.call('/delete-user', { password: FIRST })).status).toBe(200);
    expect(await isEnrolled(email, SECOND)).toBe(true);
  });

  test('loses no removal that this process owes', async () => {
    const { cache, secondaryStorage } = newCache();
    const { browser, site, email } = await startSignedUp(LATER, { ...verifying().settings, secondaryStorage });
    site.fault = 'unavailable';
    await browser.call('/delete-user', { password: FIRST });
    cache.clear();
    site.fault = undefined;
    await browser.call('/get-session');
    expect(await isEnrolled(email, FIRST)).toBe(false);
  });
});

test('the page after a login waits for its offer, though the login does not', async () => {
  const rig = await startSignedUp();
  let finish;
  const hashed = new Promise((resolve) => (finish = resolve));
  rig.site.loggedIn = (...args) => hashed.then(() => world.sites[0].loggedIn(...args));
  expect((await rig.browser.hurriedCall('/sign-in/email', { email: rig.email, password: FIRST })).status).toBe(200);
  const page = rig.browser.hurriedCall('/unalike/check');
  setTimeout(finish, 50);
  expect((await page).state).toBe('offered');
});

test('a site that hangs holds up one request for a short while, and the checks go on when it wakes', async () => {
  const { browser, newBrowser, site, email } = start(LATER);
  const timers = vi.spyOn(globalThis, 'setTimeout');
  onTestFinished(() => timers.mockRestore());
  const waits = () => timers.mock.calls.filter(([action]) => action.name === 'giveUp').map(([, ms]) => ms);
  let wake;
  site.fault = new Promise((resolve) => (wake = resolve));
  const form = { name: 'Ada', email, password: FIRST };
  expect((await browser.hurriedCall('/sign-up/email', form)).status).toBe(200);
  expect((await newBrowser().hurriedCall('/sign-up/email', { ...form, email: `other.${email}` })).status).toBe(200);
  expect(await browser.hurriedCall('/unalike/check')).toMatchObject({
    status: 503,
    code: 'PASSWORD_CHECK_UNAVAILABLE',
  });
  expect((await newBrowser().hurriedCall('/sign-in/email', form)).status).toBe(200);
  expect(waits()).toEqual([2000, 50, 50]);
  wake();
  await shows(browser, { state: 'waiting' });
});

test("release 2's users keep their flags, proofs and waiting checks, and a stranger of that time stays one", async () => {
  const [site] = world.sites;
  const [byLink, byMail, waiting, stranger] = earlier.db.user.map(({ email }) => email);
  for (const email of [byLink, byMail, waiting]) {
    // As release 2's plugin called the site.
    await useElsewhere(email, FIRST);
    await site.checkLater(email, FIRST, { address: email === byLink ? 'verified' : 'unverified' });
    const { code } = await asking(site, email);
    if (email === waiting) continue;
    await answerMails(world.mail, email, { action: 'confirm', code });
    await reaches(site, email, { state: 'done', verdict: 'reused' });
  }
  const revive = (key, value) => (key.endsWith('At') ? new Date(value) : value);
  const rig = start(LATER, { ...verifying().settings, tables: JSON.parse(JSON.stringify(earlier.db), revive) });
  /** A session from before the upgrade: the site hears of no login. */
  async function sessionOf(email) {
    const browser = rig.newBrowser();
    rig.site.fault = 'unavailable';
    await browser.signIn(FIRST, email);
    rig.site.fault = undefined;
    return browser;
  }

  expect((await (await sessionOf(stranger)).call('/delete-user', {})).status).toBe(200);
  expect(await isEnrolled(byLink, FIRST)).toBe(true);
  const late = await sessionOf(waiting);
  await answer(late);
  await shows(late, { verdict: 'reused' });
  for (const email of [byLink, byMail, waiting]) {
    const browser = await sessionOf(email);
    const { flaggedAt } = await shows(browser, { state: 'done', verdict: 'reused' });
    await browser.signIn(FIRST, email);
    expect(await browser.check()).toMatchObject({ state: 'offered', verdict: 'reused', flaggedAt });
    expect((await site.lastCheck(email)).state).toBe('none');
  }
});
