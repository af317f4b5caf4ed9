import { describe, expect, test, vi } from 'vitest';
import { CallScope } from '../../src/client/instance/call-scope.js';
import {
  checkConsentOptions,
  checkLaterOptions,
  checkLocale,
  checkUserOptions,
} from '../../src/client/requester/consent-options.js';
import { readUnordered } from '../../src/client/requester/consent-reading.js';
import { ConsentWatch } from '../../src/client/requester/consent-watch.js';
import { Decoys } from '../../src/client/requester/decoys.js';
import { Requester } from '../../src/client/requester/requester.js';
import { MIN_RESPONDERS } from '../../src/protocol/policy.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { idealDirectory, identityOf } from '../support/ideal-directory.js';
import { freezeClock, NOW, pass } from './frozen-clock.js';

freezeClock();
const { consortium, sites } = idealDirectory();
const { policy } = consortium.current;
const [ID, OPEN] = [Buffer.alloc(16, 1), new AbortController().signal];
const PENDING = { state: 'pending', confirmations: 0, mailed: 2, needed: 2, queriesLeft: 6 };
const error = (code) => new UnalikeError(code, code);
const codeOf = (call) => call.then(() => 'ok').catch(({ code }) => code);

describe('a requester', () => {
  /** All replicas and the ordered reads give `world.view`. */
  function rig({ keys = { identity: sites[0] }, mailbox = '' } = {}) {
    const [address, onVerdict, around, granted] = [vi.fn(async () => ({})), vi.fn(), vi.fn(), vi.fn()];
    const order = vi.fn(async () => ({ consent: { consent: ID, expiresAt: NOW + 600_000, ...world.view } }));
    const call = async (kind) => (kind === 'address' ? address() : { view: world.view, sender: '' });
    const link = { call, isOpen: true };
    const replicas = [0, 1, 2, 3].map(() => ({ link, tried: async () => {}, ready: async () => link }));
    const route = {
      consortium: { ...consortium, current: { ...consortium.current, policy: { ...policy, mailbox } } },
      withDirectory: (_nonce, work) => work({ consortium, replicas, order }),
      pay: async () => ({}),
      granted,
    };
    const check = vi.fn(async () => ({ verdict: 'reused' }));
    const requester = new Requester({
      ...keys,
      ...{ route, onVerdict, scope: new CallScope(10_000), watch: new ConsentWatch() },
      ...{ checker: { check }, decoys: { around }, defaults: () => ({ setSize: 8 }) },
    });
    const request = (options) => requester.requestConsent('dana@example.org', options);
    const world = { view: PENDING, requester, request, link, address, order, check, around, granted };
    return world;
  }

  test('takes sizes within the policy only', async () => {
    const { request } = rig();
    const responders = [MIN_RESPONDERS, MIN_RESPONDERS - 1, MIN_RESPONDERS + 0.5];
    const sizes = [1, policy.maxSetSize, 0, policy.maxSetSize + 1, 1.5];
    const consent = await request();
    const BAD = 'invalid-argument';
    expect(await Promise.all(responders.map((responders) => codeOf(request({ responders }))))).toEqual([
      'ok',
      BAD,
      BAD,
    ]);
    const checks = sizes.map((setSize) => codeOf(consent.check('password', { setSize })));
    expect(await Promise.all(checks)).toEqual(['ok', 'ok', BAD, BAD, BAD]);
    expect(await codeOf(consent.check(''))).toBe('invalid-password');
  });

  test('says that an address is verified only if the site does, and takes no other result for a consent', async () => {
    const { request, order } = rig();
    for (const address of ['verified', 'unverified']) await request({ address });
    expect(order.mock.calls.map(([{ requestConsent }]) => requestConsent.verified)).toEqual([true, undefined]);
    order.mockResolvedValue({});
    await expect(request()).rejects.toThrow('wrong kind');
  });

  test.each([
    [true, 'unavailable'],
    [false, 'ok'],
  ])('offers the address again only on a new link (the old one is open: %s)', async (isOpen, code) => {
    const { request, link, address } = rig();
    link.isOpen = isOpen;
    address.mockRejectedValueOnce(error('unavailable')).mockRejectedValueOnce(error('unavailable'));
    expect(await codeOf(request())).toBe(code);
  });

  test.each([
    ['pending', 'ok', 4],
    ['granted', 'ok', 0],
    ['denied', 'consent-denied', 0],
    ['expired', 'consent-expired', 0],
  ])('resending a consent that is %s gives %s, and %i offers', async (state, code, offers) => {
    const world = rig();
    const consent = await world.request();
    world.view = { ...PENDING, state };
    world.address.mockClear();
    expect([await codeOf(consent.resend()), world.address.mock.calls.length]).toEqual([code, offers]);
  });

  test('notes a grant for its route, and calls a forgotten consent expired', async () => {
    const world = rig();
    const consent = await world.request();
    expect([await consent.status(), world.granted.mock.calls]).toEqual([{ ...PENDING, mailed: undefined }, []]);
    world.view = { ...PENDING, state: 'granted', by: 'mail' };
    expect([(await consent.status()).by, world.granted.mock.calls.length]).toEqual(['mail', 1]);
    world.view = undefined;
    world.order.mockRejectedValueOnce(error('consent-expired')).mockRejectedValueOnce(error('unavailable'));
    expect([(await consent.status()).state, await codeOf(consent.status())]).toEqual(['expired', 'unavailable']);
  });

  test.each([
    [1, 8],
    [2, 0],
  ])('while it waits with %i of 2 mails sent, makes %i offers in half a minute', async (mailed, offers) => {
    const world = Object.assign(rig(), { view: { ...PENDING, mailed } });
    const granting = (await world.request()).granted();
    world.address.mockClear();
    await pass(30_000);
    world.view = { ...world.view, state: 'granted' };
    await pass(0);
    vi.setSystemTime(NOW + 60_000);
    await Promise.all([granting, pass(5000)]);
    expect(world.address).toHaveBeenCalledTimes(offers);
  });

  test.each([
    ['reused', 'ok'],
    ['fresh', 'canary-failed'],
    ['unknown', 'unavailable'],
  ])('a canary that is called %s gives %s', async (verdict, code) => {
    const { request, check } = rig();
    check.mockResolvedValue({ verdict });
    expect(await codeOf((await request()).canary('password'))).toBe(code);
  });

  test("pads only a form's checks, and never from a standing consent's budget", async () => {
    const world = rig();
    const consent = await world.request();
    await consent.canary('password');
    await world.requester.checkDigest(consent.handle, Buffer.alloc(32));
    await consent.check('password', { seed: ID });
    expect([world.around.mock.calls.length, world.check.mock.lastCall[0].seed]).toEqual([1, undefined]);
    const { usage } = world.around.mock.lastCall[2];
    expect((await usage()).left).toBe(6);
    world.view = { ...PENDING, by: 'standing' };
    expect((await usage()).left).toBe(0);
  });

  test('gives a mail to send only where there is a mailbox', async () => {
    const kinds = async (mailbox, standingDays) => {
      const consent = await Object.assign(rig({ mailbox }), { view: { standingDays } }).request();
      return ['mailto', 'standingMailto'].filter((name) => name in consent).length;
    };
    expect([await kinds('', 30), await kinds('ok@example.org', 0), await kinds('ok@example.org', 30)]).toEqual([
      0, 1, 2,
    ]);
  });

  test('resumes a handle under any of its keys, and says why it refuses another', async () => {
    const { handle } = await rig().request();
    const resume = (text, ...oldKeys) =>
      rig({ keys: { identity: identityOf('new'), oldKeys } }).requester.resumeConsent(text);
    expect((await resume(handle, sites[1], sites[0])).handle).toBe(handle);
    await expect(resume(handle, sites[1])).rejects.toThrow('another site');
    await expect(resume(handle.replace('.A', '.B'))).rejects.toThrow('format');
    for (const text of [[handle], 'handle']) await expect(resume(text)).rejects.toThrow('malformed');
  });
});

