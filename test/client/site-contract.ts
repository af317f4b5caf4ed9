import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { confirmByLink, mailNames, postToLink, waitForMails } from '../../cluster/local/mail-reader.js';
import { UnalikeError } from '../../src/client/index.js';
import cases from '../fixtures/passwords.json' with { type: 'json' };
import { PATIENTLY } from '../ops/command-line.js';
import { newPerson } from '../support/running-cluster.js';
import { answerMails, asking } from './later-rig.js';
import { failure } from './sets-rig.js';

/**
 * What every `Site` must do. `world()` gives `site`, the one under test; `other`, another member; `mail`, the sink's
 * folder; and `reopen`, which closes `site` and gives the same member anew.
 */
export function siteContract(world) {
  async function granted(site, email) {
    const consent = await site.requestConsent(email);
    await Promise.all([consent.granted(), confirmByLink(world().mail, consent)]);
    return consent;
  }

  test('asks for consent, and gives verdicts of passwords.json', async () => {
    const { site, other } = world();
    const email = newPerson();
    await other.enroll(email, 'an earlier password');
    // A consent remembers a skeleton's verdict, so these cases have different ones.
    const consent = await granted(site, email);
    for (const { stored, typed, verdict, why } of [0, 5, 10, 17, 21, 22].map((index) => cases.cases[index])) {
      await other.enroll(email, stored);
      expect(await consent.check(typed), why).toEqual({ verdict, asked: 1, answered: 1 });
    }
  });

  test("tells of a later check's verdict in its events, counts and flagged users", async () => {
    const { site, other, mail } = world();
    const [email, user] = [newPerson(), `user "\n${newPerson().length}\u00e9`];
    const [{ next }, before] = [await site.events({ limit: 1000 }), await site.report()];
    await other.enroll(email, 'violet-heron-2029');
    const { code } = await site
      .checkLater(email, 'violet-heron-2029', { user })
      .then(() => asking(site, email, { user }));
    await answerMails(mail, email, { action: 'confirm', code });
    const event = {
      id: expect.any(String),
      type: 'check.done',
      timestamp: expect.any(String),
      user,
      verdict: 'reused',
    };
    await expect.poll(async () => (await site.events({ after: next })).events, PATIENTLY).toEqual([event]);
    const { flaggedAt } = await site.lastCheck(email, { user });
    expect((await site.flagged()).users).toContainEqual({ user, flaggedAt });
    expect((await site.report()).reused).toBe(before.reused + 1);
    await site.remove(email, { user });
    expect((await site.events({ after: next })).events).toEqual([]);
    for (const call of [site.events, site.flagged]) {
      for (const options of [{ limit: 0 }, { limit: 1001 }, { after: 5 }, { after: 'nonsense' }, next]) {
        await expect(call(options)).rejects.toMatchObject(failure('invalid-argument'));
      }
    }
    await expect(site.report({ signal: AbortSignal.abort() })).rejects.toMatchObject(failure('aborted'));
  });

  test('says that it is ready, in its health and its metrics', async () => {
    const { site } = world();
    await expect.poll(() => site.health(), PATIENTLY).toEqual({ ready: true, problems: [] });
    await expect.poll(() => site.metrics(), PATIENTLY).toMatch(/^unalike_site_ready 1$/m);
  });

  test('says what it holds about a person, until they are removed', async () => {
    const [{ site }, email] = [world(), newPerson()];
    const user = `id of ${email}`;
    expect(await site.inspect(email, { user })).toEqual({ records: [] });
    await site.enroll(email, 'violet-heron-2029', { user });
    await site.loggedIn(email, 'violet-heron-2029', { user, address: 'verified', locale: 'de' });
    const offer = { waitingFor: 'askNow', address: email, locale: 'de', until: expect.stringMatching(/^2.*Z$/) };
    const held = { passwordSet: { isListed: true }, records: [{ user, flaggedAt: [], openChecks: [offer] }] };
    for (const given of [{ user }, undefined]) expect(await site.inspect(email, given)).toMatchObject(held);
    expect((await site.inspect(email, { user: 'a stranger' })).records).toEqual([]);

    await site.askNow(email, { user });
    const inspected = async () => JSON.stringify(await site.inspect(email, { user }));
    await expect.poll(inspected, PATIENTLY).toContain('"waitingFor":"person"');
    expect(await inspected()).not.toMatch(/"code"|mailto|digest/i);
    await site.remove(email, { user });
    expect(await site.inspect(email, { user })).toEqual({ removal: { until: expect.any(String) }, records: [] });
  });

  test('answers for what it enrolled, under any spelling, until the password changes or the account goes', async () => {
    const { site, other } = world();
    const name = newPerson().split('@')[0];
    await site.enroll(`${name}+shop@Gmail.com`, 'violet-heron-2029');
    const consent = await granted(other, `${name.replace('person', 'per.son')}@googlemail.com`);
    expect((await consent.check('violet-heron-2030')).verdict).toBe('reused');
    expect((await consent.check('violet-hero-2029', { setSize: 10 })).verdict).toBe('reused');
    expect((await consent.check('iolet-heron-2029', { setSize: 10 })).verdict).toBe('fresh');
    expect(await site.isHoney(`${name}@gmail.com`, 'violet-heron-2030')).toBe(false);

    await site.enroll(`${name}@gmail.com`, 'otter-site-1-flute');
    expect((await consent.check('otter-site-3-flute')).verdict).toBe('reused');
    expect((await consent.check('violet-her-2028')).verdict).toBe('fresh');
    await site.remove(`${name}@gmail.com`);
    await site.remove(`${name}@gmail.com`);
    const later = await granted(other, `${name}@gmail.com`);
    expect(await later.check('otter-site-1-flute')).toEqual({ verdict: 'fresh', asked: 0, answered: 0 });
  });

  test('reports a pending consent, mails again, stops waiting on a signal, and ends with a denial', async () => {
    const { site, mail } = world();
    const consent = await site.requestConsent(newPerson());
    expect(consent).toMatchObject({
      code: expect.stringMatching(/^\d{6}$/),
      mailto: expect.stringMatching(/^mailto:/),
    });
    expect(await consent.status()).toMatchObject({ state: 'pending', confirmations: 0, needed: 2 });
    await expect(consent.check('heron')).rejects.toMatchObject(failure('consent-pending'));
    await expect(consent.granted({ signal: AbortSignal.timeout(20) })).rejects.toMatchObject(failure('aborted'));
    await consent.resend();
    const [{ link }] = await waitForMails(mail, consent, 4);
    const waiting = consent.granted().catch((error) => error);
    await postToLink(link, { action: 'deny' });
    expect(await waiting).toMatchObject(failure('consent-denied'));
    await expect(consent.check('heron')).rejects.toMatchObject(failure('consent-denied'));
  });

  test('checks later: holds, asks once the address is proved, survives a restart, and tells the verdict', async () => {
    const { site, other, mail, reopen } = world();
    const name = newPerson().split('@')[0];
    const [email, alias] = [`${name}@gmail.com`, `${name}+x@gmail.com`];
    await other.enroll(email, 'violetharbor7');
    expect(await site.checkLater(email, 'violetharbor8', { address: 'verifying', locale: 'de' })).toEqual({
      state: 'held',
    });
    await site.addressVerified(alias);
    await site.remove(alias);
    expect([await site.lastCheck(alias), await site.lastCheck(email.toUpperCase())]).toEqual([
      { state: 'none' },
      { state: 'held' },
    ]);
    await site.addressVerified(email);
    const asking = {
      state: 'waiting',
      code: expect.stringMatching(/^\d{6}$/),
      mailto: expect.stringMatching(/^mailto:/),
    };
    await expect.poll(() => site.lastCheck(email), PATIENTLY).toMatchObject(asking);

    const again = await reopen();
    await answerMails(mail, email, { action: 'confirm', code: (await again.lastCheck(email)).code });
    await expect.poll(() => again.lastCheck(email), PATIENTLY).toMatchObject({ state: 'done', verdict: 'reused' });
    await again.enroll(email, 'granite-heron-flute');
    expect(await again.lastCheck(email)).toEqual({ state: 'none' });
  });

  test('offers a check at a login, asks at a click, and keeps the flag through a change and a move', async () => {
    const { site, other, mail } = world();
    const [email, moved] = [newPerson(), newPerson()];
    const dana = { user: `${email} é`, address: 'verified', locale: null };
    const time = expect.stringMatching(/^\d{4}-.*Z$/);
    await other.enroll(email, 'violetharbor7');
    expect(await site.loggedIn(email, 'violetharbor7', dana)).toEqual({ state: 'offered' });
    expect(await site.lastCheck(email, { user: 'another' })).toEqual({ state: 'none' });
    expect(await site.askNow(email, dana)).toMatchObject({ state: 'waiting' });
    await expect.poll(() => site.lastCheck(email, dana), PATIENTLY).toMatchObject({ mailed: 2, from: { length: 2 } });
    const { code, from, ...shown } = await site.lastCheck(email, dana);
    expect(shown).toMatchObject({ state: 'waiting', confirmations: 0, needed: 2, to: email, expiresAt: time });
    const mails = (await mailNames(mail)).map((name) => readFileSync(join(mail, name), 'latin1'));
    const senders = mails
      .filter((text) => text.includes(`To: ${email}`))
      .map((text) => /^From: [^<]*<(.*)>/m.exec(text)[1]);
    expect(from).toEqual(senders.sort());

    await answerMails(mail, email, { action: 'confirm', code });
    await expect.poll(() => site.lastCheck(email, dana), PATIENTLY).toHaveProperty('state', 'done');
    const { state: _, ...flag } = await site.lastCheck(email, dana);
    expect(flag).toEqual({ verdict: 'reused', asked: 1, answered: 1, checkedAt: time, flaggedAt: time });
    expect(await site.checkLater(email, 'violetharbor78', dana)).toMatchObject({ state: 'waiting', ...flag });
    await site.cancelCheck(email, dana);
    expect(await site.lastCheck(email, dana)).toEqual({ state: 'none', ...flag });
    await site.addressChanged(email, moved, dana);
    expect(await site.loggedIn(moved, 'violetharbor7', dana)).toEqual({ state: 'offered', ...flag });
    expect(await (await granted(other, email)).check('violetharbor7')).toMatchObject({ verdict: 'fresh' });
    await site.remove(moved, dana);
    expect(await site.lastCheck(moved, dana)).toEqual({ state: 'none' });
  });

  test('raises a canary that is called fresh, and stops at the budget', async () => {
    const { site, other } = world();
    const email = newPerson();
    await other.enroll(email, 'violetharbor7');
    const consent = await granted(site, email);
    await consent.canary('violetharbor7');
    await expect(consent.canary('unrelated')).rejects.toMatchObject(failure('canary-failed'));
    for (const password of ['third', 'fourth', 'fifth', 'sixth']) await consent.check(password, { setSize: 5 });
    await expect(consent.check('seventh')).rejects.toMatchObject(failure('budget-spent'));
  });

  test('rejects bad input with its code, and never throws', async () => {
    const { site } = world();
    const email = newPerson();
    const consent = await granted(site, email);
    const notText = [undefined, null, 7, 7n, {}, ['a@example.org'], Symbol('x')];
    const calls = [
      ...[...notText, '', 'dana', 'a'.repeat(1e6)].flatMap((bad) => [
        ['invalid-account', site.requestConsent(bad)],
        ['invalid-account', site.enroll(bad, 'heron')],
        ['invalid-account', site.remove(bad)],
        ['invalid-account', site.checkLater(bad, 'heron')],
        ['invalid-account', site.addressVerified(bad)],
        ['invalid-account', site.lastCheck(bad)],
        ['invalid-account', site.loggedIn(bad, 'heron')],
        ['invalid-account', site.askNow(bad)],
        ['invalid-account', site.cancelCheck(bad)],
        ['invalid-account', site.addressChanged(email, bad)],
        ['invalid-account', site.isHoney(bad, 'heron')],
        ['invalid-handle', site.resumeConsent(bad)],
      ]),
      ...[...notText, '', 'a'.repeat(1025), 'a'.repeat(1e6)].flatMap((bad) => [
        ['invalid-password', site.enroll(email, bad)],
        ['invalid-password', site.checkLater(email, bad)],
        ['invalid-password', site.loggedIn(email, bad)],
        ['invalid-password', site.isHoney(email, bad)],
        ['invalid-password', consent.check(bad)],
        ['invalid-password', consent.canary(bad)],
      ]),
      ...[0, -1, 1.5, Number.NaN, '9', 9n].flatMap((bad) => [
        ['invalid-argument', site.requestConsent(email, { responders: bad })],
        ['invalid-argument', consent.check('heron', { setSize: bad })],
      ]),
      ...['', 7, {}, 'a'.repeat(129), 'é'.repeat(65), '\ud800'].flatMap((user) =>
        [
          ...['checkLater', 'loggedIn', 'enroll', 'isHoney'].map((call) => site[call](email, 'heron', { user })),
          ...['askNow', 'cancelCheck', 'addressVerified', 'lastCheck', 'remove'].map((call) =>
            site[call](email, { user }),
          ),
          site.addressChanged(email, email, { user }),
        ].map((call) => ['invalid-argument', call]),
      ),
      ['invalid-argument', consent.check('heron', { setSize: 129 })],
      ['invalid-argument', site.checkLater(email, 'heron', 'verified')],
      ['invalid-argument', site.checkLater(email, 'heron', { address: true })],
      ['invalid-argument', site.checkLater(email, 'heron', { locale: 'de\r\nBcc: x' })],
      ['invalid-argument', consent.granted({ signal: 'soon' })],
    ];
    const errors = (await Promise.allSettled(calls.map(([, call]) => call))).map(({ reason }) => reason);
    expect(errors.map((error) => error instanceof UnalikeError && error.code)).toEqual(calls.map(([code]) => code));
    expect((await consent.status()).queriesLeft).toBe(6);
  });

  test('resumes a consent after a restart, where a repeated check is free; no other site can', async () => {
    const { site, other, reopen } = world();
    const email = newPerson();
    await other.enroll(email, 'violetharbor7');
    const consent = await granted(site, email);
    const result = await consent.check('violetharbor8');
    await expect(other.resumeConsent(consent.handle)).rejects.toMatchObject(failure('invalid-handle'));

    const resumed = await (await reopen()).resumeConsent(consent.handle);
    await expect(site.remove(email)).rejects.toMatchObject(failure('closed'));
    await expect(consent.status()).rejects.toMatchObject(failure('closed'));
    expect([resumed.code, resumed.handle, resumed.mailto]).toEqual([consent.code, consent.handle, consent.mailto]);
    expect(await resumed.check('violetharbor8')).toEqual(result);
    expect(await resumed.status()).toEqual({
      state: 'granted',
      by: 'link',
      confirmations: 2,
      needed: 2,
      queriesLeft: 5,
    });
  });
}
