import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { Hono } from 'hono';
import { createTransport } from 'nodemailer';
import { expect, onTestFinished, test, vi } from 'vitest';
import { bind } from '../../src/net/listen.js';
import { startInboundServer } from '../../src/replica/consent/inbound-server.js';
import { MailRelay } from '../../src/replica/consent/mail-relay.js';
import { startPageServer } from '../../src/replica/consent/page-server.js';
import { MAX_MAIL_BYTES } from '../../src/replica/consent/sent-mail-verdict.js';
import { scratchFolder } from '../client/sets-rig.js';
import { writeCertificate } from './certificate.js';

vi.mock('../../src/net/listen.js', { spy: true });

test.each([
  ['rsa', 1023],
  ['rsa-pss', 1024],
])('mail is not signed with a key of %s and %i bits', (type, modulusLength) => {
  const key = join(scratchFolder(), 'dkim.pem');
  writeFileSync(key, generateKeyPairSync(type, { modulusLength }).privateKey.export({ format: 'pem', type: 'pkcs8' }));
  expect(() => new MailRelay({ smtp: {}, url: 'https://a.example', dkim: { key } })).toThrow('PEM RSA key');
});

test('the pages take up a renewed certificate', async () => {
  const [first, renewed] = await Promise.all([0, 1].map(() => writeCertificate(scratchFolder())));
  const server = await startPageServer(new Hono(), { host: '127.0.0.1', port: 0 }, first.pem);
  onTestFinished(() => server.close());
  server.useCertificate(renewed.pem);
  const { port } = vi.mocked(bind).mock.lastCall[0].address();
  const socket = connect({ host: '127.0.0.1', port, ca: renewed.pem.cert });
  onTestFinished(() => void socket.destroy());
  await once(socket, 'secureConnect');
  expect(socket.authorized).toBe(true);
});

test('of a mail that is far too large, little more than the limit is kept', async () => {
  const [receive, to] = [vi.fn(async () => 'too-large'), 'confirm@example.org'];
  const at = { host: '127.0.0.1', port: 0 };
  const server = await startInboundServer({ at, hostname: 'example.org', mailbox: () => to, receive });
  onTestFinished(() => server.close());
  const { port } = vi.mocked(bind).mock.lastCall[0].address();
  const mail = {
    envelope: { from: 'ada@example.org', to },
    raw: Buffer.alloc(8 * MAX_MAIL_BYTES, 'text\r\n'.padStart(72)),
  };
  await expect(createTransport({ ...at, port }).sendMail(mail)).rejects.toThrow();
  expect(receive.mock.lastCall[0].length).toSatisfy((kept) => kept > MAX_MAIL_BYTES && kept < 4 * MAX_MAIL_BYTES);
});
