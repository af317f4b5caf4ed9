import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { mailNames, postToLink } from '../../cluster/local/mail-reader.js';
import { MAX_WAITING_FORMS } from '../../src/replica/consent/link-answers.js';
import { LinkRecords } from '../../src/replica/consent/link-records.js';
import { MAX_FORM_BYTES } from '../../src/replica/consent/page-form.js';
import { readTypedCode } from '../../src/replica/consent/typed-code.js';
import { rawSocket } from '../limits/raw-socket.js';
import { ADDRESS, CODE, PATIENCE, SERVED, startServices } from './service-rig.js';

async function seen(reply: Promise<Response>) {
  const response = await reply;
  const page = await response.text();
  return { status: response.status, heading: /<h1.*?>(.*)<\/h1>/.exec(page)?.[1], page };
}
const open = (link: string, init = {}) => seen(fetch(link, { headers: { connection: 'close' }, ...init }));
const enter = (link: string, code = CODE) => seen(postToLink(link, { action: 'confirm', code }));
const deny = (link: string) => seen(postToLink(link, { action: 'deny' }));

describe('the mail', () => {
  test('names the site, explains itself in both parts, and holds the link but not the code', async () => {
    const { mailed, replicas, sink } = await startServices();
    const [mail] = (await mailed()).mails;
    expect(mail).toMatchObject({ to: ADDRESS, subject: 'Confirm your password check at Fern Books (via replica-1)' });
    expect(mail.link.startsWith(`${replicas[0].config.url}/`)).toBe(true);
    for (const part of [mail.text.replace(/\s+/g, ' '), mail.html]) {
      for (const words of ['Fern Books asks', 'Why more than one mail?', 'Not you?', mail.link])
        expect(part).toContain(words);
    }
    expect(readFileSync(join(sink.folder, mail.name), 'utf8')).not.toContain(CODE);
    expect((await open(mail.link)).page).not.toContain(CODE);
  });

  test('keeps a long link on one line', async () => {
    const url = `https://${'confirm.'.repeat(10)}operator.test`;
    const { mailed, sink } = await startServices({ count: 1, settings: { url } });
    const [mail] = (await mailed()).mails;
    expect(mail.link).toHaveLength(url.length + 50);
    expect(readFileSync(join(sink.folder, mail.name), 'utf8')).toContain(`\r\n${mail.link}\r\n`);
  });

  test.each([
    '<script>alert("x")</script> & Co',
    'Bücher 書店 $& $1',
    'https://evil.test/ Bcc: eve@evil.test',
    '=?utf-8?q?=0D=0ABcc:_x?=',
  ])('keeps the title %s as text', async (siteTitle) => {
    const { mailed, replicas } = await startServices({ count: 1 });
    const [mail] = (await mailed({ siteTitle })).mails;
    expect(mail.subject.replaceAll(' ', '')).toContain(siteTitle.replaceAll(' ', ''));
    expect(mail.link.startsWith(replicas[0].config.url)).toBe(true);
    expect(mail.html + (await open(mail.link)).page).not.toContain('<script');
  });

  test('says so, like the page, when the site is not named', async () => {
    const [mail] = (await (await startServices({ count: 1 })).mailed({ siteTitle: undefined })).mails;
    for (const text of [mail.text, mail.html, (await open(mail.link)).page]) {
      expect(text.replace(/\s+/g, ' ')).toMatch(
        /not named here\. The code .*ties this request to the page that you have open/,
      );
      expect(text).not.toContain('undefined');
    }
  });

  test("goes to the account's canonical address and to no other", async () => {
    const { mailed, directory, replicas, sink } = await startServices({ count: 1 });
    const id = directory.request();
    for (const address of ['eve@example.test', `${ADDRESS}, eve@example.test`, `${ADDRESS}\r\nBcc: eve@example.test`]) {
      expect(() => replicas[0].consentService.offerAddress(id, address)).toThrow(
        expect.objectContaining({ code: 'invalid-account' }),
      );
    }
    expect(() => replicas[0].consentService.offerAddress(Buffer.alloc(16), ADDRESS)).toThrow(
      'does not know the consent',
    );
    expect((await mailed({ address: 'A.da+shop@GoogleMail.com' })).mails[0].to).toBe('ada@gmail.com');
    expect((await mailed({ address: "o'neil/ü@example.test" })).mails[0].to).toBe("o'neil/ü@example.test");
    expect(await mailNames(sink.folder)).toHaveLength(2);
  });

  test("leaves the address in neither the replica's store nor its log", async () => {
    const { mailed, replicas, lines } = await startServices({ count: 1 });
    await enter((await mailed()).links[0], '000000');
    const stored = (await replicas[0].db.reader.iterator().all()).flat().join();
    expect(stored).toContain('"wrongCodes":1');
    expect(stored + lines.join()).not.toContain('ada@');
  });
});

