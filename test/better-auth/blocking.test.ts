import { createAuthMiddleware } from 'better-auth/api';
import { captcha } from 'better-auth/plugins';
import { emailOTP } from 'better-auth/plugins/email-otp';
import { describe, expect, test, vi } from 'vitest';
import { postToLink, waitForMails } from '../../cluster/local/mail-reader.js';
import { unalike } from '../../integrations/better-auth/index.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import {
  aliasOf,
  answer,
  FIRST,
  isEnrolled,
  REUSED,
  SECOND,
  shows,
  start,
  startSignedUp,
  useElsewhere,
  world,
} from './shop-rig.js';

const COOKIE = 'better-auth.unalike_consent';

/** Changes what the real consents say, for endings that would take minutes or a dead member. */
function bendConsents(site, change) {
  site.resumeConsent = async (handle) => {
    const { code, mailto, status, check } = await world.sites[0].resumeConsent(handle);
    return { handle, code, mailto, status, check, ...change };
  };
}
const UNKNOWN = { check: async () => ({ verdict: 'unknown' }) };

describe('sign-up', () => {
  test('asks once for consent, refuses a reused password, and enrols the next under the same consent', async () => {
    const { browser, site, db, email, grant } = start();
    await useElsewhere(email);
    const asked = await browser.signUp(REUSED);
    const { code, handle, mailto } = site.consents[0];
    expect(asked).toMatchObject({ status: 428, consent: { code, mailto, state: 'pending', needed: 2 } });
    expect(JSON.stringify([asked, ...browser.cookies])).not.toContain(handle);
    expect((await browser.signUp(REUSED)).consent.code).toBe(code);

    await grant();
    expect(await browser.signUp(REUSED)).toMatchObject({ status: 400, code: 'PASSWORD_REUSED' });
    expect(db.user).toEqual([]);
    expect(await browser.signUp(FIRST, email.toUpperCase())).toMatchObject({ status: 200, user: { email } });
    expect([site.consents.length, browser.cookies.has(COOKIE)]).toEqual([1, false]);
    expect(await isEnrolled(email, FIRST)).toBe(true);
  });

  test("does not let one account's consent, another browser's or a forged cookie stand in", async () => {
    const { browser, newBrowser, site, grant } = start();
    await browser.signUp(FIRST);
    await grant();
    const forger = newBrowser();
    forger.cookies.set(
      COOKIE,
      browser.cookies.get(COOKIE).replace(/.$/, (last) => (last === '0' ? '1' : '0')),
    );
    expect((await forger.signUp(FIRST)).status).toBe(428);
    expect((await newBrowser().signUp(FIRST)).status).toBe(428);
    expect((await browser.signUp(FIRST, 'grace@example.test')).status).toBe(428);
    expect(site.consents).toHaveLength(4);
  });

  test.each([
    ['has expired', { status: async () => ({ state: 'expired' }) }],
    ['is spent', { check: () => Promise.reject(new UnalikeError('budget-spent', 'Spent.')) }],
    ['expires meanwhile', { check: () => Promise.reject(new UnalikeError('consent-expired', 'Over.')) }],
  ])('asks anew, and lets nothing through, under a consent that %s', async (_name, ending) => {
    const { browser, site, confirmed } = start();
    bendConsents(site, ending);
    expect((await confirmed(() => browser.signUp(FIRST))).status).toBe(428);
    expect(site.consents).toHaveLength(2);
  });

  test('stops at a denial', async () => {
    const { browser, site, db } = start();
    await browser.signUp(FIRST);
    for (const { link } of await waitForMails(world.mail, site.consents[0], 2))
      await postToLink(link, { action: 'deny' });
    expect(await browser.signUp(FIRST)).toMatchObject({ status: 403, code: 'CONSENT_DENIED' });
    expect([db.user, browser.cookies.has(COOKIE)]).toEqual([[], false]);
  });

  test('sends no mail for a request that Better Auth refuses anyway', async () => {
    const { newBrowser, site } = await startSignedUp();
    const browser = newBrowser();
    const replies = [
      await browser.signUp('short', 'grace@example.test'),
      await browser.signUp('long'.repeat(100), 'grace@example.test'),
      await browser.signUp(SECOND, 'no address'),
      await browser.call('/sign-up/email', { name: 'Grace', email: { a: 1 }, password: [] }),
      await browser.signUp(SECOND),
    ];
    expect(replies.map(({ status }) => status)).toEqual([400, 400, 400, 400, 422]);
    const closed = start({}, { emailAndPassword: { disableSignUp: true } });
    expect((await closed.browser.signUp(FIRST)).status).toBe(400);
    expect([...site.consents, ...closed.site.consents]).toEqual([]);
  });

  test('with a taken address looks like any other where Better Auth hides that, and enrols nothing', async () => {
    const { newBrowser, confirmed, email } = await startSignedUp({}, { emailAndPassword: { autoSignIn: false } });
    const browser = newBrowser();
    expect((await confirmed(() => browser.signUp(SECOND))).status).toBe(200);
    expect(await isEnrolled(email, FIRST)).toBe(true);
  });

  test('by server code that passes no cookie keeps to one consent, which another password cannot use', async () => {
    const { auth, site, db, email, grant } = start();
    await useElsewhere(email);
    const signUp = (password) =>
      auth.api.signUpEmail({ body: { name: 'Ada', email, password } }).then(
        () => 'accepted',
        (error) => error.body.code,
      );
    for (let round = 0; round < 3; round++) expect(await signUp(REUSED)).toBe('CONSENT_REQUIRED');
    expect(site.consents).toHaveLength(1);
    await grant();
    expect([await signUp(REUSED), await signUp(FIRST)]).toEqual(['PASSWORD_REUSED', 'CONSENT_REQUIRED']);
    await grant();
    expect(await signUp(FIRST)).toBe('accepted');
    expect(db.verification).toEqual([]);
  });

  test('asks nobody while its database transaction is open', async () => {
    const events = [];
    const spy = {
      id: 'spy',
      init({ adapter }) {
        const { transaction } = adapter;
        adapter.transaction = (work) => transaction((inside) => events.push([...site.calls]) && work(inside));
      },
    };
    const { browser, site } = start({}, { earlier: [spy] });
    await browser.signUp(FIRST);
    expect(events).toEqual([site.calls]);
    expect(site.calls).toContain('requestConsent');
  });

  test('succeeds though the database fails once the user exists', async () => {
    const { auth, browser, confirmed, db, logged } = start();
    const { internalAdapter } = await auth.$context;
    internalAdapter.findCredentialAccount = () => Promise.reject(new Error('The connection broke.'));
    expect((await confirmed(() => browser.signUp(FIRST))).status).toBe(200);
    expect(db.user).toHaveLength(1);
    expect(logged).toEqual(['Unalike failed in the step "enroll".']);
  });

  test('needs one captcha, which then serves for that address and browser alone', async () => {
    const seen = new Set();
    const validateRequest = ({ request }) => seen.size < seen.add(request.headers.get('x-captcha-response')).size;
    const plugins = [captcha({ provider: 'vercel-botid', checkBotId: async () => ({}), validateRequest })];
    const { newBrowser, grant } = start({}, { plugins });
    const [browser, other] = [1, 2].map(() => newBrowser({ 'x-captcha-response': 'solved once' }));
    expect((await browser.signUp(FIRST)).status).toBe(428);
    await grant();
    const refused = [other.signUp(FIRST), browser.signUp(FIRST, 'grace@example.test'), browser.signIn(FIRST)];
    for (const reply of await Promise.all(refused)) expect(reply.code).toBe('VERIFICATION_FAILED');
    expect((await browser.signUp(FIRST)).status).toBe(200);
  });

  test('lets its page poll and resend', async () => {
    const { browser, site, grant } = start();
    expect(await browser.call('/unalike/consent')).toMatchObject({ status: 404, code: 'NO_CONSENT' });
    const { code } = (await browser.signUp(FIRST)).consent;
    expect((await browser.call('/unalike/resend', {})).status).toBe(200);
    expect((await browser.call('/unalike/resend', {})).status).toBe(429);
    await grant();
    expect(await browser.call('/unalike/consent')).toMatchObject({ status: 200, state: 'granted', code });
    site.fault = 'unavailable';
    expect((await browser.call('/unalike/consent')).status).toBe(503);
  });
});