describe('waiting for a grant', () => {
  test.each([
    [{ state: 'denied' }, NOW + 1, 'consent-denied'],
    [{ state: 'expired' }, NOW + 1, 'consent-expired'],
    [error('unavailable'), NOW + 1, 'ok'],
    [error('unavailable'), NOW, 'unavailable'],
    [error('unauthorized'), NOW + 1, 'unauthorized'],
  ])('outlasts only an outage, and only in its time: %#', async (first, confirmBy, code) => {
    const read = vi.fn(async () => ({ state: 'granted' }));
    read.mockImplementationOnce(async () => (first instanceof Error ? Promise.reject(first) : first));
    const [outcome] = await Promise.all([codeOf(new ConsentWatch().granted(ID, confirmBy, read, OPEN)), pass(1000)]);
    expect(outcome).toBe(code);
  });

  test('is slowed by false hints alone, and hears hints after another waiter has left', async () => {
    const [watch, read] = [new ConsentWatch(), vi.fn(async () => PENDING)];
    void watch.granted(ID, Infinity, read, OPEN);
    await watch.granted(ID, Infinity, async () => ({ state: 'granted' }), OPEN);
    await pass(3 * 4010);
    expect(read).toHaveBeenCalledTimes(4);
    for (let count = 0; count < 100; count++) {
      await pass(11);
      watch.hint(ID);
    }
    expect(read).toHaveBeenCalledTimes(4 + 6);
  });
});

