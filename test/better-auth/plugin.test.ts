import { captcha } from 'better-auth/plugins';
import { emailOTP } from 'better-auth/plugins/email-otp';
import { describe, expect, test, vi } from 'vitest';
import { unalike } from '../../integrations/better-auth/index.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { EMAIL } from './auth-rig.js';
import {
  COOKIE,
  FIRST,
  HONEY,
  mockSite,
  PATIENCE,
  REUSED,
  SECOND,
  start,
  startSignedUp,
  UNKNOWN,
} from './mock-site.js';

describe('sign-up', () => {
  test('asks once for consent, refuses a reused password, and enrols the next under the same consent', async () => {
    const { browser, site, db } = start();
    const asked = await browser.signUp(REUSED);
    expect(asked).toMatchObject({
      status: 428,
      consent: { code: '204719', state: 'pending', needed: 2, mailto: expect.any(String) },
    });
    expect(JSON.stringify([asked, ...browser.cookies])).not.toContain('handle-');
    expect(await browser.signUp(REUSED)).toEqual(asked);
    expect(site.checked).toEqual([]);

    site.consents[0].state = 'granted';
    expect(await browser.signUp(REUSED)).toMatchObject({ status: 400, code: 'PASSWORD_REUSED' });
    expect([...db.user, ...site.enrolled]).toEqual([]);
    expect(await browser.signUp(FIRST, 'Ada@Example.test')).toMatchObject({ status: 200, user: { email: EMAIL } });
    expect(site.consents).toHaveLength(1);
    expect(site.checked).toHaveLength(2);
    expect([...site.enrolled]).toEqual([[EMAIL, FIRST]]);
    expect(browser.cookies.has(COOKIE)).toBe(false);
  });

  test("does not let one account's consent, another browser's or a forged cookie stand in", async () => {
    const { browser, newBrowser, site } = start();
    await browser.signUp(FIRST);
    site.consents[0].state = 'granted';
    const forger = newBrowser();
    forger.cookies.set(
      COOKIE,
      browser.cookies.get(COOKIE).replace(/.$/, (last) => (last === '0' ? '1' : '0')),
    );
    expect((await forger.signUp(FIRST)).status).toBe(428);
    expect((await newBrowser().signUp(FIRST)).status).toBe(428);
    expect((await browser.signUp(FIRST, 'grace@example.test')).status).toBe(428);
    expect(site.consents.map(({ email }) => email)).toEqual([EMAIL, EMAIL, EMAIL, 'grace@example.test']);
    expect(site.checked).toEqual([]);
  });

  test.each([
    { state: 'expired' },
    { state: 'granted', failure: 'budget-spent' },
    { state: 'granted', failure: 'consent-expired' },
  ])('asks anew, and lets nothing through, under a consent that is %j', async (ended) => {
    const { browser, site } = start();
    await browser.signUp(REUSED);
    Object.assign(site.consents[0], ended);
    expect((await browser.signUp(REUSED)).status).toBe(428);
    expect(site.consents).toHaveLength(2);
  });

  test('stops at a denial, after which the user may start again', async () => {
    const { browser, site } = start();
    await browser.signUp(FIRST);
    site.consents[0].state = 'denied';
    expect(await browser.signUp(FIRST)).toMatchObject({ status: 403, code: 'CONSENT_DENIED' });
    expect((await browser.signUp(FIRST)).status).toBe(428);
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
    const { newBrowser, confirmed, site } = await startSignedUp({}, { emailAndPassword: { autoSignIn: false } });
    const browser = newBrowser();
    expect((await confirmed(() => browser.signUp(SECOND))).status).toBe(200);
    expect(site.enrolled.get(EMAIL)).toBe(FIRST);
  });

  test('by server code that passes no cookie keeps to one consent, which another password cannot use', async () => {
    const { auth, site, db } = start();
    const signUp = (password) =>
      auth.api.signUpEmail({ body: { name: 'Ada', email: EMAIL, password } }).then(
        () => 'accepted',
        (error) => error.body.code,
      );
    for (let round = 0; round < 12; round++) expect(await signUp(REUSED)).toBe('CONSENT_REQUIRED');
    expect(site.consents).toHaveLength(1);
    site.consents[0].state = 'granted';
    expect([await signUp(REUSED), await signUp(FIRST)]).toEqual(['PASSWORD_REUSED', 'CONSENT_REQUIRED']);
    site.consents[1].state = 'granted';
    expect(await signUp(FIRST)).toBe('accepted');
    expect(db.verification.filter(({ identifier }) => identifier.startsWith('unalike-consent'))).toEqual([]);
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
    const { newBrowser, site } = start({}, { plugins });
    const [browser, other] = [1, 2].map(() => newBrowser({ 'x-captcha-response': 'solved once' }));
    expect((await browser.signUp(FIRST)).status).toBe(428);
    site.consents[0].state = 'granted';
    const refused = [other.signUp(FIRST), browser.signUp(FIRST, 'grace@example.test'), browser.signIn(FIRST)];
    for (const reply of await Promise.all(refused)) expect(reply.code).toBe('VERIFICATION_FAILED');
    expect([(await browser.signUp(REUSED)).code, (await browser.signUp(FIRST)).status]).toEqual([
      'PASSWORD_REUSED',
      200,
    ]);
  });

  test('lets its page poll and resend', async () => {
    const { browser, site } = start();
    expect(await browser.call('/unalike/consent')).toMatchObject({ status: 404, code: 'NO_CONSENT' });
    await browser.signUp(FIRST);
    expect((await browser.call('/unalike/resend', {})).status).toBe(200);
    expect((await browser.call('/unalike/resend', {})).status).toBe(429);
    site.consents[0].state = 'granted';
    expect(await browser.call('/unalike/consent')).toMatchObject({ status: 200, state: 'granted', code: '204719' });
    site.failure = 'unavailable';
    expect((await browser.call('/unalike/consent')).status).toBe(503);
  });
});

