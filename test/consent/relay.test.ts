import { generateKeyPairSync } from 'node:crypto';
import dns from 'node:dns';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { dkimVerify } from 'mailauth/lib/dkim/verify.js';
import { SMTPServer } from 'smtp-server';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../cluster/local/free-ports.js';
import { bind } from '../../src/net/listen.js';
import { consentConfigSchema } from '../../src/replica/consent/config.js';
import { UPKEEP_MS } from '../../src/replica/consent/consent-service.js';
import { checkMailRelay, checkPageCertificate } from '../../src/replica/consent/diagnosis.js';
import { FIRST_PATIENCE_MS, MailRelay } from '../../src/replica/consent/mail-relay.js';
import { writeCertificate } from './certificate.js';
import { ADDRESS, PATIENCE, scratchFolder, startServices } from './service-rig.js';

const BASE = {
  listen: '127.0.0.1:1',
  url: 'https://127.0.0.1',
  from: 'consent@operator.test',
  smtp: { host: '127.0.0.1' },
};
const configOf = (settings) => consentConfigSchema('/').parse({ ...BASE, ...settings });
const HELLO = { from: BASE.from, to: ADDRESS, text: 'Hello' };
const send = (smtp, mail = {}) => new MailRelay(configOf({ smtp })).send({ ...HELLO, ...mail });

/** A relay that demands TLS and a password, and answers RCPT with each of `refusals` before it accepts. */
async function startRelay(options = {}, refusals: number[] = []) {
  const dir = scratchFolder();
  const { pem, files } = await writeCertificate(dir);
  writeFileSync(join(dir, 'password'), 'relay secret\n');
  const seen = { logins: 0, recipients: 0, mails: [] };
  const server = new SMTPServer({
    ...pem,
    disableReverseLookup: true,
    closeTimeout: 1,
    onAuth({ username, password }, _, reply) {
      seen.logins += 1;
      reply(null, username === 'unalike' && password === 'relay secret' ? { user: username } : {});
    },
    onRcptTo({ address }, _, reply) {
      const responseCode = refusals[seen.recipients++];
      reply(responseCode ? Object.assign(new Error(`<${address}> refused`), { responseCode }) : null);
    },
    async onData(stream, { secure }, reply) {
      seen.mails.push({ secure, raw: await buffer(stream) });
      reply();
    },
    ...options,
  }).on('error', () => {});
  const port = await bind(server.server, { host: '127.0.0.1', port: 0 });
  onTestFinished(() => new Promise((resolve) => server.close(resolve)));
  const smtp = {
    host: '127.0.0.1',
    port,
    user: 'unalike',
    password: { file: join(dir, 'password') },
    ca: files.certificate,
  };
  return { dir, seen, smtp, server };
}

async function offerThrough(settings) {
  const rig = await startServices({ count: 1, settings });
  const id = rig.directory.request();
  rig.replicas[0].consentService.offerAddress(id, ADDRESS);
  const counted = (outcome: string) =>
    vi.waitFor(async () => {
      expect(await rig.replicas[0].metrics.metrics()).toContain(`mails_total{outcome="${outcome}"} 1\n`);
    }, PATIENCE);
  return { ...rig, id, counted };
}