test.each([
  ['all agree, and the senders are known', 'pending', ['a@x.example', 'b@x.example', ''], 0],
  ['all agree on a grant', 'granted', ['', '', ''], 0],
  ['a sender is missing', 'pending', ['a@x.example', '', ''], 200],
  ['only f+1 agree', 'granted', ['', ''], 200],
])('an unordered read waits for a silent replica or not, when %s', async (_, state, senders, waitMs) => {
  const replyOf = (sender) => (sender === undefined ? new Promise(() => {}) : { view: { ...PENDING, state }, sender });
  const replicas = [0, 1, 2, 3].map((at) => ({ tried: async () => {}, link: { call: () => replyOf(senders[at]) } }));
  const reading = readUnordered({ consortium, replicas }, ID, OPEN).then(() => Date.now() - NOW);
  expect((await Promise.all([reading, pass(1000)]))[0]).toBe(waitMs);
});

describe('decoys', () => {
  async function sent({ spent = 1, left = 5, check = Promise.resolve(), meanwhile = (_decoys, _padded) => {} }) {
    const send = vi.fn(async () => [spent++, left--]);
    const [decoys, padded] = [new Decoys(() => {}), { usage: async () => ({ spent, left }), send }];
    decoys.around('consent', check, padded);
    await meanwhile(decoys, padded);
    await pass(100_000);
    return send.mock.calls.length;
  }

  test('fill a consent up to three queries, and leave its last', async () => {
    expect([await sent({}), await sent({ spent: 2 }), await sent({ spent: 3 })]).toEqual([2, 1, 0]);
    expect([await sent({ left: 2 }), await sent({ spent: 0 })]).toEqual([1, 2]);
  });

  test('follow no failed check and no closing, and wait for a check that is under way', async () => {
    const again = (check) => (decoys, padded) => pass().then(() => decoys.around('consent', check, padded));
    expect(await sent({ check: Promise.reject(error('unavailable')) })).toBe(0);
    expect(await sent({ meanwhile: (decoys) => decoys.close() })).toBe(0);
    expect(await sent({ meanwhile: again(new Promise(() => {})) })).toBe(0);
    expect(await sent({ spent: -9, left: 99, meanwhile: again(Promise.resolve()) })).toBe(2);
  });
});

test.each([
  [checkLocale, [undefined, null, 'de'], ['two words', 7]],
  [checkConsentOptions, [undefined, { address: 'verified' }, { address: 'unverified' }], [{ address: 'verifying' }]],
  [checkLaterOptions, [undefined, { address: 'verifying' }], ['verified', { address: 'yes' }]],
  [
    checkUserOptions,
    [undefined, {}, { user: 'é'.repeat(64) }],
    ['dana', ...[7, '', '\ud800', `${'é'.repeat(64)}a`].map((user) => ({ user }))],
  ],
])('options are checked: %#', (check, good, bad) => {
  for (const options of good) expect(() => check(options)).not.toThrow();
  for (const options of bad)
    expect(() => check(options)).toThrow(expect.objectContaining({ code: 'invalid-argument' }));
});
