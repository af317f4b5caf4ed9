import { describe, expect, test } from 'vitest';
import { hex } from '../../src/crypto/bytes.js';
import { ownedConsent } from '../../src/replica/directory/consent-records.js';
import { MAX_RESENDS, RESEND_GAP_MS } from '../../src/replica/directory/consents.js';
import { accountOf, identityOf } from '../support/ideal-directory.js';
import { ANONYMOUS, account, frozenDirectory, header, START, work } from './frozen-directory.js';

const CONFIRM_MS = 900_000;
const GRANT_MS = 600_000;
const [stranger, other] = ['stranger', 'other'].map(identityOf);
const request = { account, code: '123456', nonce: Buffer.of(1), work };

test("a consent's id binds the consortium, the requester, the account, the nonce and the time", () => {
  const idOf = ({ policy = {}, caller = identityOf('site-0'), skewMs = 0, ...fields }) => {
    const world = frozenDirectory({ policy: { ...ANONYMOUS, ...policy } });
    world.skewMs = skewMs;
    return hex(world.request(caller, account, { ...request, ...fields }));
  };
  const changes = [
    {},
    { policy: { queryBudget: 5 } },
    { caller: identityOf('site-1') },
    { caller: stranger },
    { caller: other },
    { account: accountOf('other') },
    { nonce: Buffer.of(2) },
    { skewMs: 1 },
  ];
  expect(new Set(changes.map(idOf)).size).toBe(changes.length);
  expect(idOf({})).toBe(idOf({}));
});

test('a request that is repeated gets the same consent, and neither resets it nor counts against the account', () => {
  const world = frozenDirectory({ policy: { consentsPerHour: 1 } });
  const consent = world.grant(world.sites[0], account, request);
  for (const skewMs of [0, 60_000]) {
    world.skewMs = skewMs;
    const repeat = () =>
      expect(world.order(world.sites[0], { requestConsent: request }).consent).toMatchObject({
        consent,
        state: 'granted',
      });
    expect(world.changedBy(repeat)).toBe(false);
  }
  expect(world.order(world.sites[1], { requestConsent: request }).consent.consent).not.toEqual(consent);
});

test('only its requester owns a consent', () => {
  const world = frozenDirectory({ policy: ANONYMOUS });
  const ids = [world.sites[0], stranger].map((caller) => world.request(caller, account, { work }));
  const owned = (caller) => ids.map((id) => ownedConsent(world.state, id, caller) !== undefined);
  expect(owned({ role: 'site', name: 'site-0' })).toEqual([true, false]);
  expect(owned({ role: 'anonymous', key: stranger.publicKey })).toEqual([false, true]);
  expect(owned({ role: 'site', name: 'site-1' })).toEqual([false, false]);
  expect(owned({ role: 'anonymous', key: other.publicKey })).toEqual([false, false]);
  expect(owned({ role: 'replica', name: 'site-0' })).toEqual([false, false]);
  expect(world.refusal(world.sites[1], { resend: { consent: ids[0] } })).toBe('consent-unknown');
});

test("replicas' words about an unknown consent change nothing", () => {
  const world = frozenDirectory();
  const consent = Buffer.alloc(16);
  for (const kind of ['mailed', 'attest', 'attestation', 'deny', 'holdAddress', 'noticed'])
    expect(
      world.changedBy(() => world.by([0, 1], { [kind]: { consent } })),
      kind,
    ).toBe(false);
  expect(world.facts(consent)).toBeUndefined();
});

