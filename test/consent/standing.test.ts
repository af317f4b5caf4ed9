import { afterAll, beforeAll, expect, test } from 'vitest';
import { sendConsentMail } from '../../cluster/local/mail-provider.js';
import { mailNames, postToLink, readMail, waitForMails } from '../../cluster/local/mail-reader.js';
import { startTestCluster } from '../../cluster/local/testing.js';
import { openSite } from '../../src/client/site.js';
import { newPerson, QUICK_HASH, runningCluster } from '../support/running-cluster.js';
import { ADDRESS, PATIENCE, SERVED, startServices } from './service-rig.js';

const VERIFIED = { address: 'verified' };
let running;
beforeAll(async () => {
  running = await runningCluster({ sites: 3, policy: { ...QUICK_HASH, standingQueriesPerSite: 3 } });
});
afterAll(() => running?.close());

async function mailsTo(email: string) {
  const all = await Promise.all((await mailNames(running.mail)).map((name) => readMail(running.mail, name)));
  return all.filter(({ to }) => to === email);
}

async function noticesTo(email: string, count: number) {
  const notices = async () => (await mailsTo(email)).filter(({ link }) => link.includes('/stop/'));
  await expect.poll(async () => (await notices()).length, PATIENCE).toBeGreaterThanOrEqual(count);
  return notices();
}

async function confirm(consent, form = {}) {
  for (const { link } of await waitForMails(running.mail, consent, 2)) {
    expect((await postToLink(link, { action: 'confirm', code: consent.code, ...form })).status).toBe(200);
  }
  await consent.granted();
}

async function personWithStanding(email = newPerson()) {
  const consent = await running.sites[0].requestConsent(email);
  await confirm(consent, { standing: 'yes' });
  expect(await consent.status()).toMatchObject({ by: 'link' });
  await running.sites[0].enroll(email, 'marigold2024');
  return email;
}

test('after one confirmation the next site checks at once, the person is told, and can stop it', async () => {
  const email = await personWithStanding();
  const consent = await running.sites[1].requestConsent(email, { ...VERIFIED, locale: 'de_DE.UTF-8' });
  expect(await consent.status()).toMatchObject({ state: 'granted', by: 'standing', queriesLeft: 3 });
  expect(await consent.check('marigold2024')).toMatchObject({ verdict: 'reused' });
  const [notice] = await noticesTo(email, 1);
  expect(notice.subject).toMatch(/2 is checking your password/);

  for (const method of ['GET', 'HEAD', 'POST'])
    await (await fetch(`${notice.link}?action=stop`, { method })).arrayBuffer();
  const altered = notice.link.replace(/.(.{9})$/, (was, end) => (was[0] === 'A' ? 'B' : 'A') + end);
  expect((await postToLink(altered, { action: 'stop' })).status).toBe(404);
  const third = await running.sites[2].requestConsent(email, VERIFIED);
  expect(await third.status()).toMatchObject({ state: 'granted' });
  expect((await noticesTo(email, 2)).map(({ text }) => text).join()).toMatch(
    /Earlier automatic checks.*2, 1 password/s,
  );

  expect((await postToLink(notice.link, { action: 'stop' })).status).toBe(200);
  await expect(third.check('marigold2024')).rejects.toMatchObject({ code: 'consent-expired' });
  await confirm(await running.sites[2].requestConsent(email, VERIFIED));
});

test('the second mailto gives one, and the first does not', async () => {
  const email = newPerson();
  for (const [link, then] of [
    ['mailto', 'pending'],
    ['standingMailto', 'granted'],
  ]) {
    const consent = await running.sites[0].resumeConsent((await running.sites[0].requestConsent(email)).handle);
    expect(new URL(consent[link]).searchParams.get('subject')).toMatch(/^Allow (one|.* for 365 days)/);
    const { dir, replicas } = running.cluster;
    await sendConsentMail({ dir, exchangers: [replicas[1].inbound], from: email, mailto: consent[link] });
    await consent.granted();
    expect(await consent.status()).toMatchObject({ by: 'mail' });
    expect(await (await running.sites[1].requestConsent(email, VERIFIED)).status()).toMatchObject({ state: then });
  }
});