describe.each(['block', 'later'])('in the mode %s, with before-hooks that return a context', (mode) => {
  test('the final body is checked, and logins are still seen', async () => {
    const rewrite = (change) =>
      createAuthMiddleware(
        async (ctx) => ctx.body && { context: { ...ctx, body: { ...ctx.body, ...change(ctx.body) } } },
      );
    const before = rewrite(({ email }) => (email ? { email: email.replace('+shop', '') } : {}));
    const other = (id) => ({
      id,
      hooks: {
        before: [
          { matcher: () => true, handler: createAuthMiddleware(async ({ context }) => ({ context: { context } })) },
        ],
      },
    });
    const { browser, email, confirmed, site } = start(
      { mode },
      { hooks: { before }, earlier: [other('first')], plugins: [other('last')] },
    );
    await useElsewhere(email);
    if (mode === 'later') {
      await browser.signUp(REUSED, aliasOf(email));
      await answer(browser);
      await shows(browser, { verdict: 'reused' });
    } else {
      expect((await confirmed(() => browser.signUp(REUSED, aliasOf(email)))).code).toBe('PASSWORD_REUSED');
      expect((await browser.signUp(FIRST, aliasOf(email))).user.email).toBe(email);
      expect(site.consents).toHaveLength(1);
    }
    await browser.signIn(mode === 'later' ? REUSED : FIRST, aliasOf(email));
    expect((await browser.check()).state).toBe('offered');
  });
});

