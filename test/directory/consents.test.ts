import { describe, expect, test } from 'vitest';
import { readConsent } from '../../src/replica/directory/consent-records.js';
import { MAX_RESENDS, RESEND_GAP_MS } from '../../src/replica/directory/consents.js';
import { LONE_DENIALS_PER_HOUR } from '../../src/replica/directory/denials.js';
import { accountOf, idealDirectory } from '../support/ideal-directory.js';

const account = accountOf('person');
const MINUTE = 60_000;
const view = (world, site, consent) => world.order(site, { readConsent: { consent } }).consent;
const refusal = (world, site, fields = {}) => {
  try {
    world.request(site, account, fields);
  } catch (error) {
    return error.code;
  }
};

describe('a consent', () => {
  test.each([4, 5, 7, 10])(
    'is not granted by f of %i replicas, however often they say so, and is by one more',
    (count) => {
      const world = idealDirectory({ replicas: count });
      const { faults } = world.consortium.current;
      const consent = world.request(world.sites[0], account);
      const corrupt = world.replicas.slice(0, faults);
      for (const replica of [...corrupt, ...corrupt]) world.order(replica, { attest: { consent } });
      expect(world.execute(world.sites[0], { attest: { consent } }).failure?.code).toBe('unauthorized');
      expect(view(world, world.sites[0], consent)).toMatchObject({
        state: 'pending',
        confirmations: faults,
        needed: faults + 1,
      });
      world.order(world.replicas[faults], { attest: { consent } });
      expect(view(world, world.sites[0], consent).state).toBe('granted');
    },
  );

  test('has 15 minutes to be confirmed, and then 10 to be used', () => {
    const world = idealDirectory();
    const [site] = world.sites;
    const [missed, confirmed] = [world.request(site, account), world.request(site, account)];
    const attest = (consent) => world.replicas.map((replica) => world.order(replica, { attest: { consent } }));
    world.skewMs = 14 * MINUTE;
    attest(confirmed);
    world.skewMs = 23 * MINUTE;
    attest(missed);
    expect([view(world, site, missed).state, view(world, site, confirmed).state]).toEqual(['expired', 'granted']);
    world.skewMs = 25 * MINUTE;
    expect(view(world, site, confirmed)).toMatchObject({ state: 'expired', queriesLeft: 0 });
  });

  test('tells nothing of entries until it is granted, and nothing ever to another site', () => {
    const world = idealDirectory();
    world.order(world.sites[1], { addEntry: { account } });
    const shape = (consent) => ({ ...view(world, world.sites[0], consent), consent: 0, expiresAt: 0 });
    expect(shape(world.request(world.sites[0], account))).toEqual(
      shape(world.request(world.sites[0], accountOf('nobody'))),
    );
    const consent = world.grant(world.sites[0], account);
    expect(view(world, world.sites[0], consent).responders).toBe(1);
    expect(view(world, world.sites[2], consent)).toMatchObject({ state: 'expired', responders: 0, confirmations: 0 });
  });

  test('never has the id of an earlier one, though the request is the same', () => {
    const world = idealDirectory();
    const fields = { nonce: Buffer.alloc(16) };
    const first = world.request(world.sites[0], account, fields);
    world.pairs.clear();
    world.skewMs = 60 * MINUTE;
    expect(world.request(world.sites[0], account, fields)).not.toEqual(first);
  });

  test('can be resent a few times, with a gap between', () => {
    const world = idealDirectory();
    const consent = world.request(world.sites[0], account);
    const resend = () => world.execute(world.sites[0], { resend: { consent } }).failure?.code;
    for (let count = 0; count < MAX_RESENDS; count++) {
      expect([resend(), resend()]).toEqual([undefined, 'rate-limited']);
      world.skewMs += RESEND_GAP_MS;
    }
    expect(resend()).toBe('rate-limited');
  });
});

describe('denial', () => {
  const deniedBy = (world, replica) => {
    const consent = world.request(world.sites[0], account);
    world.order(world.replicas[replica], { deny: { consent } });
    return view(world, world.sites[0], consent).state;
  };

  test('by one corrupt replica stops one consent and not the next, whose mails others send', () => {
    const world = idealDirectory();
    expect([deniedBy(world, 0), deniedBy(world, 0)]).toEqual(['denied', 'pending']);
    const facts = readConsent(
      world.state,
      world.request(world.sites[0], account),
      Date.now(),
      world.consortium.current,
    );
    expect(facts?.mailers.at(-1)).toBe('replica-0');
  });

  test("by one replica alone stops only so many of a site's accounts, and then takes f+1", () => {
    const world = idealDirectory();
    const denied = (name, replicas) => {
      const consent = world.request(world.sites[0], accountOf(name));
      for (const replica of replicas) world.order(world.replicas[replica], { deny: { consent } });
      return view(world, world.sites[0], consent).state === 'denied';
    };
    const outcomes = Array.from({ length: 2 * LONE_DENIALS_PER_HOUR }, (_, index) => denied(`${index}`, [0]));
    expect(outcomes.filter(Boolean)).toHaveLength(LONE_DENIALS_PER_HOUR);
    expect(denied('last', [0, 1])).toBe(true);
  });

  test('always counts once f+1 replicas have reported one', () => {
    const world = idealDirectory();
    const consents = Array.from({ length: 4 }, () => world.request(world.sites[0], account));
    for (const [turn, consent] of consents.entries()) world.order(world.replicas[turn % 2], { deny: { consent } });
    expect(consents.map((consent) => view(world, world.sites[0], consent).state)).toEqual(Array(4).fill('denied'));
  });
});

describe('consent requests', () => {
  test('are limited to ten an hour for one site and account', () => {
    const world = idealDirectory();
    const codes = Array.from({ length: 100 }, () => refusal(world, world.sites[0]));
    expect(codes).toEqual([...Array(10).fill(undefined), ...Array(90).fill('rate-limited')]);
    expect(refusal(world, world.sites[1])).toBeUndefined();
    expect(refusal(world, world.sites[0], { account: accountOf('other') })).toBeUndefined();
    world.skewMs = 60 * MINUTE;
    expect(refusal(world, world.sites[0])).toBeUndefined();
  });

  test("are limited for one account from all sites, but never a site's first", () => {
    const world = idealDirectory({ policy: { accountConsentsPerHour: 3 } });
    expect([0, 0, 1, 1, 2, 2].map((site) => refusal(world, world.sites[site]) ?? 'ok')).toEqual([
      'ok',
      'ok',
      'ok',
      'rate-limited',
      'ok',
      'rate-limited',
    ]);
  });

  test('are limited for one site over all accounts', () => {
    const world = idealDirectory({ policy: { siteConsentsPerMinute: 2 } });
    const fresh = (name) => refusal(world, world.sites[0], { account: accountOf(name) }) ?? 'ok';
    expect(['a', 'b', 'c'].map(fresh)).toEqual(['ok', 'ok', 'rate-limited']);
    expect(refusal(world, world.sites[1])).toBeUndefined();
    world.skewMs = MINUTE;
    expect(fresh('c')).toBe('ok');
  });
});