test.each([
  ['pending', CONFIRM_MS - 1, [], 6, 'consent-pending'],
  ['expired', CONFIRM_MS, [], 0, 'consent-expired'],
  ['granted', GRANT_MS - 1, ['attest'], 6, undefined],
  ['expired', GRANT_MS, ['attest'], 0, 'consent-expired'],
  ['denied', 0, ['attest', 'deny'], 0, 'consent-denied'],
])('a consent is %s %i ms after %j', (state, skewMs, kinds, queriesLeft, refusal) => {
  const world = frozenDirectory();
  const consent = world.request(world.sites[0], account);
  for (const kind of kinds) world.by([0, 1], { [kind]: { consent } });
  world.skewMs = skewMs;
  expect(world.shown(world.sites[0], consent)).toMatchObject({ state, queriesLeft });
  expect(world.refusal(world.sites[0], { admit: { consent, query: header() } })).toBe(refusal);
});

describe('a consent', () => {
  const start = (policy = {}, replicas = 4) => {
    const world = frozenDirectory({ replicas, policy });
    return { world, consent: world.request(world.sites[0], account) };
  };

  test.each(['mailed', 'attest', 'linkLocked'])(
    '"%s" changes nothing from the instant at which the consent expires',
    (kind) => {
      const { world, consent } = start();
      world.skewMs = CONFIRM_MS;
      expect(world.changedBy(() => world.by([0], { [kind]: { consent } }))).toBe(false);
      world.skewMs--;
      expect(world.changedBy(() => world.by([0], { [kind]: { consent } }))).toBe(true);
    },
  );

  test.each(['mailed', 'attest', 'linkLocked'])('"%s" changes nothing once the consent is denied', (kind) => {
    const { world, consent } = start();
    world.by([3], { deny: { consent } });
    expect(world.changedBy(() => world.by([0], { [kind]: { consent } }))).toBe(false);
  });

  test.each(['mailed', 'attest'])('"%s" counts once for each replica', (kind) => {
    const { world, consent } = start({}, 7);
    world.by([0, 1], { [kind]: { consent } });
    expect(world.changedBy(() => world.by([0], { [kind]: { consent } }))).toBe(false);
  });

  test('a late attestation does not prolong a grant', () => {
    const { world, consent } = start();
    world.by([0, 1], { attest: { consent } });
    world.skewMs = 1000;
    world.by([2], { attest: { consent } });
    expect(world.facts(consent).confirmBy).toBe(START + GRANT_MS);
  });

  test('the policy may let one attestation grant', () => {
    const { world, consent } = start({ attestations: 1 });
    expect(world.facts(consent).needed).toBe(1);
    world.by([0], { attest: { consent } });
    expect(world.facts(consent)).toMatchObject({ needed: 1, state: 'granted' });
  });

  test('the attestation of a replica that has left no longer counts', () => {
    const { world, consent } = start({}, 5);
    world.by([4], { attest: { consent } });
    world.enact({ replicas: world.consortium.current.replicas.slice(0, 4) });
    world.by([0], { attest: { consent } });
    expect(world.facts(consent)).toMatchObject({ state: 'pending', attested: ['replica-0'] });
  });

  test("a replica's repeated denial never adds up to f+1", () => {
    const { world, consent } = start();
    world.by([0], { deny: { consent } });
    const next = world.request(world.sites[0], account);
    expect(world.changedBy(() => world.by([0, 0], { deny: { consent: next } }))).toBe(false);
    world.by([1], { deny: { consent: next } });
    expect(world.facts(next).state).toBe('denied');
  });
});

test('a resend needs exactly the gap, a pending consent and a count below the limit', () => {
  const world = frozenDirectory();
  const consent = world.request(world.sites[0], account);
  const resendAfter = (ms: number) => {
    world.skewMs += ms;
    return world.refusal(world.sites[0], { resend: { consent } });
  };
  expect([0, RESEND_GAP_MS - 1, 1, RESEND_GAP_MS, RESEND_GAP_MS].map(resendAfter)).toEqual([
    undefined,
    'resent-often',
    undefined,
    undefined,
    'resent-often',
  ]);
  expect(world.facts(consent).resends).toBe(MAX_RESENDS);
  const granted = world.grant(world.sites[0], account);
  expect(world.changedBy(() => world.order(world.sites[0], { resend: { consent: granted } }))).toBe(false);
});
