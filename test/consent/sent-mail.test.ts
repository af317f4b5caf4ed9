import { generateKeyPairSync } from 'node:crypto';
import { join } from 'node:path';
import fc from 'fast-check';
import { dkimSign } from 'mailauth/lib/dkim/sign.js';
import { dkimVerify } from 'mailauth/lib/dkim/verify.js';
import { Registry } from 'prom-client';
import { describe, expect, onTestFinished, test } from 'vitest';
import { LOCAL_MAILBOX } from '../../cluster/local/mail-provider.js';
import { consentToken } from '../../src/protocol/consent-token.js';
import { consentMetrics } from '../../src/replica/consent/consent-metrics.js';
import { LinkRecords } from '../../src/replica/consent/link-records.js';
import { MAX_HEADER_BYTES, MAX_HEADER_LINES } from '../../src/replica/consent/mail-header.js';
import { BYTES_PER_UNIT, SenderAllowance, UNITS_PER_MINUTE } from '../../src/replica/consent/sender-allowance.js';
import { MAX_MAILS_IN_PROGRESS, SentMailAttester } from '../../src/replica/consent/sent-mail-attester.js';
import { readClaim } from '../../src/replica/consent/sent-mail-claim.js';
import { checkSignature, MAX_SIGNATURES } from '../../src/replica/consent/sent-mail-signature.js';
import { openDataFolder } from '../../src/replica/ordering/data-folder.js';
import { mockDirectory, recordingLog, scratchFolder } from './service-rig.js';

const SENDER = 'ada@gmail.com';
const rsa = generateKeyPairSync('rsa', { modulusLength: 1024 });
const KEYS = {
  rsa,
  testing: rsa,
  ed: generateKeyPairSync('ed25519'),
  short: generateKeyPairSync('rsa', { modulusLength: 768 }),
};

/** Every domain has the same keys, so a foreign signature is a valid one. */
async function lookUp(name: string) {
  const selector = name.split('.')[0];
  if (!KEYS[selector]) throw Object.assign(new Error(name), { code: selector === 'slow' ? 'ETIMEOUT' : 'ENOTFOUND' });
  const der = KEYS[selector].publicKey.export({ format: 'der', type: 'spki' });
  const key =
    selector === 'ed' ? `k=ed25519; p=${der.subarray(-32).toString('base64')}` : `p=${der.toString('base64')}`;
  return [[`v=DKIM1; ${selector === 'testing' ? 't=y; ' : ''}`, key]];
}

async function compose(
  token: string,
  { header = () => ({}), body = 'Yes.\r\n', signers = [{}], headerList, onTop = '' } = {},
) {
  const fields = { From: SENDER, To: LOCAL_MAILBOX, Subject: token, 'Message-ID': '<1@mail.test>', ...header(token) };
  const mail = `${Object.entries(fields)
    .map(([name, value]) => `${name}: ${value}\r\n`)
    .join('')}\r\n${body}`;
  const signatureData = signers.map(({ selector = 'rsa', ...signer }) => ({
    signingDomain: 'gmail.com',
    selector,
    privateKey: (KEYS[selector] ?? rsa).privateKey.export({ format: 'pem', type: 'pkcs8' }),
    ...signer,
  }));
  const { signatures, errors } = await dkimSign(mail, { signatureData, headerList, signTime: new Date() });
  expect(errors).toEqual([]);
  return Buffer.from(onTop + (signers.length > 0 ? signatures : '') + mail);
}

async function startAttester() {
  const db = await openDataFolder(join(scratchFolder(), 'db'));
  onTestFinished(() => db.close());
  const directory = mockDirectory();
  const records = await LinkRecords.open(db);
  const [forwarded, lookedUp] = [[], []];
  const attester = new SentMailAttester({
    directory: directory.seenBy('replica-1'),
    records,
    log: recordingLog().log,
    metrics: consentMetrics(new Registry()),
    lookUp: (name) => lookedUp.push(name) && lookUp(name),
    forwardMail: (raw) => forwarded.push(raw),
  });
  const id = directory.request({ address: SENDER });
  const receive = (raw: Buffer, source = { host: '127.0.0.1' }) => attester.receive(raw, source);
  return { directory, records, forwarded, lookedUp, id, token: consentToken(id), receive };
}

