import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { loadSiteConfig } from '../../src/client/config.js';
import { EntryReader } from '../../src/client/entries/entry-reader.js';
import { DirectoryClient } from '../../src/net/directory-client.js';
import { packagePath } from '../../src/runtime/package-path.js';
import { PATIENCE, scratchFolder } from '../consent/service-rig.js';
import { accessibilityViolations, chromiumPath, launchBrowser, screenshot } from '../support/browser.js';
import { requiredTool } from '../support/required-tool.js';

const [OLGA, UNLIKE] = ['olga@example.org', 'k7#Vq2-lantern-Ox'];
const [FLAG, FRESH] = ['at another website', 'no other member site had a password like yours'];

async function startExample(...flags: string[]) {
  const temporary = scratchFolder();
  const child = spawn(process.execPath, [packagePath('examples/two-sites/start.js'), ...flags], {
    env: { ...process.env, TMPDIR: temporary },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  const stop = () => {
    child.kill('SIGINT');
    return exited;
  };
  onTestFinished(stop);
  let printed = '';
  child.stdout.on('data', (text) => {
    printed += text;
  });
  await vi.waitFor(() => expect(printed).toContain('ready'), { ...PATIENCE, timeout: 180_000 });
  const [fern, plum, mailbox] = printed.match(/http:\S+/g);
  return { fern, plum, mailbox, temporary, stop };
}

/** The shop enrols a password in the background, which a busy machine may not finish before the next sign-up. */
async function listedAtFern({ temporary }) {
  const config = loadSiteConfig(join(temporary, readdirSync(temporary)[0], 'site-1/site.toml'));
  const directory = new DirectoryClient(config);
  const entries = new EntryReader(directory, new AbortController().signal);
  await expect
    .poll(() => entries.count().catch(() => 0), PATIENCE)
    .toBe(1)
    .finally(() => directory.close());
}

/** A person with a phone. */
async function visit({ mailbox }) {
  const browser = await launchBrowser();
  onTestFinished(() => browser.close());
  const context = await browser.newContext({ viewport: { width: 400, height: 640 }, deviceScaleFactor: 1.5 });
  context.setDefaultTimeout(PATIENCE.timeout);
  const page = await context.newPage();
  const errors = [];
  page.on('pageerror', (error) => errors.push(error));
  onTestFinished(() => expect(errors).toEqual([]));
  const visible = (locator) => locator.filter({ visible: true });
  const person = {
    context,
    page,
    sees: (text: string | RegExp) => visible(page.getByText(text)).waitFor(),
    press: (name: string) => page.getByRole('button', { name, exact: true }).click(),
    async send(fields: object, button: string) {
      for (const [label, value] of Object.entries(fields))
        await visible(page.getByLabel(label, { exact: true })).fill(value);
      await person.press(button);
    },
    async enter(url: string, button: 'Log in' | 'Sign up', Email: string, Password: string) {
      await page.goto(url);
      if (button === 'Sign up') {
        await page.getByRole('link', { name: 'Create an account' }).click();
        await person.sees('Create your account');
      }
      await person.send({ Email, Password }, button);
    },
    async change(old: string, next: string) {
      await page.getByText('Change your password').click();
      const changed = page.waitForResponse(/change-password/);
      await person.send({ 'Current password': old, 'New password': next }, 'Change password');
      await changed;
      await person.sees('Your password is changed');
    },
    async confirmByMail(name: string) {
      const [draft] = await Promise.all([context.waitForEvent('page'), page.getByRole('link', { name }).click()]);
      await draft.getByRole('button', { name: 'Send' }).click();
      await draft.getByRole('heading', { name: 'Sent' }).waitFor();
      await draft.close();
    },
    async openMail(subject: string) {
      const mail = page.getByRole('link', { name: subject });
      await vi.waitFor(async () => {
        await page.goto(mailbox);
        expect(await mail.count()).toBeGreaterThan(0);
      }, PATIENCE);
      await mail.first().click();
    },
    async inspect(name: string) {
      expect(await accessibilityViolations(page), name).toEqual([]);
      await screenshot(page, `example-${name}`);
    },
  };
  return person;
}

async function followOldCustomer(example, { page, sees, press, enter, change, confirmByMail, openMail, inspect }) {
  await enter(example.plum, 'Log in', OLGA, 'Marigold2025');
  await sees('Do you use this password elsewhere');
  await enter(example.fern, 'Log in', OLGA, 'marigold2024');
  await sees('Do you use this password elsewhere');
  await inspect('offer');
  await page.goto(example.mailbox);
  await sees('No mail yet');

  await page.goto(example.fern);
  await press('Check my password');
  await sees(`The mails went to ${OLGA}, from consent@replica-`);
  await inspect('waiting');
  await confirmByMail('allow this and later checks');
  await sees(FLAG);
  await inspect('reused');

  await page.goto(example.plum);
  await press('Check my password');
  await sees(FLAG);
  await inspect('second-shop');

  await change('Marigold2025', 'Marigold2025');
  expect(await page.request.get(`${example.plum}/api/auth/unalike/check`).then((reply) => reply.json())).toMatchObject({
    verdict: 'reused',
  });
  await sees(FLAG);
  await sees('Check again');
  await inspect('not-shed');

  await page.goto(example.fern);
  await change('marigold2024', UNLIKE);
  await sees(FRESH);
  await page.goto(example.plum);
  await sees(FLAG);
  await press('Log out');
  await sees('You are logged out');
  await enter(example.plum, 'Log in', OLGA, 'Marigold2025');
  await sees('Have you changed it at the other site?');
  await inspect('offer-again');
  await press('Check my password');
  await sees(FRESH);
  await inspect('cleared');

  await page.goto(example.mailbox);
  expect(await page.getByRole('link', { name: 'password check at Plum Records' }).count()).toBe(0);
  await openMail('Plum Records is checking your password');
  await page.getByRole('link', { name: 'Stop automatic checks' }).click();
  await page.getByLabel('Ask me each time').check();
  await press('Stop');
  await page.getByRole('heading', { name: 'Sites must ask you first' }).waitFor();
}

async function followNewCustomer({ fern }, { context, page, sees, press, send, enter, openMail, inspect }) {
  await context.clearCookies();
  await enter(fern, 'Sign up', 'ada@example', UNLIKE);
  await sees('That is not an email address');
  await inspect('bad-address');
  await send({ Email: 'ada@example.org' }, 'Sign up');
  await sees('Please verify your address');
  await page.goto(`${fern}/api/auth/verify-email?token=made-up&callbackURL=/`);
  await sees('That link does not work');
  await inspect('bad-link');
  await openMail('Verify your address');
  await page.clock.install();
  await page.getByRole('link', { name: 'Verify your address' }).click();
  await sees(/^\d{6}$/);

  await press('Log out');
  await sees('You are logged out');
  const requests = [];
  page.on('request', (request) => requests.push(request.url()));
  await page.clock.runFor(60_000);
  await page.route('**/api/auth/**', (route) => route.abort());
  await page.getByRole('link', { name: 'Forgot your password?' }).click();
  await sees('The shop cannot be reached');
  expect(requests).toEqual([`${fern}/api/auth/get-session`]);
  await page.unrouteAll();
  await press('Try again');

  await send({ Email: 'ada@example.org' }, 'Mail me a link');
  await sees('we have mailed it a link');
  await openMail('Reset your password');
  await page.getByRole('link', { name: 'Reset your password' }).click();
  await send({ 'New password': 'copper-lantern-nine' }, 'Set password');
  await sees('Your new password is set');
  await send({ Email: 'ada@example.org', Password: 'copper-lantern-nine' }, 'Log in');
  await press('Cancel the check');
  await page.getByText('Check whether you use your password elsewhere').click();
  await send({ 'Your password': 'a typo' }, 'Check my password');
  await sees('That is not your password');
  await inspect('check-again');
}

describe.runIf(requiredTool('Chromium', chromiumPath, 'the example'))('in the example', { timeout: 300_000 }, () => {
  test('an old customer is flagged at both shops until she changes one password, and a new one finds a whole shop', async () => {
    const example = await startExample();
    const person = await visit(example);
    await followOldCustomer(example, person);
    await followNewCustomer(example, person);
    expect(await example.stop()).toEqual([0, null]);
    expect(readdirSync(example.temporary)).toEqual([]);
  });

  test('with --block, a form waits for the check and refuses a reused password', async () => {
    const example = await startExample('--block');
    const { sees, send, enter, confirmByMail, inspect } = await visit(example);
    await enter(example.fern, 'Sign up', 'ada@example.org', 'marigold2024');
    await sees('May we check this password?');
    await inspect('block');
    await confirmByMail('sending one mail');
    await sees('Welcome to Fern Books');
    await listedAtFern(example);
    await enter(example.plum, 'Sign up', 'ada@example.org', 'Marigold2025');
    await confirmByMail('sending one mail');
    await sees(FLAG);
    await send({ Password: UNLIKE }, 'Sign up');
    await sees('Welcome to Plum Records');
  });
});
