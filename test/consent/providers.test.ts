import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import fc from 'fast-check';
import { dkimSign } from 'mailauth/lib/dkim/sign.js';
import { describe, expect, test } from 'vitest';
import { consentToken, wordedMailto } from '../../src/protocol/consent-token.js';
import { readClaim } from '../../src/replica/consent/sent-mail-claim.js';
import { checkSignature } from '../../src/replica/consent/sent-mail-signature.js';

const MAILBOX = 'consent@directory.test';
const consent = Buffer.alloc(16, 0xab);
const { privateKey, publicKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
const [SPKI, PKCS1] = ['spki', 'pkcs1'].map((type) => publicKey.export({ format: 'der', type }).toString('base64'));
const MICROSOFT = 'From:Date:Subject:Message-ID:Content-Type:MIME-Version:X-MS-Exchange-SenderADCheck';
const prepared = (link: string) => Object.fromEntries(new URL(link).searchParams);
const { subject: SUBJECT, body: BODY } = prepared(wordedMailto(MAILBOX, { consent }));
const base64 = (text: string) => Buffer.from(text).toString('base64');

/** Signs in relaxed/simple, byte for byte. Its fields need no canonicalization but their names' case. */
function signed({
  h = 'From:To:Subject',
  fields = {},
  body = BODY,
  tags = '',
  domain = 'example.org',
  onTop = '',
} = {}) {
  const all = {
    From: `Ada <ada@${domain}>`,
    To: MAILBOX,
    Subject: SUBJECT,
    Date: 'Tue, 1 Dec 2026 10:00:00 +0000',
    'Message-ID': '<1@mail.test>',
    'MIME-Version': '1.0',
    'Content-Type': 'text/plain; charset=utf-8',
    ...fields,
  };
  const byName = new Map(Object.entries(all).map(([name, value]) => [name.toLowerCase(), value]));
  const bh = createHash('sha256').update(`${body}\r\n`).digest('base64');
  const value = `v=1; a=rsa-sha256; c=relaxed/simple; d=${domain}; s=s1; ${tags}h=${h}; bh=${bh}; b=`;
  const names = [...new Set(h.toLowerCase().split(':'))].filter((name) => byName.has(name));
  const input = `${names.map((name) => `${name}:${byName.get(name)}\r\n`).join('')}dkim-signature:${value}`;
  const signature = sign('sha256', Buffer.from(input), privateKey).toString('base64');
  const header = Object.entries(all).map(([name, text]) => `${name}: ${text}\r\n`);
  return Buffer.from(`${onTop}Dkim-Signature: ${value}${signature}\r\n${header.join('')}\r\n${body}\r\n`);
}

async function judge(raw: Buffer, records = [`v=DKIM1; p=${SPKI}`]) {
  const claim = await readClaim(raw, MAILBOX, 365);
  if (typeof claim === 'string') return claim;
  const fault = await checkSignature(claim, async () => records.map((record) => [record]));
  return fault ?? (claim.standingDays ? 'standing' : 'once');
}

// The signed fields are those of mails in public list archives.
test.each([
  ['gmail.com', 'mime-version:message-id:date:subject:cc:to:from:from:to:cc:subject:date:message-id:reply-to'],
  ['outlook.com', MICROSOFT],
  ['yahoo.com', 'Date:From:To:Subject:References:From:Subject:Reply-To', { References: '<1.ref@mail.yahoo.com>' }],
  ['icloud.com', 'Content-Type:From:Mime-Version:Date:Subject:Message-Id:To:x-icloud-hme'],
  ['qq.com', 'From:To:Cc:Subject:Date', { From: '"=?gb18030?B?sKK07w==?="<ada@qq.com>' }],
  ['163.com', 'Date:From:To:Subject:Content-Type:MIME-Version:Message-ID'],
  ['163.com', 'Date:From:Subject:Content-Type:MIME-Version:Message-ID'],
  ['mail.ru', 'MIME-Version:Message-ID:Date:Subject:Cc:To:From:From:Subject:Content-Type:To:Cc', {}, 'q=dns/txt; '],
  ['yandex.ru', 'Message-ID:Date:Cc:Subject:To:From'],
  ['gmx.de', 'X-UI-Sender-Class:From:To:Cc:Subject:Date', {}, 'i=ada@gmx.de; '],
  ['protonmail.com', 'Date:To:From:Cc:Subject:Message-ID:Feedback-ID:From:To:Cc:Date:Subject:Reply-To:BIMI-Selector'],
])('a mail signed as %s signs counts, in either form', async (domain, h, fields = {}, tags = '') => {
  const worded = wordedMailto(MAILBOX, { consent });
  for (const link of [worded, worded.replace(/subject=[^&]*/, `subject=${consentToken(consent)}`)]) {
    const { subject: Subject, body } = prepared(link);
    expect(await judge(signed({ domain, h, tags, body, fields: { ...fields, Subject } }))).toBe('once');
  }
});

describe('where To is not signed', () => {
  const parts = (...each: string[]) => `${each.map((part) => `--b\r\n${part}\r\n`).join('')}--b--`;
  const text = `Content-Type: text/plain\r\n\r\n${BODY}`;
  const encoded = (encoding: string) => ({ 'Content-Transfer-Encoding': encoding });

  test.each([
    ['a signature below', {}, `\r\n${BODY}\r\n\r\nGet Outlook for iOS`],
    ['quoted-printable', encoded('quoted-printable'), BODY.replace('another', 'ano=\r\nther')],
    ['base64 with a byte-order mark', encoded('base64'), base64(`\ufeff${BODY}`)],
    ['wrapped lines', {}, BODY.replace(' at ', '\r\nat ')],
    [
      'only HTML',
      { 'Content-Type': 'text/html' },
      `<html><head><style>p{}</style></head><div>${BODY.replace(' ', '&nbsp;')}</div>`,
    ],
    [
      'text and HTML',
      { 'Content-Type': 'multipart/alternative; boundary=b' },
      parts(text, 'Content-Type: text/html\r\n\r\n<p>x'),
    ],
  ])('the prepared body counts with %s', async (_, fields, body) => {
    expect(await judge(signed({ h: MICROSOFT, fields, body }))).toBe('once');
  });

  test.each(['I am away until Monday.', `I am away.\r\n\r\n${BODY}`, `> ${BODY}`, SUBJECT, 'x'])(
    'an automatic reply that echoes the subject, with its marks stripped, is refused: %j',
    async (body) => expect(await judge(signed({ h: MICROSOFT, body }))).toBe('changed-body'),
  );

  test('a quoted mail cannot be made the start of the body', async () => {
    const [body, type] = [`I am away. You wrote:\r\n${parts(text)}`, 'multipart/mixed; boundary=b'];
    expect(await judge(signed({ h: MICROSOFT, body, onTop: `Content-Type: ${type}\r\n` }))).toBe('partly-signed');
    expect(await judge(signed({ h: 'From:Subject', body, fields: { 'Content-Type': type } }))).toBe('partly-signed');
  });

  test('HTML nested without end is refused', async () => {
    for (const depth of [10_000, 100_000]) {
      const mail = signed({ h: MICROSOFT, fields: { 'Content-Type': 'text/html' }, body: '<div>'.repeat(depth) });
      expect(await judge(mail)).toBe('changed-body');
    }
  });
});

test.each([
  { 'In-Reply-To': '' },
  { 'In-Reply-To': '<>', References: '' },
  { 'Auto-Submitted': '', 'X-Autoreply': 'no', Precedence: 'normal' },
  { From: 'Nicolà <ada@example.org>' },
  { From: 'Ren\u00a0Å 張加 <ada@example.org>' },
  { From: 'Ada (Sales (EU)) <ada@example.org>' },
  { To: `'${MAILBOX}' <${MAILBOX}>` },
])('a new mail with %j counts', async (fields) => {
  expect(await judge(signed({ fields }))).toBe('once');
});

test.each([
  ['once', [`p=${PKCS1}`]],
  ['once', [`v=DKIM1; h=sha1 : sha256; s=other:email; t=s; n=a note; k=rsa; p=${SPKI.replace(/.{60}/g, '$& ')};`]],
  ['once', ['v=spf1 -all', 'v=DKIM1; p=', `s=*; p=${SPKI}`]],
  ['bad-signature', [`h=sha1; p=${SPKI}`]],
  ['bad-signature', [`s=other; p=${SPKI}`]],
  ['bad-signature', [`k=ed25519; p=${SPKI}`]],
  ['bad-signature', [`v=DKIM2; p=${SPKI}`]],
  ['bad-signature', [`p=; p=${SPKI}`]],
  ['bad-signature', ['v=DKIM1; p=']],
  ['weak-signature', [`t=s:y; p=${SPKI}`]],
])('a key record decides as RFC 6376 says: %s (%#)', async (verdict, records) => {
  expect(await judge(signed(), records)).toBe(verdict);
});

test('a signature that has expired, or whose signer is outside its domain or its key, is refused', async () => {
  expect(await judge(signed({ tags: 'x=1000; ' }))).toBe('bad-signature');
  expect(await judge(signed({ tags: 'i=@badexample.org; ' }))).toBe('bad-signature');
  const bySubdomain = signed({ tags: 'i=@mail.example.org; x=99999999999; ' });
  expect([await judge(bySubdomain), await judge(bySubdomain, [`t=s; p=${SPKI}`])]).toEqual(['once', 'bad-signature']);
});

test.each(['en', 'de', 'es', 'fr', 'pt-BR', 'ja'])('the subjects in %s allow what they say', async (locale) => {
  const sent = (standingDays?: number, change = (subject: string) => subject) => {
    const { subject, body } = prepared(wordedMailto(MAILBOX, { consent, standingDays }, locale));
    return judge(signed({ h: MICROSOFT, body, fields: { Subject: `=?UTF-8?B?${base64(change(subject))}?=` } }));
  };
  expect([await sent(), await sent(365), await sent(1)]).toEqual(['once', 'standing', 'no-token']);
  expect(await sent(365, (subject) => subject.replace(/.*: /, ''))).toBe('no-token');
  expect(await sent(undefined, (subject) => subject.replace('-confirm-', '-standing-'))).toBe('no-token');
  expect(await sent(365, (subject) => `Re: ${subject}`)).toBe('no-token');
});

test('whatever white space a mail has, what another implementation signs verifies', async () => {
  const blank = (...more: string[]) =>
    fc.array(fc.constantFrom(' ', '\t', 'a', ...more), { maxLength: 12 }).map((each) => each.join(''));
  const form = fc.constantFrom('simple/simple', 'simple/relaxed', 'relaxed/simple', 'relaxed/relaxed');
  const key = privateKey.export({ format: 'pem', type: 'pkcs8' });
  const property = fc.asyncProperty(form, blank('\r\n b'), blank('\r\n'), async (canonicalization, note, body) => {
    const mail = `From: ada@example.org\r\nCc: 1\r\nTO:  ${MAILBOX} \r\nSubject: ${SUBJECT}\r\nCc: x${note}\r\n\r\n${body}\r\n`;
    const signatureData = [{ signingDomain: 'example.org', selector: 's1', privateKey: key, canonicalization }];
    const { signatures } = await dkimSign(mail, { signatureData, signTime: new Date() });
    expect(await judge(Buffer.from(signatures + mail))).toBe('once');
    expect(await judge(Buffer.from(`${signatures}${mail}.`))).toBe('bad-signature');
  });
  await fc.assert(property, { seed: 8463, numRuns: 300 });
});