const base64 = (text: string) => `=?UTF-8?B?${Buffer.from(text).toString('base64')}?=`;
const from = (From: string) => ({ header: () => ({ From }) });

test.each(
  Object.entries({
    'an RSA signature': {},
    'an Ed25519 signature': { signers: [{ selector: 'ed' }] },
    'simple canonicalization': { signers: [{ canonicalization: 'simple/simple' }] },
    'one good signature among several': {
      signers: [{ signingDomain: 'relay.test' }, { algorithm: 'rsa-sha1' }, { selector: 'gone' }, { selector: 'ed' }],
    },
    'a folded subject': { header: (token) => ({ Subject: `\r\n\t${token} ` }) },
    'a subject in two encoded words': {
      header: (token) => ({ Subject: `${base64(token.slice(0, 20))}\r\n =?iso-8859-1?Q?${token.slice(20)}?=` }),
    },
    'a quoted display name': from(`"Lovelace, Ada \\"A\\" <x@y>" <${SENDER}>`),
    'an encoded display name': from(`${base64('Äda')}\r\n <${SENDER}>`),
    'a display name in UTF-8, with a comment': from(`Äda L. (work) <${SENDER}>`),
    'the address as its display name': from(`${SENDER} <${SENDER}>`),
    'a trailing comment': from(`${SENDER} (Ada)`),
    'Gmail dots, capitals and a tag': from('A.D.a+shop@Gmail.com'),
    "the provider's other domain": { ...from('ada@googlemail.com'), signers: [{ signingDomain: 'googlemail.com' }] },
    'a named and a second recipient': {
      header: () => ({ To: `me@home.test, "Check" <${LOCAL_MAILBOX.toUpperCase()}>` }),
    },
    'only HTML': {
      header: () => ({ 'Content-Type': 'text/html; charset=utf-8' }),
      body: '<p>Ja, bitte prüfen</p>\r\n',
    },
    'no body': { body: '' },
    'Auto-Submitted: no': { header: () => ({ 'Auto-Submitted': 'no' }) },
    'a header just below its limits': { onTop: `X-Hop: ${'a'.repeat(38)}\r\n`.repeat(MAX_HEADER_LINES - 20) },
  }),
)('a mail with %s is attested and passed on', async (_, shape) => {
  const { receive, token, directory, forwarded } = await startAttester();
  const raw = await compose(token, shape);
  expect(await receive(raw)).toBe('accepted');
  expect(directory.orders).toEqual(['replica-1 attestation']);
  expect(forwarded).toEqual([raw]);
});

