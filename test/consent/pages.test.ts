import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { accessibilityViolations, chromiumPath, launchBrowser, screenshot } from '../support/browser.js';
import { requiredTool } from '../support/required-tool.js';
import { CODE, OFFER, SERVED, startServices } from './service-rig.js';

const PHONE = { width: 320, height: 568 };

describe.runIf(requiredTool('Chromium', chromiumPath, 'the consent pages in a browser'))('in Chromium', () => {
  let browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser.close());

  async function openPage(options = {}) {
    const page = await browser.newPage({ viewport: PHONE, ...options });
    onTestFinished(() => page.close());
    const submit = async (act) => void (await Promise.all([page.waitForEvent('load'), act()]));
    const enter = async (code: string) => {
      await page.getByLabel('six digits').fill(code);
      await submit(() => page.keyboard.press('Enter'));
    };
    const deny = async () => {
      for (const summary of await page.locator('summary').all()) await summary.click();
      await page.getByLabel('This was not me').check();
      await submit(() => page.getByRole('button', { name: 'Deny' }).click());
    };
    return { page, submit, enter, deny, heading: () => page.getByRole('heading', { level: 1 }).textContent() };
  }

  test('the pages with a code or with no consent, and the mail, fit a phone, pass axe and load nothing', async () => {
    const { mailed, directory } = await startServices();
    const { page, enter, heading } = await openPage();
    const [loaded, blocked] = [[], []];
    page.on('request', (request) => request.isNavigationRequest() || loaded.push(request.url()));
    page.on('console', (message) => message.text().includes('Content Security') && blocked.push(message.text()));
    async function inspect(name: string, expected: string) {
      expect(await heading()).toBe(expected);
      for (const colorScheme of ['light', 'dark']) {
        await page.emulateMedia({ colorScheme });
        expect(await accessibilityViolations(page), `${name}, ${colorScheme}`).toEqual([]);
        await screenshot(page, `${name}-${colorScheme}`);
      }
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(PHONE.width);
    }

    const { id, links, mails } = await mailed();
    await page.goto(links[0]);
    await inspect('code', 'Enter your code');
    await enter('111111');
    expect(await page.getByRole('alert').textContent()).toContain('4 tries left');
    await inspect('wrong', 'Enter your code');
    directory.forget(id);
    await page.goto(links[0]);
    await inspect('ended', 'This link has expired');
    await page.goto(links[0].slice(0, -3));
    await inspect('unknown', 'We do not know this link');

    const anonymous = await mailed({ siteTitle: undefined });
    await page.goto(anonymous.links[0]);
    await inspect('anonymous', 'Enter your code');

    const siteTitle = `<img src=x>${'W'.repeat(69)}`;
    await page.goto((await mailed({ siteTitle })).links[0]);
    expect(await page.locator('main strong').first().textContent()).toBe(siteTitle);
    await inspect('long-title', 'Enter your code');
    await page.goto('about:blank');
    await page.setContent(mails[0].html);
    await inspect('mail', 'Confirm your password check');
    expect({ loaded, blocked }).toEqual({ loaded: [], blocked: [] });
  });

  test.each(['en', 'de', 'es', 'fr', 'pt', 'ja'])(
    'in %s, pages and mails fit a phone and pass axe',
    async (language) => {
      const { mailed } = await startServices({ count: 1 });
      const { page, submit } = await openPage({ locale: `${language}-CH` });
      async function inspect(name: string) {
        expect(await page.locator('html').getAttribute('lang')).toBe(language);
        expect(await accessibilityViolations(page), name).toEqual([]);
        expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(PHONE.width);
        await screenshot(page, `${language}-${name}`);
      }
      const [mail] = (await mailed({ offer: OFFER, locale: language })).mails;
      const [notice] = (await mailed({ ...SERVED, locale: language })).mails;
      await page.goto(mail.link);
      await inspect('offer');
      await page.locator('#code').fill(CODE);
      await submit(() => page.keyboard.press('Enter'));
      await inspect('confirmed');
      await page.goto(notice.link);
      await inspect('stop');
      for (const [name, { html }] of Object.entries({ mail, notice })) {
        await page.goto('about:blank');
        await page.setContent(html);
        await inspect(name);
      }
    },
  );

  test('the box for a standing consent starts empty, and keeps its tick after a wrong code', async () => {
    const { links } = await (await startServices({ count: 1 })).mailed({ offer: OFFER });
    const { page, enter } = await openPage({ javaScriptEnabled: false });
    await page.goto(links[0]);
    const box = page.getByLabel('Do not ask me again for 365 days');
    expect(await box.isChecked()).toBe(false);
    await box.check();
    await enter('111111');
    expect(await box.isChecked()).toBe(true);
  });

  test('a scanner that sends the stop form stops nothing, and a person does, without scripts', async () => {
    const { mailed, directory } = await startServices({ count: 1 });
    const [link] = (await mailed(SERVED)).links;
    const scanner = await openPage();
    await scanner.page.goto(link);
    await scanner.submit(() =>
      scanner.page.evaluate("document.forms[0].noValidate = true; document.querySelector('button').click()"),
    );
    expect(directory.standing).toBe(true);
    const { page, submit, heading } = await openPage({ javaScriptEnabled: false });
    await page.goto(link);
    await page.getByLabel('Ask me each time').check();
    await submit(() => page.getByRole('button', { name: 'Stop' }).click());
    expect([await heading(), directory.standing]).toEqual(['Sites must ask you first', false]);
  });

  test('a person confirms and denies without scripts', async () => {
    const { mailed, directory } = await startServices();
    const { page, enter, deny } = await openPage({ javaScriptEnabled: false });
    const { id, links } = await mailed();
    await page.goto(links[0]);
    await enter('２０４－７１９');
    await page.goto(links[1]);
    await deny();
    expect(directory.read(id)).toMatchObject({ state: 'denied', attested: ['replica-1'] });
  });

  test('a scanner that sends every form, with or without its button, changes nothing', async () => {
    const { mailed, directory } = await startServices({ count: 1 });
    const { page, submit, enter } = await openPage();
    const { id, links } = await mailed();
    await page.goto(links[0]);
    expect(await page.locator('form').count()).toBe(2);
    for (const form of ['document.forms[0]', 'document.forms[1]']) {
      await submit(() => page.evaluate(`${form}.submit()`));
      await submit(() => page.evaluate(`${form}.noValidate = true; ${form}.querySelector('button').click()`));
    }
    expect(directory.read(id)).toMatchObject({ state: 'pending', attested: [] });
    await enter('111111');
    expect(await page.getByRole('alert').textContent()).toContain('4 tries left');
  });

  test('a page runs no script, sends no referrer and cannot be framed', async () => {
    const { links } = await (await startServices({ count: 1 })).mailed();
    const { page } = await openPage();
    expect((await page.goto(links[0])).headers()).toMatchObject({
      'referrer-policy': 'no-referrer',
      'cache-control': 'no-store',
      'x-frame-options': 'DENY',
      'content-security-policy': expect.stringMatching(/^default-src 'none';.*frame-ancestors 'none'$/),
    });
    await page.evaluate("document.body.append(Object.assign(document.createElement('script'), { text: 'ran = 1' }))");
    expect(await page.evaluate('globalThis.ran')).toBeUndefined();
  });
});
