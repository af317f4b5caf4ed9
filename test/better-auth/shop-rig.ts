/** Better Auth on a real site of a real cluster, beside another member. Each test has an address of its own. */
import { afterAll, beforeAll, expect } from 'vitest';
import { confirmByLink } from '../../cluster/local/mail-reader.js';
import { answerMails, mailsTo } from '../client/later-rig.js';
import { PATIENTLY } from '../ops/command-line.js';
import { QUICK_HASH, runningCluster } from '../support/running-cluster.js';
import { startAuth } from './auth-rig.js';

export const [FIRST, SECOND] = ['first choice', 'granite-heron-flute'];
/** The other member holds `ELSEWHERE`, where a test says so. */
export const [ELSEWHERE, REUSED] = ['marigold2024', 'Marigold2025'];

export let world;
let people = 0;

beforeAll(async () => {
  world = await runningCluster({
    sites: 2,
    siteSettings: { decoys: false },
    policy: { ...QUICK_HASH, consentsPerHour: 100, accountConsentsPerHour: 200 },
  });
});
afterAll(() => world?.close());

export const aliasOf = (email) => email.replace('@', '+shop@');
export const useElsewhere = (email, password = ELSEWHERE) => world.sites[1].enroll(email, password);
export const mailCount = async (email) => (await mailsTo(world.mail, email)).length;

/** Whether the other member finds this password at the shop. */
export async function isEnrolled(email, password) {
  return (await (await world.granted(world.sites[1], email)).check(password)).verdict === 'reused';
}

export async function shows(browser, expected) {
  await expect.poll(() => browser.check(), { ...PATIENTLY, interval: 25 }).toMatchObject(expected);
  return browser.check();
}

/** Answers the two mails of the check that the browser shows. */
export async function answer(browser, form = {}) {
  const { code, to } = await shows(browser, { code: expect.any(String), mailed: 2 });
  await answerMails(world.mail, to, { action: 'confirm', code, ...form });
}

/** The shop's site, whose consents are noted, and whose calls fail or hang while `fault` says so. */
function watched(real) {
  const site = { consents: [], calls: [], fault: undefined };
  for (const name of Object.keys(real)) {
    site[name] = async (...args) => {
      site.calls.push(name);
      // Not the library's class, since `unalike/connect` has its own.
      const failure = Object.assign(new Error('As the test asked.'), { name: 'UnalikeError', code: site.fault });
      if (typeof site.fault === 'string') throw failure;
      await site.fault;
      const result = await real[name](...args);
      if (name === 'requestConsent') site.consents.push(result);
      return result;
    };
  }
  return site;
}

export function start(options = {}, settings = {}) {
  const [email, site, problems] = [`ada${++people}@gmail.com`, watched(world.sites[0]), []];
  const rig = startAuth(email, { site, onProblem: (problem) => void problems.push(problem), ...options }, settings);
  async function grant() {
    await confirmByLink(world.mail, site.consents.at(-1));
    await site.consents.at(-1).granted();
  }
  /** Sends a request, lets the user confirm, and sends it again. */
  async function confirmed(send) {
    expect(await send()).toMatchObject({ code: 'CONSENT_REQUIRED' });
    await grant();
    return rig.settled(await send());
  }
  return { ...rig, email, site, problems, grant, confirmed, browser: rig.newBrowser() };
}

/** With a user who has proved the address by the replicas' mails, and whose password `FIRST` is fresh. */
export async function startSignedUp(options = {}, settings = {}) {
  const rig = start(options, settings);
  if (options.mode === 'later') {
    await rig.browser.signUp(FIRST);
    await answer(rig.browser);
    await shows(rig.browser, { verdict: 'fresh' });
  } else expect((await rig.confirmed(() => rig.browser.signUp(FIRST))).status).toBe(200);
  rig.site.consents.length = 0;
  return rig;
}

/** Settings with which a user can verify, change and leave an address, and the links that they mail. */
export function verifying(settings = {}) {
  const links = [];
  const sendVerificationEmail = async ({ token }) => void links.push(`/verify-email?token=${token}`);
  const user = { changeEmail: { enabled: true, updateEmailWithoutVerification: true }, deleteUser: { enabled: true } };
  return { links, settings: { user, emailVerification: { sendVerificationEmail, ...settings } } };
}