test.each([
  ['no signature', 'unsigned', { signers: [] }],
  ["another domain's signature", 'foreign-signature', { signers: [{ signingDomain: 'evil.test' }] }],
  ["a subdomain's signature", 'foreign-signature', { signers: [{ signingDomain: 'users.gmail.com' }] }],
  ['an unsigned Subject', 'partly-signed', { headerList: 'From:To' }],
  ['an unsigned To and a body of its own', 'changed-body', { headerList: 'From:Subject' }],
  ['an unsigned From', 'partly-signed', { headerList: 'To:Subject' }],
  ['a body-length tag', 'partly-signed', { signers: [{ maxBodyLength: 6 }] }],
  ['SHA-1', 'weak-signature', { signers: [{ algorithm: 'rsa-sha1' }] }],
  ['a short key', 'weak-signature', { signers: [{ selector: 'short' }] }],
  ['a key in testing', 'weak-signature', { signers: [{ selector: 'testing' }] }],
  ['a key that is not published', 'bad-signature', { signers: [{ selector: 'gone' }] }],
  ['a key that DNS fails to give', 'dns-failure', { signers: [{ selector: 'slow' }] }],
  ['a second To', 'repeated-field', { onTop: `to: ${LOCAL_MAILBOX}\r\n` }],
  ['a second From with a space before its colon', 'malformed', { onTop: `From : ${SENDER}\r\n` }],
  ['a second From behind a bare CR', 'malformed', { onTop: `X-A: b\rFrom: ${SENDER}\r\n` }],
  ['an out-of-office subject', 'no-token', { header: (token) => ({ Subject: `Automatic reply: ${token}` }) }],
  ['an encoded prefix', 'no-token', { header: (token) => ({ Subject: `${base64('Re: ')} ${base64(token)}` }) }],
  ['words after the token', 'no-token', { header: (token) => ({ Subject: `${token} (away)` }) }],
  ['an automatic echo of the bare token', 'automatic', { header: () => ({ 'Auto-Submitted': 'auto-replied' }) }],
  ['a reply with the bare token', 'automatic', { header: () => ({ 'In-Reply-To': '<2@evil.test>' }) }],
  ['a bounce', 'automatic', { header: () => ({ 'Content-Type': 'multipart/report; report-type=delivery-status' }) }],
  ['another recipient', 'wrong-recipient', { header: () => ({ To: `"${LOCAL_MAILBOX}" <eve@evil.test>` }) }],
  ['another sender', 'wrong-sender', from('eve@gmail.com')],
  ['the account as a display name', 'wrong-sender', from(`"${SENDER}" <eve@gmail.com>`)],
  ['the account in an encoded word', 'wrong-sender', from(`${base64(`<${SENDER}>`)} <eve@gmail.com>`)],
  ['the account as a quoted local part', 'bad-sender', from(`"${SENDER}"@gmail.com`)],
  ['two senders', 'bad-sender', from(`${SENDER}, eve@gmail.com`)],
  ['two addresses in brackets', 'bad-sender', from(`<eve@gmail.com> <${SENDER}>`)],
  ['a huge From', 'malformed', from(`${'a '.repeat(10_000)}<${SENDER}>`)],
  ['too many header lines', 'malformed', { onTop: `X-A: b${'\r\n c'.repeat(10 * MAX_HEADER_LINES)}\r\n` }],
  ['a huge header', 'malformed', { onTop: `X-A: ${'b'.repeat(10 * MAX_HEADER_BYTES)}\r\n` }],
])('a mail with %s is refused as %s', async (_, verdict, shape) => {
  const { receive, token, directory, forwarded } = await startAttester();
  expect(await receive(await compose(token, shape))).toBe(verdict);
  expect([...directory.orders, ...forwarded]).toEqual([]);
});

