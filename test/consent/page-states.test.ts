import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { accessibilityViolations, chromiumPath, launchBrowser, screenshot } from '../support/browser.js';
import { requiredTool } from '../support/required-tool.js';
import { STAGES, startPeople, WRONG } from './link-stages.js';
import { CODE } from './service-rig.js';

const PHONE = { width: 320, height: 568 };
const ACTIONS = {
  mistype: { action: 'confirm', code: WRONG },
  stop: { action: 'stop' },
  confirm: { action: 'confirm', code: CODE },
  deny: { action: 'deny' },
};

describe.runIf(requiredTool('Chromium', chromiumPath, 'the consent pages in a browser'))('in Chromium', () => {
  let browser;
  let tab;
  let second;
  beforeAll(async () => {
    browser = await launchBrowser();
    [tab, second] = [await openTab(), await openTab()];
  });
  afterAll(() => browser.close());

  async function openTab() {
    const page = await browser.newPage({ viewport: PHONE });
    const posts = [];
    page.on('request', (request) => request.method() === 'POST' && posts.push(request.url()));
    return {
      page,
      posts,
      heading: () => page.locator('h1').textContent(),
      text: () => page.locator('main').textContent(),
      /** Sends a form that an older page in this tab may have had, whatever the page has now. */
      async send(fields) {
        const submit = (entries) => {
          const form = Object.assign(document.createElement('form'), { method: 'post' });
          for (const [name, value] of entries)
            form.append(Object.assign(document.createElement('input'), { name, value }));
          document.body.append(form);
          form.submit();
        };
        await Promise.all([page.waitForEvent('load'), page.evaluate(submit, Object.entries(fields))]);
      },
    };
  }

  test.each(Object.entries(STAGES))(
    'at the stage "%s" each action has its effect once, through reload and Back, and two tabs agree',
    async (_, stage) => {
      const { person: newPerson, directory } = await startPeople();
      let person;
      for (const [action, fields] of Object.entries(ACTIONS)) {
        if (!person) {
          directory.down = false;
          person = await newPerson();
          // This tab keeps the page that it got before anything happened.
          await tab.page.goto(person.link);
          await stage.reach(person);
          await second.page.goto(person.link);
          expect(await second.heading()).toBe(stage.heading);
          expect(await second.text()).toContain(stage.says ?? stage.heading);
          const forms = await second.page.locator('[name=action]').evaluateAll((all) => all.map(({ value }) => value));
          expect(forms).toEqual(stage.forms);
        }

        tab.posts.length = 0;
        await tab.send(fields);
        expect(await tab.heading(), action).toBe(stage[action] ?? stage.heading);
        const isMistake = action === 'mistype' && stage.forms.includes('confirm');
        expect(await tab.page.getByRole('alert').allTextContents(), action).toEqual(
          isMistake ? ['That code is not right. You have 4 tries left.'] : [],
        );
        const shown = await tab.text();
        if (action === 'stop' && stage.forms.includes('stop')) expect(shown).toContain('Sites must ask you first');
        await tab.page.reload();
        expect(await tab.text(), `${action}, reloaded`).toBe(shown);
        if (stage.forms.includes(action)) {
          await second.page.reload();
          expect(await second.text(), `${action}, in another tab`).toBe(shown);
        }
        await tab.page.goBack();
        expect(await tab.heading(), `${action}, after Back`).toBe(stage[action] ?? stage.heading);
        expect(tab.posts).toHaveLength(1);
        if (stage[action]) person = undefined;
      }
    },
  );

  test('Back from a confirmation to a mistyped code shows the confirmation alone', async () => {
    const person = await (await startPeople()).person();
    await tab.page.goto(person.link);
    await tab.send(ACTIONS.mistype);
    await tab.send(ACTIONS.confirm);
    const shown = await tab.text();
    await tab.page.goBack();
    expect([tab.page.url(), await tab.text()]).toEqual([`${person.link}?problem=wrong-code`, shown]);
  });

  test('each stage fits a phone in every language, and passes axe', async () => {
    const { person: newPerson, directory } = await startPeople();
    const languages = ['en', 'de', 'es', 'fr', 'pt', 'ja'];
    const { page, text } = second;
    for (const [name, stage] of Object.entries(STAGES)) {
      directory.down = false;
      const person = await newPerson();
      await stage.reach(person);
      await page.goto(person.link);
      await page.emulateMedia({ colorScheme: 'dark' });
      expect(await accessibilityViolations(page), name).toEqual([]);
      await page.emulateMedia({ colorScheme: 'light' });
      for (const language of languages) {
        const headers = { 'accept-language': language, connection: 'close' };
        await page.setContent(await (await fetch(person.link, { headers })).text());
        expect(await page.evaluate('document.documentElement.scrollWidth'), name).toBe(PHONE.width);
        expect(await text()).not.toMatch(/undefined|false|[{}]/);
        await screenshot(page, `stage-${language}-${name}`);
      }
    }
  });
});