describe('the relay', () => {
  test.each(['starttls', 'tls'])('takes our mail over %s, after a login', async (security) => {
    const { seen, smtp } = await startRelay({ secure: security === 'tls' });
    await (await offerThrough({ smtp: { ...smtp, security } })).counted('sent');
    expect(seen).toMatchObject({ logins: 1, mails: [{ secure: true }] });
  });

  test('gets neither password nor mail without STARTTLS, or with a certificate that we do not trust', async () => {
    const plain = await startRelay({ disabledCommands: ['STARTTLS'], allowInsecureAuth: true });
    const untrusted = await startRelay();
    expect(await send(plain.smtp)).toMatchObject({ code: 'ETLS' });
    expect(await send({ ...untrusted.smtp, ca: undefined })).toMatchObject({
      text: expect.stringMatching(/self.signed/),
    });
    for (const { seen } of [plain, untrusted]) expect(seen).toMatchObject({ logins: 0, mails: [] });
  });

  test('gets mail with a DKIM signature that verifies', async () => {
    const { dir, seen, smtp } = await startRelay();
    const { privateKey, publicKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
    writeFileSync(join(dir, 'dkim.pem'), privateKey.export({ format: 'pem', type: 'pkcs8' }));
    const dkim = { domain: 'replica-1.test', selector: 'unalike', key: join(dir, 'dkim.pem') };
    await (await offerThrough({ smtp, dkim })).counted('sent');
    const resolver = async () => [
      [`v=DKIM1; p=${publicKey.export({ format: 'der', type: 'spki' }).toString('base64')}`],
    ];
    const { results } = await dkimVerify(seen.mails[0].raw, { resolver });
    expect(results).toMatchObject([
      { signingDomain: 'replica-1.test', selector: 'unalike', status: { result: 'pass' } },
    ]);
    expect(() => new MailRelay(configOf({ dkim: { ...dkim, key: smtp.ca } }))).toThrow('must be a PEM RSA key');
  });

  test.each([
    ['takes', '250 ok', undefined],
    ['refuses', '550 no', expect.objectContaining({ transient: false })],
    ['defers', '451 later', expect.objectContaining({ transient: true })],
  ])('hears QUIT after it %s a mail', async (_, reply, failure) => {
    const heard = [];
    const server = createServer((socket) => {
      socket.write('220 hi\r\n');
      socket.on('data', (data) => {
        const text = String(data);
        heard.push(text);
        if (text === 'DATA\r\n') socket.write('354 go on\r\n');
        else if (/(^|\n)\.\r\n$/.test(text)) socket.write(`${reply}\r\n`);
        else if (/^(EHLO|MAIL|RCPT|QUIT)/.test(text)) socket.write('250 ok\r\n');
      });
    });
    const port = await bind(server, { host: '127.0.0.1', port: 0 });
    expect(await send({ host: '127.0.0.1', port, security: 'none' })).toEqual(failure);
    expect(heard.at(-1)).toBe('QUIT\r\n');
    server.close();
  });

  test('gets an address that is not ASCII only if it offers SMTPUTF8', async () => {
    const [modern, old] = [await startRelay(), await startRelay({ hideSMTPUTF8: true })];
    expect(await send(modern.smtp, { to: 'äda@example.test' })).toBeUndefined();
    expect(await send(old.smtp, { to: 'äda@example.test' })).toMatchObject({ transient: false, code: 'ESMTPUTF8' });
    expect(old.seen.recipients).toBe(0);
    expect(await send(old.smtp, { to: 'ada@xn--bcher-kva.test' })).toBeUndefined();
  });

  test('may be tried again after it refused the login', async () => {
    expect(await send({ ...(await startRelay()).smtp, user: 'nobody' })).toMatchObject({ transient: true, reply: 535 });
  });

  test('that is slow gets twice the time at the next try, and minutes once it has the mail', async () => {
    const [recipients, contents] = [[], []];
    const { smtp } = await startRelay({
      onRcptTo: (_address, _session, reply) => recipients.push(reply),
      onData: (stream, _session, reply) => buffer(stream).then(() => contents.push(reply)),
    });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true });
    onTestFinished(() => void vi.useRealTimers());
    const relay = new MailRelay(configOf({ smtp }));
    const first = relay.send(HELLO);
    await expect.poll(() => recipients.length, PATIENCE).toBe(1);
    vi.advanceTimersByTime(FIRST_PATIENCE_MS);
    expect(await first).toMatchObject({ transient: true, code: 'ETIMEDOUT' });
    const second = relay.send(HELLO);
    await expect.poll(() => recipients.length, PATIENCE).toBe(2);
    vi.advanceTimersByTime(FIRST_PATIENCE_MS);
    recipients[1]();
    await expect.poll(() => contents.length, PATIENCE).toBe(1);
    vi.advanceTimersByTime(9 * 60_000);
    contents[0]();
    expect(await second).toBeUndefined();
  });

  test('is asked again after a 4xx', async () => {
    const { seen, smtp } = await startRelay({}, [451]);
    const { counted } = await offerThrough({ smtp });
    await counted('deferred');
    await counted('sent');
    expect(seen.mails).toHaveLength(1);
  });

  test('has a 5xx counted as final, and logged without the address that it quotes', async () => {
    const { smtp } = await startRelay({}, [550]);
    const { counted, lines, replicas } = await offerThrough({ smtp });
    await counted('failed');
    expect(lines.map((line) => JSON.parse(line))).toMatchObject([{ reply: 550, command: 'RCPT TO', transient: false }]);
    expect(lines.join() + (await replicas[0].metrics.metrics())).not.toContain('ada@');
  });

  test('may be tried again if it was down, but not if it vanished with the mail', async () => {
    expect(await send({ host: '127.0.0.1', port: await freePort() })).toMatchObject({ transient: true });
    const { smtp, server } = await startRelay({
      async onData(stream) {
        await buffer(stream);
        for (const connection of server.connections) connection.close();
      },
    });
    expect(await send(smtp)).toMatchObject({ transient: false });
  });

  test.each([
    ['closes before its greeting', []],
    ['closes after its greeting', ['220 hi']],
    ['closes after EHLO', ['220 hi', '250 hi']],
    ['closes after MAIL FROM', ['220 hi', '250 hi', '250 ok']],
    ['closes instead of asking for the mail', ['220 hi', '250 hi', '250 ok', '250 ok']],
    ['is too busy to greet', ['421 later']],
    ['refuses to greet', ['554 not now']],
  ])('may be tried again if it %s', async (_, script) => {
    for (const hangUp of ['end', 'resetAndDestroy']) {
      const server = createServer((socket) => {
        const replies = [...script];
        const next = () => (replies.length > 0 ? socket.write(`${replies.shift()}\r\n`) : socket[hangUp]());
        socket.on('error', () => {}).on('data', next);
        next();
      });
      const port = await bind(server, { host: '127.0.0.1', port: 0 });
      expect(await send({ host: '127.0.0.1', port, security: 'none' })).toMatchObject({ transient: true });
      server.close();
    }
  });

  test('may be tried again if each address of its name refuses', async () => {
    const port = await freePort();
    const both = [
      { address: '127.0.0.1', family: 4 },
      { address: '127.0.0.2', family: 4 },
    ];
    vi.spyOn(dns.Resolver.prototype, 'resolve4').mockImplementation((_, done) =>
      done(
        null,
        both.map(({ address }) => address),
      ),
    );
    vi.spyOn(dns.Resolver.prototype, 'resolve6').mockImplementation((_, done) => done(null, []));
    vi.spyOn(dns, 'lookup').mockImplementation((_name, _options, done) => process.nextTick(done, null, both));
    onTestFinished(() => void vi.restoreAllMocks());
    const failure = await send({ host: 'two.localhost', port });
    expect(failure).toMatchObject({ transient: true, text: expect.stringMatching(/^$|ECONNREFUSED/) });
  });

  test('that wants a login, refuses to relay, or speaks another kind of TLS is reported with what to change', async () => {
    const { smtp } = await startRelay({}, [554]);
    const detail = async (change) => (await checkMailRelay(configOf({ smtp: { ...smtp, ...change } }))).detail;
    expect(await detail({ user: undefined, password: undefined })).toMatch(/MAIL FROM with "530.*need smtp.user/);
    expect(await detail({})).toMatch(/RCPT TO with "554/);
    expect(await detail({ security: 'tls' })).toContain('set security = "starttls"');
  });

  test('is checked without a mail', async () => {
    const { seen, smtp } = await startRelay();
    expect(await checkMailRelay(configOf({ smtp }))).toMatchObject({ ok: true });
    const refused = await checkMailRelay(configOf({ smtp: { ...smtp, user: 'nobody' } }));
    expect(refused).toEqual({ ok: false, detail: expect.stringContaining('535') });
    expect(seen).toMatchObject({ logins: 2, recipients: 1, mails: [] });
  });
});

describe("the pages' certificate", () => {
  test('is served, and replaced when its files are renewed', async () => {
    vi.useFakeTimers({ toFake: ['setInterval'] });
    onTestFinished(() => void vi.useRealTimers());
    const dir = scratchFolder();
    const first = await writeCertificate(dir);
    const { replicas, lines } = await startServices({ count: 1, settings: { tls: first.files } });
    const statusTrusting = async (ca) => {
      const [response] = await once(get({ ...replicas[0].config.listen, ca, agent: false }), 'response');
      return response.resume().statusCode;
    };
    writeFileSync(first.files.key, 'half a file');
    vi.advanceTimersByTime(UPKEEP_MS);
    expect(lines.join()).toContain('keep their old certificate');
    expect(await statusTrusting(first.pem.cert)).toBe(404);
    const renewed = await writeCertificate(dir);
    vi.advanceTimersByTime(UPKEEP_MS);
    expect(await statusTrusting(renewed.pem.cert)).toBe(404);

    const behindProxy = configOf({ url: `https://127.0.0.1:${replicas[0].config.listen.port}` });
    expect(await checkPageCertificate(behindProxy)).toEqual({
      ok: false,
      detail: expect.stringMatching(/self.signed/),
    });
  });

  test('is reported when it is near its end, past it, or for another host', async () => {
    const { files: tls } = await writeCertificate(scratchFolder(), 20);
    const after = (days: number, url = BASE.url) =>
      checkPageCertificate(configOf({ tls, url }), Date.now() + days * 86_400_000);
    expect(await after(0)).toEqual({ ok: true, detail: 'the certificate of 127.0.0.1 expires in 20 days' });
    expect(await after(7)).toEqual({ ok: false, detail: expect.stringContaining('13 days; renew it') });
    expect(await after(21)).toEqual({ ok: false, detail: expect.stringContaining('has expired') });
    expect(await after(0, 'https://127.0.0.2')).toEqual({ ok: false, detail: 'the certificate is not for 127.0.0.2' });
  });
});

test.each([
  [{ url: 'http://confirm.operator.test' }, 'use https://'],
  [{ url: 'https://operator.test/confirm' }, 'only the scheme, host and port'],
  [{ url: 'operator.test' }, 'https:// URL'],
  [{ smtp: { host: 'smtp://smtp.operator.test' } }, 'with no scheme'],
  [{ smtp: { host: 'localhost:25', port: 587 } }, 'another port'],
  [{ from: 'a@north.example, b@north.example' }, 'one address'],
  [{ local_dkim_record: 'v=DKIM1; p=' }, 'local clusters only'],
  [{ smtp: { host: 'smtp.operator.test', user: 'unalike' } }, 'both user and password'],
  [{ smtp: { host: 'smtp.operator.test', security: 'none', user: 'u', password: { env: 'PATH' } } }, 'in the clear'],
])('the settings %j are refused', (settings, cause) => {
  expect(() => configOf(settings)).toThrow(cause);
});

test('a sender may have a name, and a relay its port, as other mail programs write them', () => {
  expect(configOf({ from: '"North, Inc." <c@north.example>', smtp: { host: 'localhost:2587' } })).toMatchObject({
    from: 'c@north.example',
    fromName: 'North, Inc.',
    smtp: { host: 'localhost', port: 2587 },
  });
  expect(configOf({ smtp: { host: '::1' } }).smtp).toMatchObject({ host: '::1', port: 587 });
});

test('a port in use is named', async () => {
  const { smtp } = await startRelay();
  const listen = `127.0.0.1:${smtp.port}`;
  await expect(startServices({ count: 1, settings: { inbound: { listen } } })).rejects.toThrow(
    `${listen}: the port is in use`,
  );
});