describe('a password that cannot be checked', () => {
  test('is let through and reported in an outage, and checked later', async () => {
    const { browser, site, problems, email } = start();
    await useElsewhere(email);
    site.requestConsent = () => Promise.reject(new UnalikeError('unavailable', 'As the test asked.'));
    expect((await browser.signUp(REUSED)).status).toBe(200);
    expect(problems).toEqual([{ step: 'check', reason: 'unavailable', email }]);
    await answer(browser);
    await shows(browser, { verdict: 'reused' });
  });

  test('is offered a check at the next login, if the site could not even store one', async () => {
    const { browser, site } = start();
    site.fault = 'unavailable';
    expect((await browser.signUp(FIRST)).status).toBe(200);
    site.fault = undefined;
    await browser.signIn(FIRST);
    expect((await browser.check()).state).toBe('offered');
  });

  test('is never let through by asking until the rate limit is reached', async () => {
    const { browser, site, db } = start();
    site.fault = 'rate-limited';
    expect(await browser.signUp(REUSED)).toMatchObject({ status: 429, code: 'TOO_MANY_REQUESTS' });
    expect(db.user).toEqual([]);
  });

  test('is logged without the address by default, and offered another check', async () => {
    const { browser, confirmed, logged, site } = start({ onProblem: undefined });
    bendConsents(site, UNKNOWN);
    expect((await confirmed(() => browser.signUp(FIRST))).status).toBe(200);
    expect(logged).toEqual(['Unalike could not finish the step "check": unknown.']);
    expect((await browser.check()).state).toBe('offered');
  });

  test('is refused if the site so chooses, whatever its callback does', async () => {
    const onProblem = () => Promise.reject(new Error('Broken.'));
    const { browser, confirmed, site, db } = start({ whenUnchecked: 'refuse', onProblem });
    bendConsents(site, UNKNOWN);
    expect(await confirmed(() => browser.signUp(FIRST))).toMatchObject({
      status: 503,
      code: 'PASSWORD_CHECK_UNAVAILABLE',
    });
    expect((await browser.signUp(FIRST)).status).toBe(428);
    site.fault = 'unavailable';
    expect((await browser.signUp(FIRST, 'grace@example.test')).status).toBe(503);
    expect(db.user).toEqual([]);
  });
});