describe('a signed mail', () => {
  test('is refused with a second From or Subject on top, though its signature passes', async () => {
    const { receive, token } = await startAttester();
    for (const raw of [
      await compose(token, { ...from('eve@gmail.com'), onTop: `From: ${SENDER}\r\n` }),
      await compose('Lunch?', { onTop: `Subject: ${token}\r\n` }),
    ]) {
      expect((await dkimVerify(raw, { resolver: lookUp })).results[0].status.result).toBe('pass');
      expect(await receive(raw)).toBe('repeated-field');
    }
  });

  test("is refused with another consent's token, whether signed so or put in later", async () => {
    const { receive, token, directory } = await startAttester();
    const victims = consentToken(directory.request({ address: 'victim@gmail.com' }));
    expect(await receive(await compose(victims))).toBe('wrong-sender');
    const later = consentToken(directory.request({ address: SENDER }));
    expect(await receive(Buffer.from(String(await compose(token)).replace(token, later)))).toBe('bad-signature');
    expect(directory.orders).toEqual([]);
  });

  test('is refused after expiry or denial, and once the consent is forgotten', async () => {
    const { receive, token, directory, records, id } = await startAttester();
    const raw = await compose(token);
    const pending = directory.read(id);
    for (const change of [{ confirmBy: Date.now() - 1 }, { state: 'expired' }, { state: 'denied' }]) {
      directory.change(id, { ...pending, ...change });
      expect(await receive(raw)).toBe('not-pending');
    }
    directory.change(id, pending);
    await records.update(pending, (_, save) => save({ denial: 'ordered' }));
    expect(await receive(raw)).toBe('not-pending');
    directory.forget(id);
    expect(await receive(raw)).toBe('not-pending');
    expect(directory.orders).toEqual([]);
  });

  test('from a peer is verified again, attested once and not passed on', async () => {
    const { receive, token, directory, forwarded } = await startAttester();
    const peer = { peer: 'replica-2' };
    expect(await receive(await compose(token, { signers: [] }), peer)).toBe('unsigned');
    const raw = await compose(token);
    expect(await Promise.all([receive(raw, peer), receive(raw, peer)])).toEqual(['accepted', 'accepted']);
    expect([...directory.orders, ...forwarded]).toEqual(['replica-1 attestation']);
  });

  test('is deferred while the directory is down', async () => {
    const { receive, token, directory } = await startAttester();
    directory.down = true;
    expect(await receive(await compose(token))).toBe('unavailable');
  });

  test('costs a bounded number of look-ups, and its ARC fields are never parsed', async () => {
    const { receive, token, lookedUp } = await startAttester();
    const signers = Array.from({ length: 40 }, (_, index) => ({ selector: `gone${index}` }));
    const onTop = 'ARC-Authentication-Results: i=1; mx.test; spf=pass __proto__.polluted=yes\r\n';
    expect(await receive(await compose(token, { signers, onTop }))).toBe('bad-signature');
    expect(lookedUp).toHaveLength(MAX_SIGNATURES);
    expect({}.polluted).toBeUndefined();
  });

  test('that is changed anywhere is refused, or still says the same', async () => {
    const id = Buffer.alloc(16, 0xab);
    const raw = await compose(consentToken(id));
    const inserted = fc.constantFrom(
      '',
      '\r',
      '\n',
      '\r\n',
      ' ',
      ':',
      ';',
      '"',
      '(',
      '<',
      '\\',
      '\0',
      'x',
      'ÿ',
      'l=1;',
    );
    let refused = 0;
    const property = fc.asyncProperty(fc.nat(raw.length), fc.nat(2), inserted, async (at, cut, text) => {
      const changed = Buffer.concat([raw.subarray(0, at), Buffer.from(text, 'latin1'), raw.subarray(at + cut)]);
      const claim = await readClaim(changed, LOCAL_MAILBOX);
      if (typeof claim === 'string' || (await checkSignature(claim, lookUp))) refused += 1;
      else expect(claim).toMatchObject({ consent: id, account: SENDER });
    });
    await fc.assert(property, { seed: 6376, numRuns: 400 });
    expect(refused).toBeGreaterThan(300);
  });
});

test('a peer that floods is turned away while others are served', async () => {
  const { receive, token } = await startAttester();
  const raw = await compose(token);
  const flood = Array.from({ length: 10 * MAX_MAILS_IN_PROGRESS }, () => receive(raw, { peer: 'replica-2' }));
  expect(await receive(raw, { peer: 'replica-3' })).toBe('accepted');
  expect((await Promise.all(flood)).filter((verdict) => verdict !== 'busy')).toHaveLength(MAX_MAILS_IN_PROGRESS);
});

test("a sender's allowance counts size, and returns after a minute", () => {
  const allowance = new SenderAllowance();
  const allowed = Array.from({ length: UNITS_PER_MINUTE }, () => allowance.spend('a', 9 * BYTES_PER_UNIT, 0));
  expect(allowed.filter(Boolean)).toHaveLength(UNITS_PER_MINUTE / 10);
  expect([allowance.spend('a', 0, 59_999), allowance.spend('b', 0, 59_999), allowance.spend('a', 0, 60_000)]).toEqual([
    false,
    true,
    true,
  ]);
});
