import { describe, expect, test, vi } from 'vitest';
import { QUIET_MS } from '../../src/replica/directory/askers.js';
import { ANSWERED_CONSENT_MS, ENDED_CONSENT_MS } from '../../src/replica/directory/consent-records.js';
import { consents } from '../../src/replica/directory/tables.js';
import { accountOf, identityOf } from '../support/ideal-directory.js';
import { ANONYMOUS, account, frozenDirectory, START, work } from './frozen-directory.js';

function start() {
  const world = frozenDirectory({ policy: ANONYMOUS });
  const [site] = world.sites;
  let asked = 0;
  const refusal = (caller = site, fields = {}) =>
    world.refusal(caller, { requestConsent: { account, code: '123456', nonce: Buffer.of(asked++), ...fields } });
  return { world, site, refusal, consent: world.request(site, account) };
}

describe('a site whose request was denied', () => {
  test('at f+1 replicas may not have that account mailed for a day, and nobody else is hindered', () => {
    const { world, site, refusal, consent } = start();
    const other = world.request(site, account);
    world.by([0, 1], { deny: { consent } });
    expect([refusal(), world.refusal(site, { resend: { consent: other } })]).toEqual(['site-denied', 'site-denied']);
    expect(world.facts(other)).toMatchObject({ state: 'pending', quiet: true });
    expect([refusal(world.sites[1]), refusal(site, { account: accountOf('other') })]).toEqual([undefined, undefined]);
    world.skewMs = QUIET_MS - 1;
    expect(refusal()).toBe('site-denied');
    world.skewMs++;
    expect(refusal()).toBeUndefined();
  });

  test('at one replica, however often, may ask again, and that replica cannot prolong a quiet', () => {
    const { world, refusal, consent } = start();
    world.by([3, 3, 3], { deny: { consent } });
    expect(refusal()).toBeUndefined();
    world.by([0], { deny: { consent } });
    world.skewMs = QUIET_MS - 1;
    world.by([3], { deny: { consent } });
    world.skewMs++;
    expect(refusal()).toBeUndefined();
  });

  test('at two replicas a day apart may ask again', () => {
    const { world, refusal, consent } = start();
    world.by([0], { deny: { consent } });
    world.skewMs = QUIET_MS;
    world.by([1], { deny: { consent } });
    expect(refusal()).toBeUndefined();
  });

  test('does not escape by withdrawing each request', () => {
    const { world, site, refusal, consent: first } = start();
    for (const [replica, consent] of [first, world.request(site, account)].entries()) {
      world.order(site, { withdraw: { consent } });
      world.by([replica], { deny: { consent } });
      expect(world.facts(consent).state).toBe('expired');
    }
    expect(refusal()).toBe('site-denied');
  });

  test("in an earlier release's log may ask again there, as it could then", () => {
    const { world, refusal, consent } = start();
    const { current } = world.consortium;
    world.consortium = { ...world.consortium, current: Object.create(current, { protocol: { value: 2 } }) };
    world.by([0, 1], { deny: { consent } });
    expect([world.facts(consent).state, refusal()]).toEqual(['denied', undefined]);
  });
});

test("a site's newer request marks its older one, which still works, and nobody else's", () => {
  const { world, site, consent } = start();
  const anonymous = ['one', 'two'].map((name) => world.request(identityOf(name), account, { work }));
  const others = [world.request(world.sites[1], account), world.request(site, account), ...anonymous];
  expect([consent, ...others].map((each) => world.facts(each).superseded ?? false)).toEqual([
    true,
    ...Array(4).fill(false),
  ]);
  world.by([0, 1], { attestation: { consent } });
  expect(world.facts(consent).state).toBe('granted');
});

test('a locked link no longer counts as mailed', () => {
  const { world, site, consent } = start();
  world.by([0, 1], { mailed: { consent } });
  world.by([0], { linkLocked: { consent } });
  expect(world.shown(site, consent).mailed).toBe(1);
});

test.each([
  ['is ignored', { mailed: {} }, 900_000 + ENDED_CONSENT_MS],
  ['is withdrawn', { withdraw: {} }, 900_000 + ENDED_CONSENT_MS],
  ['is denied', { deny: {} }, ANSWERED_CONSENT_MS],
  ['is allowed', { attestation: {} }, ANSWERED_CONSENT_MS],
  ['gives a standing consent', { attestation: { standing: true } }, 365 * 86_400_000],
])('a consent that %s is kept for its links as long as the manual says', (_, operation, keptMs) => {
  const { world, site, consent } = start();
  const put = vi.spyOn(world.state, 'put');
  const [[kind, fields]] = Object.entries(operation);
  for (const caller of kind === 'withdraw' ? [site] : world.replicas.slice(0, 2))
    world.order(caller, { [kind]: { consent, ...fields } });
  world.request(site, kind === 'deny' ? accountOf('other') : account);
  expect(put.mock.calls.findLast(([key]) => consents.idIn(key)?.equals(consent))[2]).toBe(START + keptMs);
});