describe('a change of password', () => {
  test('is checked, and enrolled only once it is made', async () => {
    const { browser, confirmed, email } = await startSignedUp();
    await useElsewhere(email);
    expect((await confirmed(() => browser.change(REUSED, FIRST))).code).toBe('PASSWORD_REUSED');
    expect(await isEnrolled(email, FIRST)).toBe(true);
    expect((await browser.change(SECOND, FIRST)).status).toBe(200);
    expect(await isEnrolled(email, SECOND)).toBe(true);
  });

  test('causes no mail and no check without a session and the current password, even under a granted consent', async () => {
    const { browser, newBrowser, site, grant } = await startSignedUp();
    expect((await newBrowser().change(SECOND, FIRST)).status).toBe(401);
    expect((await browser.change(SECOND, 'a wrong guess')).code).toBe('INVALID_PASSWORD');
    expect(site.consents).toEqual([]);
    await browser.change(SECOND, FIRST);
    await grant();
    site.calls.length = 0;
    expect((await browser.change(REUSED, 'a wrong guess')).code).toBe('INVALID_PASSWORD');
    expect(site.calls).toEqual([]);
  });

  test('by setPassword is checked too', async () => {
    const { auth, browser, db, site, email, grant } = await startSignedUp();
    await useElsewhere(email);
    const set = (newPassword) =>
      auth.api.setPassword({ body: { newPassword }, headers: browser.headers(), asResponse: true });
    expect((await set(SECOND)).status).toBe(400);
    expect(site.consents).toEqual([]);
    db.account.length = 0;
    const asked = await set(SECOND);
    expect(asked.status).toBe(428);
    browser.cookies.set(COOKIE, /=([^;]*)/.exec(asked.headers.getSetCookie()[0])[1]);
    await grant();
    expect([(await set(REUSED)).status, (await set(SECOND)).status]).toEqual([400, 200]);
    expect(await isEnrolled(email, SECOND)).toBe(true);
  });
});

describe('a reset', () => {
  test('needs a good token, which lasts through the consent and a refusal', async () => {
    const { newBrowser, confirmed, site, resetTokens, db, email } = await startSignedUp();
    await useElsewhere(email);
    const browser = newBrowser();
    const reset = (newPassword, token) => browser.call('/reset-password', { newPassword, token });
    await browser.call('/request-password-reset', { email });
    db.verification.at(-1).expiresAt = new Date(0);
    for (const token of ['made-up', resetTokens[0]]) expect((await reset(SECOND, token)).code).toBe('INVALID_TOKEN');
    expect(site.consents).toEqual([]);

    await browser.call('/request-password-reset', { email });
    expect((await confirmed(() => reset(REUSED, resetTokens[1]))).code).toBe('PASSWORD_REUSED');
    expect((await browser.call(`/reset-password?token=${resetTokens[1]}`, { newPassword: SECOND })).status).toBe(200);
    expect(await isEnrolled(email, SECOND)).toBe(true);
  });

  test('by a mailed one-time password works alike', async () => {
    const sent = [];
    const plugins = [emailOTP({ sendVerificationOTP: async ({ otp }) => void sent.push(otp) })];
    const { newBrowser, confirmed, site, email } = await startSignedUp({}, { plugins });
    await useElsewhere(email);
    const browser = newBrowser();
    const reset = (password, otp) => browser.call('/email-otp/reset-password', { email, password, otp });
    await browser.call('/email-otp/request-password-reset', { email });
    expect((await reset(SECOND, 'wrong')).code).toBe('INVALID_OTP');
    expect(site.consents).toEqual([]);
    expect((await confirmed(() => reset(REUSED, sent[0]))).code).toBe('PASSWORD_REUSED');
    expect((await reset(SECOND, sent[0])).status).toBe(200);
    expect(await isEnrolled(email, SECOND)).toBe(true);
  });
});

test('a login with a honey password fails like any other, and tells the site', async () => {
  const onHoneyLogin = vi.fn();
  const { newBrowser, db, site, email } = await startSignedUp({ onHoneyLogin });
  const typo = await newBrowser().signIn(SECOND);
  expect([site.calls.at(-1), onHoneyLogin.mock.calls]).toEqual(['isHoney', []]);
  // Only someone who has cracked the store knows a honey password, so this one reply is made up.
  site.isHoney = async () => true;
  expect(await newBrowser().signIn(SECOND)).toEqual(typo);
  expect(onHoneyLogin.mock.calls).toEqual([[{ userId: db.user[0].id, email }]]);
});

test('wrong options are named', () => {
  const [site] = world.sites;
  expect(() => unalike({ site: Promise.resolve(site) })).toThrow('await openSite');
  expect(() => unalike({ site, whenUnchecked: 'deny' })).toThrow("'allow' or 'refuse'");
  expect(() => unalike({ site, mode: 'soon' })).toThrow("'block' or 'later'");
  expect(() => unalike({ site, mode: 'later', whenUnchecked: 'refuse' })).toThrow('refuses no password');
  expect(() => unalike({ site, whenReused: 'lock' })).toThrow("'ignore', 'warn' or 'require'");
  expect(() => unalike({ site, graceDays: '7' })).toThrow('graceDays');
});
