import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { sendConsentMail } from '../../cluster/local/mail-provider.js';
import { confirmByLink, mailNames, postToLink, readMail, waitForMails } from '../../cluster/local/mail-reader.js';
import { QUICK_HASH, runningCluster } from '../support/running-cluster.js';

let running;
let cluster;
let site;
beforeAll(async () => {
  running = await runningCluster({ sites: 2, policy: QUICK_HASH });
  ({ cluster } = running);
  [site] = running.sites;
});
afterAll(() => running?.close());

const mailsOf = (consent, count: number) => waitForMails(cluster.mail.folder, consent, count);
const sender = ({ from }) => /@(.*)\.test/.exec(from)[1];

test('one sent mail grants a consent', async () => {
  const consent = await site.requestConsent('sent.mail@gmail.com');
  const exchangers = [cluster.replicas[3].inbound];
  await sendConsentMail({ dir: cluster.dir, exchangers, from: 'Sent.Mail+shop@gmail.com', mailto: consent.mailto });
  await consent.granted();
  expect(await consent.status()).toMatchObject({ state: 'granted', confirmations: 2 });
});

test('"This was not me" denies', async () => {
  const consent = await site.requestConsent('denier@example.test');
  await postToLink((await mailsOf(consent, 1))[0].link, { action: 'deny' });
  await expect(consent.granted()).rejects.toMatchObject({ code: 'consent-denied' });
});

test('before consent, an address with entries looks like one without', async () => {
  await running.sites[1].enroll('known@example.test', 'marigold2024');
  const [known, unknown] = await Promise.all(
    ['known', 'unknown'].map((name) => site.requestConsent(`${name}@example.test`)),
  );
  expect(await known.status()).toEqual(await unknown.status());
  for (const consent of [known, unknown]) {
    await expect(consent.check('marigold2024')).rejects.toMatchObject({ code: 'consent-pending' });
  }
});

test('a link survives a crash, and a resend brings one mail from each replica and is then refused', async () => {
  const consent = await site.requestConsent('patient@example.test');
  const [first] = await mailsOf(consent, 2);
  await cluster.stopReplica(sender(first), 'SIGKILL');
  await cluster.startReplica(sender(first));
  await cluster.ready();
  await consent.resend();
  await expect(consent.resend()).rejects.toMatchObject({ code: 'rate-limited' });
  const mails = await mailsOf(consent, 4);
  for (const { link } of [first, mails.find((mail) => sender(mail) !== sender(first))]) {
    expect((await postToLink(link, { action: 'confirm', code: consent.code })).status).toBe(200);
  }
  await consent.granted();
  const all = await Promise.all(
    (await mailNames(cluster.mail.folder)).map((name) => readMail(cluster.mail.folder, name)),
  );
  const senders = all.filter(({ to }) => to === 'patient@example.test').map(sender);
  expect(senders.sort()).toEqual(cluster.replicas.map(({ name }) => name));
});

test('a link that wrong codes lock, and one whose replica dies, are each replaced', async () => {
  const consent = await site.requestConsent('clumsy@example.test');
  const [locked, dead] = await mailsOf(consent, 2);
  const code = consent.code === '000000' ? '000001' : '000000';
  for (let wrong = 0; wrong < 5; wrong++) await postToLink(locked.link, { action: 'confirm', code });
  await mailsOf(consent, 3);
  await cluster.stopReplica(sender(dead), 'SIGKILL');
  for (const { link } of await mailsOf(consent, 4))
    if (link !== locked.link && link !== dead.link) await postToLink(link, { action: 'confirm', code: consent.code });
  await consent.granted();
  await cluster.startReplica(sender(dead));
  await cluster.ready();
});

test('another replica mails in place of one that is down', async () => {
  await cluster.stopReplica('replica-4', 'SIGKILL');
  // A consent's id picks who mails, so ask until the dead replica is one of the first two.
  for (let index = 0; ; index++) {
    const consent = await site.requestConsent(`unlucky-${index}@example.test`);
    if (Buffer.from(consent.handle.slice(0, 22), 'base64url').readUInt32BE() % 4 < 2) continue;
    expect(await confirmByLink(cluster.mail.folder, consent)).toHaveLength(2);
    return consent.granted();
  }
});

test("no address reaches a replica's data or log", () => {
  const files = cluster.replicas
    .flatMap(({ name }) => readdirSync(join(cluster.dir, name), { recursive: true, withFileTypes: true }))
    .filter((entry) => entry.isFile());
  const written = files.map((file) => readFileSync(join(file.parentPath, file.name), 'latin1')).join();
  expect(written).toContain('wrongCodes');
  expect(written).not.toMatch(/@example\.test|@gmail\.com/);
});
