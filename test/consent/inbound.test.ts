import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { simpleParser } from 'mailparser';
import { createTransport } from 'nodemailer';
import { expect, test, vi } from 'vitest';
import { LOCAL_MAILBOX, sendConsentMail } from '../../cluster/local/mail-provider.js';
import { mailNames } from '../../cluster/local/mail-reader.js';
import { canonicalAccount } from '../../src/protocol/account.js';
import { consentToken, wordedMailto } from '../../src/protocol/consent-token.js';
import { MAX_SMTP_CONNECTIONS_PER_HOST } from '../../src/replica/consent/inbound-server.js';
import { MAX_POSTMASTER_MAILS_PER_HOUR } from '../../src/replica/consent/postmaster.js';
import { MAX_MAIL_BYTES } from '../../src/replica/consent/sent-mail-verdict.js';
import { writeCertificate } from './certificate.js';
import { ADDRESS, PATIENCE, scratchFolder, startServices } from './service-rig.js';

async function startInbound({ count = 1, settings = {}, client = {} } = {}) {
  const rig = await startServices({ count, inbound: true, settings });
  const id = rig.directory.request();
  const at = rig.replicas[0].config.inbound.listen;
  const sendSigned = (mailto = wordedMailto(LOCAL_MAILBOX, { consent: id })) =>
    sendConsentMail({ dir: rig.dir, exchangers: rig.replicas.map(({ smtp }) => smtp), from: ADDRESS, mailto });
  const sendUnsigned = (mail = {}) =>
    createTransport({ ...at, ...client }).sendMail({
      from: ADDRESS,
      to: LOCAL_MAILBOX,
      subject: consentToken(id),
      ...mail,
    });
  return { ...rig, id, at, sendSigned, sendUnsigned };
}

test('one signed mail to any replica that is up grants the consent', async () => {
  const { replicas, directory, id, sendSigned } = await startInbound({ count: 3 });
  await replicas[0].stop();
  await sendSigned();
  await vi.waitFor(() => expect(directory.read(id).state).toBe('granted'), PATIENCE);
  expect(directory.read(id).attested.sort()).toEqual(['replica-2', 'replica-3']);
  await sendSigned();
});

test('an unsigned mail, here over STARTTLS, bounces with advice to use the links', async () => {
  const { pem, files } = await writeCertificate(scratchFolder());
  const { sendUnsigned, lines } = await startInbound({
    settings: { tls: files },
    client: { requireTLS: true, tls: { ca: pem.cert } },
  });
  await expect(sendUnsigned()).rejects.toThrow(/550 Your mail provider did not sign .* Use the links/);
  expect(lines.join()).not.toContain('ada@');
});

test.each(['ada..l.@docomo.ne.jp', "o'neil@bücher.test", 'äda@example.test'])(
  '%s is mailed, and can confirm by mail',
  async (address) => {
    const { mailed, dir, replicas, directory } = await startInbound();
    const { id, mails } = await mailed({ address });
    expect(canonicalAccount(mails[0].to)).toBe(canonicalAccount(address));
    await sendConsentMail({
      dir,
      exchangers: [replicas[0].smtp],
      from: address,
      mailto: wordedMailto(LOCAL_MAILBOX, { consent: id }),
    });
    expect(directory.read(id).attested).toEqual(['replica-1']);
  },
);

test('the server relays nothing and takes no bounces', async () => {
  const { sendUnsigned } = await startInbound();
  await expect(sendUnsigned({ to: 'eve@example.test' })).rejects.toThrow('550 No such mailbox');
  await expect(sendUnsigned({ envelope: { from: '', to: LOCAL_MAILBOX } })).rejects.toThrow(
    '550 A reply or an automatic',
  );
});

test('mail for the postmaster is passed on to the operator, even a bounce, and only so much of it', async () => {
  const { sendUnsigned, sink, replicas } = await startInbound();
  const names = ['Postmaster', `POSTMASTER@${LOCAL_MAILBOX.split('@')[1]}`];
  const write = (to: string, from = '') =>
    sendUnsigned({ envelope: { from, to }, raw: 'Subject: Your MX\r\n\r\nis broken' });
  await expect(write('postmaster@example.test')).rejects.toThrow('550 No such mailbox');
  for (let sent = 0; sent < MAX_POSTMASTER_MAILS_PER_HOUR; sent += 2) await Promise.all(names.map((to) => write(to)));
  await expect(write(names[1], ADDRESS)).rejects.toMatchObject({ responseCode: 451 });
  const passed = await mailNames(sink.folder);
  expect(passed).toHaveLength(MAX_POSTMASTER_MAILS_PER_HOUR);
  const { to, attachments } = await simpleParser(readFileSync(join(sink.folder, passed[0])));
  expect([to.text, String(attachments[0].content)]).toEqual([
    replicas[0].config.from,
    expect.stringContaining('is broken'),
  ]);
});

test('a mail just below the size limit is taken, and one far above is refused', async () => {
  const { sendSigned, id, directory } = await startInbound();
  const ofSize = (bytes: number) =>
    `mailto:${LOCAL_MAILBOX}?subject=${consentToken(id)}&body=${`${'a'.repeat(62)}%0D%0A`.repeat(bytes / 64)}`;
  await expect(sendSigned(ofSize(8 * MAX_MAIL_BYTES))).rejects.toMatchObject({ responseCode: 552 });
  await sendSigned(ofSize(MAX_MAIL_BYTES - 1024));
  expect(directory.read(id).attested).toEqual(['replica-1']);
});

test('one host gets a bounded number of connections', async () => {
  const { at } = await startInbound();
  const sockets = Array.from({ length: 4 * MAX_SMTP_CONNECTIONS_PER_HOST }, () => connect(at).on('error', () => {}));
  const greeted = await Promise.all(
    sockets.map(
      (socket) => new Promise((resolve) => socket.on('data', () => resolve(true)).on('close', () => resolve(false))),
    ),
  );
  for (const socket of sockets) socket.destroy();
  expect(greeted.filter(Boolean)).toHaveLength(MAX_SMTP_CONNECTIONS_PER_HOST);
});