test('a notice is in the language of the mail that gave the standing consent', async () => {
  const email = newPerson();
  const consent = await running.sites[0].requestConsent(email, { locale: 'es' });
  const { dir, replicas } = running.cluster;
  await sendConsentMail({ dir, exchangers: [replicas[0].inbound], from: email, mailto: consent.standingMailto });
  await consent.granted();
  await running.sites[1].requestConsent(email, { ...VERIFIED, locale: 'ja' });
  expect((await noticesTo(email, 1))[0].subject).toContain('está comprobando');
});

test("a stranger who types the victim's address, or an alias, into an honest site's form learns nothing", async () => {
  await personWithStanding('victim@gmail.com');
  for (const typed of ['victim@gmail.com', 'Vic.tim+shop@googlemail.com']) {
    for (const options of [undefined, { address: 'unverified' }]) {
      const consent = await running.sites[1].requestConsent(typed, options);
      await expect(consent.check('marigold2024')).rejects.toMatchObject({ code: 'consent-pending' });
    }
  }
  for (const wrong of [{ address: true }, { address: 'verifying' }, { locale: 'de\r\nBcc: x' }]) {
    await expect(running.sites[1].requestConsent('victim@gmail.com', wrong)).rejects.toMatchObject({
      code: 'invalid-argument',
    });
  }
});

test('a member that asks in parallel gets its budget and no more, and then the person is asked', async () => {
  const email = await personWithStanding();
  const consents = await Promise.all(Array.from({ length: 5 }, () => running.sites[1].requestConsent(email, VERIFIED)));
  const guesses = consents.flatMap((consent) => ['first guess', 'other idea'].map((guess) => consent.check(guess)));
  const outcomes = (await Promise.allSettled(guesses)).map(({ value, reason }) => value?.verdict ?? reason.code);
  const count = (outcome: string) => outcomes.filter((each) => each === outcome).length;
  expect(['fresh', 'budget-spent', 'consent-pending'].map(count)).toEqual([3, 3, 4]);
  await noticesTo(email, 3);
  const states = await Promise.all(consents.map((consent) => consent.status()));
  await confirm(consents[states.findIndex(({ state }) => state === 'pending')]);
});

test('when a site that answered before is away, the same consent asks the person', async () => {
  const email = await personWithStanding();
  await running.sites[2].enroll(email, 'walnut-kettle');
  await (await running.sites[1].requestConsent(email, VERIFIED)).check('marigold2024');
  await running.sites[2].close();
  const consent = await running.sites[1].requestConsent(email, VERIFIED);
  await expect(consent.check('marigold2024')).rejects.toMatchObject({ code: 'consent-pending' });
  for (const { text } of await waitForMails(running.mail, consent, 2))
    expect(text).toContain('This check began automatically');
  await confirm(consent);
  expect(await consent.check('marigold2024')).toEqual({ verdict: 'reused', asked: 2, answered: 1 });
});

test('a site that tells only f+1 replicas the address cannot choose who sends the notice', async () => {
  const { directory, replicas, sink } = await startServices({ count: 3 });
  const consent = directory.request({ use: { holders: [] } });
  await replicas[2].consentService.takeAddress({ consent, address: ADDRESS, locale: '' });
  expect(directory.orders).toEqual(['replica-3 holdAddress']);
  directory.change(consent, SERVED);
  await expect.poll(() => directory.read(consent).notice.sent, PATIENCE).toContain('replica-1');
  expect(await mailNames(sink.folder)).not.toEqual([]);
});

test("the test cluster's mailbox gives and stops one", async () => {
  const cluster = await startTestCluster({ sites: 1, autoConfirm: false });
  const site = await openSite({ config: cluster.config(1) });
  const state = async () => (await (await site.requestConsent('ada@example.org', VERIFIED)).status()).state;
  try {
    expect(await state()).toBe('pending');
    await cluster.confirm('ada@example.org', { standing: true });
    expect(await state()).toBe('granted');
    await cluster.stopStanding('ada@example.org');
    expect(await state()).toBe('pending');
  } finally {
    await site.close();
    await cluster.close();
  }
});