describe('a password that cannot be checked', () => {
  test('is let through and reported in an outage, and not enrolled, since nobody has proved the address', async () => {
    const { browser, site, problems, settled } = start();
    site.requestConsent = () => Promise.reject(new UnalikeError('unavailable', 'As the test asked.'));
    expect((await settled(() => browser.signUp(FIRST))).status).toBe(200);
    expect(problems).toEqual([{ step: 'check', reason: 'unavailable', email: EMAIL }]);
    expect([...site.enrolled]).toEqual([]);
  });

  test('is never let through by asking until the rate limit is reached', async () => {
    const { browser, site, db } = start();
    site.failure = 'rate-limited';
    expect(await browser.signUp(REUSED)).toMatchObject({ status: 429, code: 'TOO_MANY_REQUESTS' });
    expect(db.user).toEqual([]);
  });

  test('is logged without the address by default', async () => {
    const { browser, confirmed, logged } = start({ onProblem: undefined });
    expect((await confirmed(() => browser.signUp(UNKNOWN))).status).toBe(200);
    expect(logged).toEqual(['Unalike could not finish the step "check": unknown.']);
  });

  test('is refused if the site so chooses, whatever its callback does', async () => {
    const onProblem = () => Promise.reject(new Error('Broken.'));
    const { browser, confirmed, site, db } = start({ whenUnchecked: 'refuse', onProblem });
    expect(await confirmed(() => browser.signUp(UNKNOWN))).toMatchObject({
      status: 503,
      code: 'PASSWORD_CHECK_UNAVAILABLE',
    });
    expect((await browser.signUp(UNKNOWN)).status).toBe(428);
    site.failure = 'unavailable';
    expect((await browser.signUp(FIRST)).status).toBe(503);
    expect(db.user).toEqual([]);
  });
});

describe('a change of password', () => {
  const change = (browser, newPassword, currentPassword = FIRST) =>
    browser.call('/change-password', { newPassword, currentPassword });

  test('is checked, and enrolled only once it is made', async () => {
    const { browser, confirmed, site } = await startSignedUp();
    expect((await confirmed(() => change(browser, REUSED))).code).toBe('PASSWORD_REUSED');
    expect(site.enrolled.get(EMAIL)).toBe(FIRST);
    expect((await change(browser, SECOND)).status).toBe(200);
    expect(site.enrolled.get(EMAIL)).toBe(SECOND);
  });

  test('causes no mail and no check without a session and the current password, even under a granted consent', async () => {
    const { browser, newBrowser, site } = await startSignedUp();
    expect((await change(newBrowser(), SECOND)).status).toBe(401);
    expect((await change(browser, SECOND, 'a wrong guess')).code).toBe('INVALID_PASSWORD');
    expect(site.consents).toEqual([]);
    await change(browser, SECOND);
    site.consents[0].state = 'granted';
    expect((await change(browser, REUSED, 'a wrong guess')).code).toBe('INVALID_PASSWORD');
    expect(site.checked).toEqual([]);
    expect(site.enrolled.get(EMAIL)).toBe(FIRST);
  });

  test('by setPassword is checked too', async () => {
    const { auth, browser, db, site } = await startSignedUp();
    const set = (newPassword) =>
      auth.api.setPassword({ body: { newPassword }, headers: browser.headers(), asResponse: true });
    expect((await set(SECOND)).status).toBe(400);
    expect(site.consents).toEqual([]);
    db.account.length = 0;
    const asked = await set(SECOND);
    expect(asked.status).toBe(428);
    browser.cookies.set(COOKIE, /=([^;]*)/.exec(asked.headers.getSetCookie()[0])[1]);
    site.consents[0].state = 'granted';
    expect([(await set(REUSED)).status, (await set(SECOND)).status]).toEqual([400, 200]);
    expect(site.enrolled.get(EMAIL)).toBe(SECOND);
  });
});