describe('a link', () => {
  test('confirms once however often it is used, and says how many remain', async () => {
    const { mailed, directory } = await startServices();
    const { id, links } = await mailed();
    expect((await open(links[0])).page).toContain('2 confirmations are needed');
    for (const reply of await Promise.all([enter(links[0]), enter(links[0]), enter(links[0])])) {
      expect(reply).toMatchObject({ status: 200, heading: 'Confirmed. One more to go' });
    }
    expect(directory.orders.filter((order) => order.endsWith('attestation'))).toEqual(['replica-1 attestation']);
    expect(await enter(links[1])).toMatchObject({ status: 200, heading: 'All done' });
    expect(directory.read(id).state).toBe('granted');
  });

  test('is not changed or used up by what a scanner does', async () => {
    const { mailed, directory } = await startServices({ count: 1 });
    const { id, links } = await mailed();
    for (let round = 0; round < 6; round++) {
      expect((await open(`${links[0]}?action=confirm&code=${CODE}`)).status).toBe(200);
      expect((await open(`${links[0]}?action=deny`, { headers: { 'sec-purpose': 'prefetch' } })).status).toBe(200);
      expect((await open(links[0], { method: 'HEAD' })).status).toBe(200);
      for (const body of ['', 'action=confirm', 'action=confirm&code=', 'action=confirm&code=test', '%%%\0']) {
        expect((await open(links[0], { method: 'POST', body })).status).toBe(400);
      }
    }
    expect(directory.read(id)).toMatchObject({ state: 'pending', attested: [] });
    expect((await enter(links[0], '000000')).page).toContain('4 tries left');
  });

  test('survives a restart, and ends at the fifth wrong code across restarts', async () => {
    const { mailed, directory, replicas } = await startServices({ count: 1 });
    const [spared, ended] = [await mailed(), await mailed()];
    for (let wrong = 1; wrong <= 4; wrong++) {
      for (const { links } of [spared, ended]) expect((await enter(links[0], '000000')).status).toBe(400);
      await replicas[0].stop();
      await replicas[0].start();
    }
    expect((await enter(spared.links[0])).status).toBe(200);
    expect(await enter(ended.links[0], '000000')).toMatchObject({ status: 410, heading: 'Too many wrong codes' });
    await replicas[0].stop();
    await replicas[0].start();
    expect((await enter(ended.links[0])).status).toBe(410);
    expect(directory.read(ended.id).attested).toEqual([]);
  });

  test('compares only five of many codes sent at once', async () => {
    const { mailed, replicas } = await startServices({ count: 1 });
    const { links } = await mailed();
    const guesses = Array.from({ length: 4 * MAX_WAITING_FORMS }, (_, index) =>
      enter(links[0], String(100_000 + index)),
    );
    const statuses = (await Promise.all(guesses)).map(({ status }) => status);
    expect(statuses.filter((status) => status === 400)).toHaveLength(4);
    expect(statuses.filter((status) => ![400, 410, 429].includes(status))).toEqual([]);
    expect(await replicas[0].metrics.metrics()).toContain('answers_total{outcome="wrong-code"} 5\n');
  });

  test('that has confirmed tells no right code from a wrong one, and can still deny', async () => {
    const { mailed, directory } = await startServices({ count: 1 });
    const { id, links } = await mailed();
    await enter(links[0]);
    expect(await enter(links[0])).toEqual(await enter(links[0], '000000'));
    await deny(links[0]);
    expect(directory.read(id).state).toBe('denied');
  });

  test('denies while pending or granted, and then no link confirms', async () => {
    const { mailed, directory } = await startServices();
    const [pending, granted] = [await mailed(), await mailed()];
    for (const link of granted.links) await enter(link);
    for (const { id, links } of [pending, granted]) {
      expect(await deny(links[0])).toMatchObject({ status: 200, heading: 'Request denied' });
      expect(directory.read(id).state).toBe('denied');
      expect(await enter(links[1])).toMatchObject({ status: 410, heading: 'Request denied' });
      expect(await deny(links[1])).toMatchObject({ status: 200, heading: 'Request denied' });
    }
  });

  test('that denied never confirms, even if the directory ignored it', async () => {
    const { mailed, directory, replicas } = await startServices({ count: 1 });
    const { id, links } = await mailed();
    directory.ignoresDenials = true;
    await deny(links[0]);
    await replicas[0].stop();
    await replicas[0].start();
    expect(await enter(links[0])).toMatchObject({ status: 410, heading: 'The request is not stopped yet' });
    expect(directory.read(id)).toMatchObject({ state: 'pending', attested: [] });
  });

  test('keeps an answer while the directory is down, and delivers it unasked, also after a restart', async () => {
    const { mailed, directory, replicas } = await startServices({ count: 1 });
    const [confirmed, denied, changed, served] = [await mailed(), await mailed(), await mailed(), await mailed(SERVED)];
    directory.down = true;
    for (const { links } of [confirmed, changed]) expect((await enter(links[0])).status).toBe(503);
    for (const { links } of [denied, changed]) expect((await deny(links[0])).status).toBe(503);
    expect((await seen(postToLink(served.links[0], { action: 'stop' }))).status).toBe(503);
    await replicas[0].stop();
    await replicas[0].start();
    expect(await open(confirmed.links[0])).toMatchObject({ status: 200, heading: 'Your confirmation is on its way' });
    expect(await open(served.links[0])).toMatchObject({ status: 200, heading: 'Your stop is on its way' });
    directory.down = false;
    await expect.poll(() => directory.standing, PATIENCE).toBe(false);
    expect([confirmed, denied, changed].map(({ id }) => directory.read(id))).toMatchObject([
      { attested: ['replica-1'] },
      { state: 'denied' },
      { state: 'denied', attested: [] },
    ]);
    await expect.poll(async () => (await replicas[0].db.reader.keys().all()).join(), PATIENCE).not.toContain('owed');
  });

  test('says neither "expired" nor "stopped" at a replica that may be behind', async () => {
    const { mailed, directory } = await startServices({ count: 1 });
    const [asked, served] = [await mailed(), await mailed(SERVED)];
    directory.forget(asked.id);
    Object.assign(directory, { down: true, standing: false });
    for (const reply of [open(asked.links[0]), enter(asked.links[0]), open(served.links[0])])
      expect(await reply).toMatchObject({ status: 503, heading: 'Please try again' });
  });

  test('expires by the local clock, and says so after the directory forgot the consent', async () => {
    const { mailed, directory } = await startServices({ count: 1 });
    const { id, links } = await mailed();
    directory.change(id, { confirmBy: Date.now() - 1 });
    expect(await enter(links[0])).toMatchObject({ status: 410, heading: 'This request has expired' });
    expect(directory.read(id).attested).toEqual([]);
    directory.forget(id);
    expect(await open(links[0])).toMatchObject({ status: 410, heading: 'This link has expired' });
  });

  test('is unknown with any character changed, at another replica, or for another account under the same id', async () => {
    const { mailed, directory, replicas } = await startServices();
    const { id, links } = await mailed();
    const [base, token] = links[0].split('/c/');
    const altered = [...token].map((was, at) => token.slice(0, at) + (was === 'A' ? 'B' : 'A') + token.slice(at + 1));
    for (const other of [...altered, token.slice(0, -1), `${token}A`, '%ff', 'a'.repeat(8000)]) {
      expect((await enter(`${base}/c/${other}`)).status).toBe(404);
    }
    expect((await enter(`${replicas[1].config.url}/c/${token}`)).status).toBe(404);
    directory.request({ id, address: 'victim@example.test', requestedAt: directory.read(id).requestedAt });
    expect((await enter(links[0])).status).toBe(404);
  });

  test('takes a form up to the limit and refuses a larger one', async () => {
    const { links } = await (await startServices({ count: 1 })).mailed();
    const padded = (size: number) => ({ method: 'POST', body: `action=confirm&code=${CODE}`.padEnd(size, '+') });
    expect((await open(links[0], padded(10 * MAX_FORM_BYTES))).status).toBe(413);
    expect((await open(links[0], padded(MAX_FORM_BYTES))).status).toBe(200);
  });

  test('takes a form in chunks, or none, and keeps the connection for longer than a load balancer does', async () => {
    const { links } = await (await startServices({ count: 1 })).mailed();
    const { port, pathname } = new URL(links[0]);
    const { socket, hears } = await rawSocket(Number(port));
    const head = `POST ${pathname} HTTP/1.1\r\nHost: north.test\r\n`;
    const inChunks = (...chunks: string[]) =>
      `${head}Transfer-Encoding: chunked\r\n\r\n${[...chunks, ''].map((chunk) => `${chunk.length.toString(16)}\r\n${chunk}\r\n`).join('')}`;
    socket.write(`${head}\r\n`);
    await hears(/^HTTP\/1.1 400.*Keep-Alive: timeout=75/s);
    socket.write(inChunks('action=con', `firm&code=${CODE}`));
    await hears(/HTTP\/1.1 200.*One more to go/s);
    socket.write(inChunks('a'.repeat(MAX_FORM_BYTES), 'a'));
    await hears(/HTTP\/1.1 413/);
  });

  test.each([URLSearchParams, FormData])(
    "in a notice stops at a mail program's one click, sent as %o",
    async (Form) => {
      const { mailed, directory, sink } = await startServices({ count: 1 });
      const [{ link, name }] = (await mailed(SERVED)).mails;
      expect(readFileSync(join(sink.folder, name), 'utf8')).toContain(
        `List-Unsubscribe: <${link}>\r\nList-Unsubscribe-Post: List-Unsubscribe=One-Click\r\n`,
      );
      await open(`${link}?List-Unsubscribe=One-Click`);
      expect(directory.standing).toBe(true);
      const body = new Form();
      body.set('List-Unsubscribe', 'One-Click');
      const headers = { accept: 'text/html', connection: 'close' };
      expect((await open(link, { method: 'POST', body, headers, redirect: 'manual' })).status).toBe(200);
      expect(directory.standing).toBe(false);
    },
  );

  test('has its record swept hours later, unless the consent is still open', async () => {
    const { mailed, directory, replicas } = await startServices({ count: 1 });
    const [ended, stuck] = [await mailed(), await mailed()];
    await vi.waitFor(() => expect(directory.orders).toHaveLength(2), PATIENCE);
    const records = await LinkRecords.open(replicas[0].db);
    const kept = () => Promise.all([ended, stuck].map(async ({ id }) => (await records.read(directory.read(id))).mail));
    await records.sweep(Date.now() + 2 * 3600_000, () => false);
    expect(await kept()).toEqual(['sent', 'sent']);
    await records.sweep(Date.now() + 4 * 3600_000, (id) => id.equals(stuck.id));
    expect(await kept()).toEqual(['none', 'sent']);
  });

  test('records of a newer format are refused', async () => {
    const [{ db }] = (await startServices({ count: 1 })).replicas;
    await db.write([['!consent!format', Buffer.from('2')]]);
    await expect(LinkRecords.open(db)).rejects.toThrow('format 2');
  });
});

