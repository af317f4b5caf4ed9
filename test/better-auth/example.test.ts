import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { packagePath } from '../../src/runtime/package-path.js';
import { PATIENCE, scratchFolder } from '../consent/service-rig.js';
import { accessibilityViolations, chromiumPath, launchBrowser, screenshot } from '../support/browser.js';
import { requiredTool } from '../support/required-tool.js';

async function startExample() {
  const temporary = scratchFolder();
  const child = spawn(process.execPath, [packagePath('examples/two-sites/start.js')], {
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
  return { urls: printed.match(/http:\S+/g), temporary, stop };
}

/** Runs in every page, and reports each field that the person fills and each thing that they click. */
function reportActions() {
  const filled = new Set();
  addEventListener('input', ({ target }) => filled.size < filled.add(target).size && noteAction(target.name), true);
  addEventListener('click', ({ target }) => noteAction(target.textContent), true);
}

test.runIf(requiredTool('Chromium', chromiumPath, 'the example'))(
  'in the example, a person confirms once after being welcomed, and the second site adds no action at all',
  async () => {
    const { urls, temporary, stop } = await startExample();
    const browser = await launchBrowser();
    onTestFinished(() => browser.close());
    const context = await browser.newContext({ viewport: { width: 400, height: 640 }, deviceScaleFactor: 1.5 });
    context.setDefaultTimeout(PATIENCE.timeout);
    const actions = [];
    await context.exposeFunction('noteAction', (action) => void actions.push(action));
    await context.addInitScript(reportActions);
    const page = await context.newPage();

    async function expectActions(...expected: string[]) {
      await vi.waitFor(() => expect(actions).toEqual(expected), PATIENCE);
      actions.length = 0;
    }
    async function inspect(shown, name: string) {
      expect(await accessibilityViolations(shown), name).toEqual([]);
      await screenshot(shown, `example-${name}`);
    }
    async function openMail(subject: string) {
      const mail = page.getByRole('link', { name: subject });
      await vi.waitFor(async () => {
        await page.goto(urls[2]);
        expect(await mail.count()).toBeGreaterThan(0);
      }, PATIENCE);
      await mail.first().click();
    }
    /** All that the shop would ask of a person without Unalike. */
    async function join(url: string, title: string, password: string) {
      await page.goto(url);
      await page.getByLabel('Email').fill('ada@example.org');
      await page.getByLabel('Password', { exact: true }).fill(password);
      await page.getByRole('button', { name: 'Sign up' }).click();
      await page.getByRole('heading', { name: `Welcome to ${title}` }).waitFor();
      await expectActions('email', 'password', 'Sign up');
      await page.getByText('Please verify your address').waitFor();
      expect(await page.locator('[data-when]:visible').count()).toBe(1);
      await inspect(page, `welcome-${title.split(' ')[0].toLowerCase()}`);
      await openMail(`Verify your address for ${title}`);
      await page.getByRole('link', { name: 'Verify my address' }).click();
    }

    await join(urls[0], 'Fern Books', 'marigold2024');
    await page.getByText(/^\d{3} \d{3}$/).waitFor();
    await expectActions('Verify your address for Fern Books', 'Verify my address');
    await inspect(page, 'banner');
    const allow = page.getByRole('link', { name: 'allow checks for a year' });
    const [draft] = await Promise.all([context.waitForEvent('page'), allow.click()]);
    await draft.getByRole('button', { name: 'Send' }).waitFor();
    await inspect(draft, 'draft');
    await draft.getByRole('button', { name: 'Send' }).click();
    await page.getByText('No other member has a password like yours').waitFor();
    await expectActions('Or allow checks for a year, with one mail', 'Send');

    await join(urls[1], 'Plum Records', 'Marigold2025');
    await page.getByText('at another website').waitFor();
    await expectActions('Verify your address for Plum Records', 'Verify my address');
    await inspect(page, 'reused');
    await page.getByLabel('Current password').fill('Marigold2025');
    await page.getByLabel('New password').fill('k7#Vq2-lantern-Ox');
    await page.getByRole('button', { name: 'Change password' }).click();
    await page.getByText('No other member has a password like yours').waitFor();

    await page.goto(urls[2]);
    expect(await page.getByRole('link', { name: 'password check at Plum Records' }).count()).toBe(0);
    await inspect(page, 'inbox');
    await openMail('Plum Records is checking your password');
    await screenshot(page, 'example-notice');
    await page.getByRole('link', { name: 'Stop automatic checks' }).click();
    await page.getByLabel('Ask me each time').check();
    await page.getByRole('button', { name: 'Stop' }).click();
    await page.getByRole('heading', { name: 'Sites must ask you first' }).waitFor();

    expect(await stop()).toEqual([0, null]);
    expect(readdirSync(temporary)).toEqual([]);
  },
  300_000,
);