describe('a reset', () => {
  test('needs a good token, which lasts through the consent and a refusal', async () => {
    const { newBrowser, confirmed, site, resetTokens, db } = await startSignedUp();
    const browser = newBrowser();
    const reset = (newPassword, token) => browser.call('/reset-password', { newPassword, token });
    await browser.call('/request-password-reset', { email: EMAIL });
    db.verification.at(-1).expiresAt = new Date(0);
    for (const token of ['made-up', resetTokens[0]]) expect((await reset(SECOND, token)).code).toBe('INVALID_TOKEN');
    expect(site.consents).toEqual([]);

    await browser.call('/request-password-reset', { email: EMAIL });
    expect((await confirmed(() => reset(REUSED, resetTokens[1]))).code).toBe('PASSWORD_REUSED');
    expect((await browser.call(`/reset-password?token=${resetTokens[1]}`, { newPassword: SECOND })).status).toBe(200);
    expect(site.enrolled.get(EMAIL)).toBe(SECOND);
  });

  test('by a mailed one-time password works alike', async () => {
    const sent = [];
    const plugins = [emailOTP({ sendVerificationOTP: async ({ otp }) => void sent.push(otp) })];
    const { newBrowser, confirmed, site } = await startSignedUp({}, { plugins });
    const browser = newBrowser();
    const reset = (password, otp) => browser.call('/email-otp/reset-password', { email: EMAIL, password, otp });
    await browser.call('/email-otp/request-password-reset', { email: EMAIL });
    expect((await reset(SECOND, 'wrong')).code).toBe('INVALID_OTP');
    expect(site.consents).toEqual([]);
    expect((await confirmed(() => reset(REUSED, sent[0]))).code).toBe('PASSWORD_REUSED');
    expect((await reset(SECOND, sent[0])).status).toBe(200);
    expect(site.enrolled.get(EMAIL)).toBe(SECOND);
  });
});

describe('a login', () => {
  test('enrols a right password, and does not wait for that', async () => {
    const { newBrowser, site } = await startSignedUp();
    site.enroll = vi.fn(() => new Promise(() => {}));
    expect((await newBrowser().signIn(SECOND)).status).toBe(401);
    expect((await newBrowser().signIn(FIRST, 'ADA@example.test')).status).toBe(200);
    await vi.waitFor(() => expect(site.enroll.mock.calls).toEqual([[EMAIL, FIRST]]), PATIENCE);
    expect(site.consents).toEqual([]);
  });

  test('with a honey password fails like any other, and tells the site', async () => {
    const onHoneyLogin = vi.fn();
    const { newBrowser, db } = await startSignedUp({ onHoneyLogin });
    expect(await newBrowser().signIn(SECOND)).toEqual(await newBrowser().signIn(HONEY));
    await vi.waitFor(
      () => expect(onHoneyLogin.mock.calls).toEqual([[{ userId: db.user[0].id, email: EMAIL }]]),
      PATIENCE,
    );
  });
});

describe('an address is removed', () => {
  test('when its user is deleted', async () => {
    const { browser, site } = await startSignedUp({}, { user: { deleteUser: { enabled: true } } });
    expect((await browser.call('/delete-user', { password: FIRST })).status).toBe(200);
    expect([...site.enrolled]).toEqual([]);
  });

  test.each([true, false])('when its user moves to another (at once: %s)', async (updateEmailWithoutVerification) => {
    const tokens = [];
    const { browser, site, settled } = await startSignedUp(
      {},
      {
        user: { changeEmail: { enabled: true, updateEmailWithoutVerification } },
        emailVerification: { sendVerificationEmail: async ({ token }) => void tokens.push(token) },
      },
    );
    await browser.call('/change-email', { newEmail: 'ada@new.test' });
    expect(site.enrolled.has(EMAIL)).toBe(!updateEmailWithoutVerification);
    expect((await browser.call(`/verify-email?token=${tokens[0]}`)).status).toBe(200);
    await settled(() => browser.signIn(FIRST, 'ada@new.test'));
    expect([...site.enrolled]).toEqual([['ada@new.test', FIRST]]);
  });
});

test('wrong options are named', () => {
  expect(() => unalike({ site: Promise.resolve(mockSite()) })).toThrow('await openSite');
  expect(() => unalike({ site: mockSite(), whenUnchecked: 'deny' })).toThrow("'allow' or 'refuse'");
  expect(() => unalike({ site: mockSite(), mode: 'soon' })).toThrow("'block' or 'later'");
  expect(() => unalike({ site: mockSite(), mode: 'later', whenUnchecked: 'refuse' })).toThrow('refuses no password');
});