describe('a typed code', () => {
  test.each([
    '204 719',
    ' 204-719\n',
    '2 0 4 7 1 9',
    '２０４－７１９',
    '２０４ー７１９',
    '204\u00a0719\u200b',
    '204–719',
    '٢٠٤٧١٩',
    '२०४७१९',
  ])('%j is read', (typed) => expect(readTypedCode(typed)).toBe(CODE));

  test.each(['', '20471', '2047190', '2O4719', 'code 204719'])('%j is no code', (typed) => {
    expect(readTypedCode(typed)).toBeUndefined();
  });

  test('is read alike in every numbering system that has decimal digits', () => {
    for (const numberingSystem of Intl.supportedValuesOf('numberingSystem').filter((name) => name !== 'hanidec')) {
      const format = new Intl.NumberFormat('en', { numberingSystem, useGrouping: false });
      expect(readTypedCode(format.format(204_719)), numberingSystem).toBe(CODE);
    }
  });

  test('is six ASCII digits or nothing, whatever was typed', () => {
    const typed = fc.string({
      unit: fc.oneof(fc.constantFrom(...'0123456789９٣ -'), fc.string({ unit: 'binary', maxLength: 1 })),
    });
    fc.assert(
      fc.property(typed, (text) => /^\d{6}$/.test(readTypedCode(text) ?? '000000')),
      { seed: 6, numRuns: 3000 },
    );
  });
});
