import { expect, test } from 'vitest';
import { STAGES, startPeople, WRONG } from './link-stages.js';
import { CODE } from './service-rig.js';

const TICKED = { standing: 'yes' };
const flat = (text: string) => text.replace(/\s+/g, ' ');
const pageAt = async (link: string) => (await fetch(link, { headers: { connection: 'close' } })).text();

test.each([
  ['open', 200, 200, 400, 200],
  ['confirmed', 200, 200, 200, 200],
  ['confirming', 200, 503, 503, 503],
  ['denying', 200, 410, 410, 503],
  ['locked', 410, 410, 410, 200],
  ['done', 200, 200, 200, 200],
  ['allowed', 200, 200, 200, 200],
  ['denied', 200, 410, 410, 200],
  ['late', 200, 410, 410, 200],
  ['unheeded', 200, 410, 410, 200],
  ['replaced', 410, 410, 410, 410],
  ['withdrawn', 410, 410, 410, 410],
  ['expired', 410, 410, 410, 410],
])(
  'at the stage "%s" a program gets %i to look, %i to confirm, %i to mistype and %i to deny',
  async (stage, ...statuses) => {
    const person = await (await startPeople()).person();
    await STAGES[stage].reach(person);
    const { link, post } = person;
    const look = await fetch(link, { method: 'HEAD', headers: { connection: 'close' } });
    const mistype = await post(link, { action: 'confirm', code: WRONG });
    const confirm = await post(link, { action: 'confirm' });
    expect([look.status, confirm, mistype, await post(link, { action: 'deny' })]).toEqual(statuses);
  },
);

test('the box is offered at the second link only if it was ticked at the first', async () => {
  const { person } = await startPeople();
  for (const form of [{}, TICKED]) {
    const { confirm, link, other } = await person();
    await confirm(form, [link]);
    expect((await pageAt(other)).includes('name="standing"')).toBe(form === TICKED);
  }
});

test('a standing consent can be stopped months later, before its first use, at a link where it was given', async () => {
  const { confirm, post, link, other, world, directory, id } = await (await startPeople()).person();
  await confirm(TICKED);
  world.skewMs += 200 * 86_400_000;
  for (const form of [{}, { action: '' }]) expect(await post(link, form)).toBe(400);
  expect(directory.read(id).hasStanding).toBe(true);
  expect(await post(link, { action: 'stop' })).toBe(200);
  expect(directory.read(id).hasStanding).toBe(false);
  expect(await pageAt(other)).toContain('Sites must ask you first');
});

test.each([
  ["the browser's", 'de', 'fr', 'prüft Ihr Passwort'],
  ["the mail's, where the browser names none", '*', 'fr', 'vérifie votre mot de passe'],
  ['English, where nobody names one', '*', undefined, 'is checking your password'],
])('a notice is in the language of the page that was ticked: %s', async (_, accepted, locale, subject) => {
  const { link, other, use } = await (await startPeople()).person({ locale });
  const body = new URLSearchParams({ action: 'confirm', code: CODE, ...TICKED });
  for (const each of [link, other])
    await (
      await fetch(each, { method: 'POST', body, headers: { 'accept-language': accepted, connection: 'close' } })
    ).text();
  expect((await use('ja')).notice.subject).toContain(subject);
});

test('a use whose notice was withheld shows in the next mails, after a stop, and then no more', async () => {
  const { confirm, ask, world, directory, address } = await (await startPeople()).person();
  await confirm(TICKED);
  const consent = directory.request({ address, site: 1, verified: true });
  for (const replica of world.replicas.slice(0, 2)) world.order(replica, { holdAddress: { consent } });
  world.order(world.replicas[3], { noticed: { consent, listedUntil: Number.MAX_SAFE_INTEGER } });
  world.order(world.replicas[3], { stopStanding: { account: directory.accountOf(address) } });
  const listing = async () => (await ask()).mails.filter(({ text }) => /may not have heard of:.*site-1/s.test(text));
  expect(await listing()).not.toEqual([]);
  expect(await listing()).toEqual([]);
});

test('someone with a standing consent is told why they are asked', async () => {
  const { confirm, ask } = await (await startPeople()).person();
  await confirm(TICKED);
  const { mails, link } = await ask({ site: 1 });
  for (const text of [mails[0].text, await pageAt(link)]) expect(flat(text)).toContain('did not cover this request');
});
