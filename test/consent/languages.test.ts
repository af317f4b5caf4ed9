import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Catalogue, phrasesSchema } from '../../src/replica/consent/catalogue.js';
import { SERVED, scratchFolder, startServices } from './service-rig.js';

const shipped = (tag: string) => JSON.parse(readFileSync(`src/replica/consent/languages/${tag}.json`, 'utf8'));

function folderWith(files: Record<string, unknown>) {
  const dir = scratchFolder();
  for (const [name, phrases] of Object.entries(files)) writeFileSync(join(dir, name), JSON.stringify(phrases));
  return dir;
}

test.each(['de', 'es', 'fr', 'pt', 'ja'])('%s has every phrase, translated, with its placeholders', (tag) => {
  const [phrases, english] = [phrasesSchema.parse(shipped(tag)), shipped('en')];
  expect(Object.keys(phrases)).toEqual(Object.keys(english));
  expect(Object.keys(english).filter((key) => key !== 'errorTitle' && phrases[key] === english[key])).toEqual([]);
});

test.each([
  [undefined, undefined],
  ['de-AT,de;q=0.9,en;q=0.8', 'de'],
  ['it, en;q=0.5, PT-br ; q=0.7', 'pt'],
  ['fr;q=0, es;q=0.1', 'es'],
  ['*', undefined],
  ['constructor, __proto__, ja', 'ja'],
])('Accept-Language: %s gives %s', (header, tag) => {
  expect(new Catalogue().accepted(header)?.tag).toBe(tag);
});

test('any header gives some language, or none', () => {
  const catalogue = new Catalogue();
  const header = fc.string({ unit: fc.constantFrom(...'de-_;q=0.1,* @\u0000é') });
  fc.assert(
    fc.property(header, (text) => catalogue.accepted(text)?.say('code.button') !== ''),
    { seed: 4647 },
  );
});

test("an operator's files add a language, reword one, and fall back to the nearest", async () => {
  const languages = folderWith({
    'ar.json': { 'code.heading': '<أدخل الرمز>' },
    'pl.json': { 'problem.wrong-code': { one: 'jedna', few: '{count} próby', other: '{count} prób' } },
    'pt_PT.json': { 'mail.subject': 'Palavra-passe em {site} ({operator})' },
    'en.json': { 'code.button': 'Go on' },
  });
  const catalogue = new Catalogue(languages);
  const polish = catalogue.choose(['pl']);
  expect([1, 3, 5].map((count) => polish.say('problem.wrong-code', { count }))).toEqual(['jedna', '3 próby', '5 prób']);
  expect([polish, catalogue.choose(['pt-PT'])].map((each) => each.say('code.button'))).toEqual(['Go on', 'Confirmar']);

  const [mail] = (await (await startServices({ count: 1, settings: { languages } })).mailed({ locale: 'pt-pt' })).mails;
  expect(mail.subject).toBe('Palavra-passe em Fern Books (replica-1)');
  const page = await fetch(mail.link, { headers: { 'accept-language': 'ar', connection: 'close' } });
  expect(await page.text()).toMatch(/<html lang="ar" dir="rtl">.*<h1>&lt;أدخل الرمز&gt;/s);
});

test.each([
  [{ 'it.json': { 'code.headline': 'x' } }, /it.json: unknown key .*code.headline/],
  [{ 'it.json': { asks: 'Un sito chiede' } }, /just the placeholders \{site\}/],
  [{ 'it.json': { 'mail.action': 'Vedi https://x.test {period}' } }, /no URL/],
  [{ 'it.json': { 'notice.use': { one: '{date} {site}' } } }, /include "other"/],
  [{ 'my words.json': {} }, /name it by its language/],
  [{ 'it.toml': {} }, /no language file/],
])('the files %j are refused', (files, cause) => {
  expect(() => new Catalogue(folderWith(files))).toThrow(cause);
});

test.each(['en', 'ja'])(
  "in %s a notice names the site and all earlier uses, and its first URL is the replica's",
  async (locale) => {
    const { mailed, replicas } = await startServices({ count: 1 });
    const [{ link, text, html }] = (await mailed({ ...SERVED, locale })).mails;
    expect(link).toMatch(new RegExp(`^${replicas[0].config.url}/c/stop/[\\w-]{66}\\w$`));
    for (const part of [text, html]) expect(part).toMatch(/Fern Books.*2031.*2030.*Moss Travel.*1.*evil.*3/s);
    expect(html).not.toContain('<b>');
  },
);
