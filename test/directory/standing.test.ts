import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { hash } from '../../src/crypto/hash.js';
import { queryIdOf } from '../../src/protocol/admission.js';
import { endorsementStatement } from '../../src/protocol/mix-statements.js';
import { readConsent } from '../../src/replica/directory/consent-records.js';
import { consents, queries, standings } from '../../src/replica/directory/tables.js';
import { accountOf, idealDirectory, identityOf } from '../support/ideal-directory.js';

const account = accountOf('person');
const DAY_MS = 86_400_000;
const OPEN = { consentsPerHour: 1000, accountConsentsPerHour: 4000 };
let made = 0;

function start({ policy = {}, keyed = true, ...size } = {}) {
  const world = idealDirectory({ ...size, policy: { ...OPEN, ...policy } });
  const { replicas, sites } = world;
  if (keyed) for (const [index, replica] of replicas.entries()) world.order(replica, world.dealingBy(index));
  if (keyed) for (const site of sites) world.order(site, { addEntry: { account } });
  const by = (who: number[], operation) => {
    world.skewMs += 1;
    for (const index of who) world.order(replicas[index], operation);
    world.skewMs += 1;
  };
  const enough = Array.from({ length: world.consortium.current.faults + 1 }, (_, index) => index);
  const rig = {
    world,
    by,
    ask: (site = 0) => world.request(sites[site], account),
    attest: (consent, who: number[], standing = true) => by(who, { attestation: { consent, standing } }),
    give() {
      const consent = rig.ask();
      rig.attest(consent, enough);
      return consent;
    },
    stop: (replica = 3) => by([replica], { stopStanding: { account } }),
    /** A verified request, whose address f+1 replicas hold. */
    use(site = 1, fields = {}) {
      const consent = world.request(sites[site], account, { verified: true, ...fields });
      by(enough, { holdAddress: { consent } });
      return consent;
    },
    view: (consent, site = 1) => world.order(sites[site], { readConsent: { consent } }).consent,
    serves: (site = 1) => rig.view(rig.use(site), site).state === 'granted',
    facts: (consent) => readConsent(world.state, consent, Date.now() + world.skewMs, world.consortium.current),
    admit(consent, site = 1, name = ++made) {
      const query = { setSize: 10, requesterKey: hash('key', name), pointsDigest: hash('points', name) };
      return world.execute(sites[site], { admit: { consent, query } });
    },
    /** Whether a list without these sites becomes the query's input. */
    seal({ admitted }, without: number[] = []) {
      const queryId = queryIdOf(world.consortium.id, admitted.admission);
      const { responders } = queries.get(world.state, queryId);
      const answered = responders.flatMap(({ site }, place) =>
        without.some((index) => sites[index].name === site) ? [] : [place],
      );
      const sealed = { answered, list: Buffer.alloc(96 * answered.length) };
      const statement = endorsementStatement(queryId, sealed);
      const endorsements = replicas.slice(0, 3).map((each, replica) => ({ replica, signature: each.sign(statement) }));
      world.execute(replicas[0], { seal: { queryId, ...sealed, endorsements } });
      return queries.get(world.state, queryId).sealed !== null;
    },
  };
  return rig;
}

describe('f corrupt replicas', () => {
  const corrupt = [5, 6];

  test('cannot forge one, nor widen a plain consent into one', () => {
    const { ask, attest, serves, view } = start({ replicas: 7, keyed: false });
    const consent = ask();
    for (let round = 0; round < 3; round++) attest(consent, corrupt);
    expect([view(consent, 0).state, serves()]).toEqual(['pending', false]);
    attest(consent, [0, 1, 2], false);
    attest(consent, corrupt);
    expect([view(consent, 0).state, serves()]).toEqual(['granted', false]);
    attest(consent, [0]);
    expect(serves()).toBe(true);
  });

  test('cannot forge one where the policy lets one replica grant', () => {
    const { ask, attest, serves } = start({ policy: { attestations: 1 }, keyed: false });
    attest(ask(), [3]);
    expect(serves()).toBe(false);
  });

  test('cannot revive a stopped one, even with an attestation that they held back', () => {
    const { ask, attest, give, stop, serves } = start({ keyed: false });
    const heldBack = ask();
    attest(heldBack, [0]);
    const giving = give();
    stop(2);
    for (const consent of [giving, heldBack]) attest(consent, [3, 2, 1]);
    expect(serves()).toBe(false);
    give();
    expect(serves()).toBe(true);
  });

  test('cannot refill its budget', () => {
    const { attest, give, use, admit, serves } = start({ policy: { standingQueries: 1 }, keyed: false });
    const giving = give();
    const served = use();
    admit(served);
    attest(giving, [2, 3]);
    attest(served, [3]);
    expect(serves(2)).toBe(false);
  });

  test('cannot use one with no correct replica holding the address', () => {
    const { world, by, give, view } = start({ replicas: 7, keyed: false });
    give();
    const consent = world.request(world.sites[1], account, { verified: true });
    by([...corrupt, ...corrupt], { holdAddress: { consent } });
    expect(view(consent).state).toBe('pending');
    by([0], { holdAddress: { consent } });
    expect(view(consent)).toMatchObject({ state: 'granted', by: 'standing' });
  });
});

describe('it serves', () => {
  test('no site that has not verified the address, no other account, and no anonymous caller', () => {
    const { world, by, give, use, view, attest, stop, serves } = start({
      policy: { allowAnonymous: true, workBits: 0 },
      keyed: false,
    });
    give();
    expect(view(use(1, { verified: false })).state).toBe('pending');
    expect(view(use(1, { account: accountOf('other') })).state).toBe('pending');
    const stranger = identityOf('stranger');
    const consent = world.request(stranger, account, { verified: true, work: Buffer.alloc(8) });
    by([0, 1, 2, 3], { holdAddress: { consent } });
    expect(world.order(stranger, { readConsent: { consent } }).consent.state).toBe('pending');
    attest(consent, [0, 1]);
    expect(world.order(stranger, { readConsent: { consent } }).consent.standingDays).toBeUndefined();
    expect(serves()).toBe(true);
    stop();
    expect(serves()).toBe(false);
  });

  test('until its year is over', () => {
    const { world, give, serves } = start({ keyed: false });
    give();
    world.skewMs += 365 * DAY_MS - 60_000;
    expect(serves()).toBe(true);
    world.skewMs += 60_000;
    expect(serves()).toBe(false);
  });

  test('within a policy that is tightened, and no further under one that is loosened', () => {
    const { world, give, use, view, serves } = start({ policy: { standingQueriesPerSite: 2 }, keyed: false });
    const enact = (change) =>
      world.order(world.replicas[0], world.propose({ policy: { ...world.consortium.current.policy, ...change } }));
    give();
    enact({ standingQueriesPerSite: 6, standingDays: 3650 });
    expect(view(use()).queriesLeft).toBe(2);
    enact({ standingDays: 0 });
    expect(serves()).toBe(false);
    enact({ standingDays: 3650 });
    world.skewMs += 365 * DAY_MS;
    expect(serves()).toBe(false);
  });

  test('not once the consent that gave it is denied', () => {
    const { by, give, serves } = start({ keyed: false });
    by([0], { deny: { consent: give() } });
    expect(serves()).toBe(false);
  });

  test('no query after a stop, even of a consent that it had granted', () => {
    const { give, use, admit, stop, view, seal } = start();
    give();
    const consent = use();
    const before = admit(consent, 1, 0);
    stop();
    expect([admit(consent), admit(consent, 1, 0)].map(({ failure }) => failure.reason)).toEqual([
      'standing-ended',
      'standing-ended',
    ]);
    expect([seal(before), view(consent).state]).toEqual([false, 'expired']);
  });
});

describe('its budgets', () => {
  test('leave the other sites their share when a member drains its own, and charge a retry nothing', () => {
    const { give, use, admit, serves, view } = start({ policy: { standingQueries: 3, standingQueriesPerSite: 2 } });
    give();
    const [first, second] = [use(), use()];
    const kinds = [admit(first, 1, 0), admit(first, 1, 0), admit(second), admit(first), admit(first, 1, 0)].map(
      ({ kind }) => kind,
    );
    expect(kinds).toEqual(['admitted', 'admitted', 'admitted', 'failure', 'admitted']);
    expect(serves()).toBe(false);
    expect(view(use(2), 2)).toMatchObject({ state: 'granted', queriesLeft: 1 });
  });

  test('bound grants that send no query', () => {
    const { give, serves } = start({ keyed: false });
    give();
    expect(Array.from({ length: 8 }, () => serves()).filter(Boolean)).toHaveLength(6);
  });

  test('hold in any order of requests, grants, admissions and corrupt attestations', () => {
    const step = fc.record({
      kind: fc.constantFrom('request', 'hold', 'hold', 'admit', 'admit', 'forge'),
      pick: fc.nat(30),
    });
    let drained = 0;
    const property = fc.property(fc.array(step, { minLength: 60, maxLength: 90 }), (steps) => {
      const { world, by, give, admit, attest } = start({
        policy: { standingQueries: 5, standingQueriesPerSite: 3 },
        keyed: false,
      });
      const open = [{ consent: give(), site: -1 }];
      const spent = [0, 0, 0];
      for (const { kind, pick } of steps) {
        const { consent, site } = open[pick % open.length];
        if (kind === 'request')
          open.push({ consent: world.request(world.sites[pick % 3], account, { verified: true }), site: pick % 3 });
        if (kind === 'hold') by([pick % 3, 3], { holdAddress: { consent } });
        if (kind === 'forge') attest(consent, [3]);
        if (kind === 'admit' && site >= 0 && admit(consent, site).admitted) spent[site] += 1;
      }
      const total = spent[0] + spent[1] + spent[2];
      drained += Number(total === 5);
      return total <= 5 && Math.max(...spent) <= 3;
    });
    fc.assert(property, { seed: 24, numRuns: 30 });
    expect(drained).toBeGreaterThan(4);
  });
});

describe('its lists', () => {
  test('ignore the responders option', () => {
    const { world, give, use } = start({ sites: 12 });
    give();
    expect(consents.get(world.state, use(1, { responders: 8 })).responders).toHaveLength(11);
  });

  test('are not opened without a site that answered before: the person is asked, and then it is', () => {
    const { give, use, admit, seal, view, attest, facts, serves } = start();
    give();
    expect(seal(admit(use()))).toBe(true);
    const consent = use();
    const [first, parallel] = [admit(consent), admit(consent)];
    expect([seal(first, [2]), seal(first), seal(parallel)]).toEqual([false, false, false]);
    expect([view(consent).state, facts(consent).use]).toEqual(['pending', undefined]);
    attest(consent, [0, 1], false);
    expect(seal(parallel, [3])).toBe(false);
    expect([view(consent).by, seal(admit(consent), [2]), serves()]).toEqual(['link', true, true]);
  });

  test('may lack the requester, a site that has left, and one that never answered', () => {
    const { world, give, use, admit, seal } = start({ sites: 5 });
    give();
    expect(seal(admit(use()), [4])).toBe(true);
    world.order(world.sites[3], { removeEntry: { account } });
    expect(seal(admit(use(2), 2), [4])).toBe(true);
  });

  test('cannot keep an older, shorter set of responders beside a longer one', () => {
    const { give, use, admit, seal } = start();
    give();
    const shorter = use();
    expect([seal(admit(shorter), [2]), seal(admit(use())), seal(admit(shorter))]).toEqual([true, true, false]);
  });
});

test('it is stored with a time to forget it, by which a restore of all replicas ends it', () => {
  const { world, give, use, admit } = start({ keyed: false });
  const put = vi.spyOn(world.state, 'put');
  give();
  admit(use());
  const writes = put.mock.calls.filter(([key]) => standings.idIn(key));
  expect(writes.map(([, , forgetAt]) => forgetAt > Date.now() + 365 * DAY_MS)).toEqual([true, true, true]);
});

test('each replica in turn sends the notice, which lists every earlier use', () => {
  const { give, use, admit, facts } = start({ keyed: false });
  give();
  const notices = [1, 2, 1, 3].map((site) => {
    const consent = use(site);
    admit(consent, site);
    return facts(consent).notice;
  });
  expect(new Set(notices.map(({ senders }) => senders[0])).size).toBe(4);
  expect(notices[3].earlier).toMatchObject(
    ['site-1', 'site-2', 'site-1'].map((siteTitle) => ({ siteTitle, queries: 1 })),
  );
});

test('a later check waits a day for the person, and then has the patience twice over to query', () => {
  const { world, attest, view } = start({ keyed: false });
  const [later, now] = [{ later: true }, {}].map((fields) => world.request(world.sites[1], account, fields));
  world.skewMs += DAY_MS - 60_000;
  for (const consent of [later, now]) attest(consent, [0, 1], false);
  expect([view(later).state, view(now).state]).toEqual(['granted', 'expired']);
  world.skewMs += 2 * 21_600_000 - 1000;
  expect(view(later).state).toBe('granted');
  world.skewMs += 1000;
  expect(view(later).state).toBe('expired');
});

test('a site that corrupt members push out of a full sample still counts as lacking, beside an unlisted member', () => {
  const { world, give, use, admit, seal } = start({ sites: 24, policy: { maxResponders: 8 } });
  const { sites, replicas } = world;
  const records = world.consortium.current.sites.map((site, index) => ({ ...site, unlisted: index === 0 }));
  world.order(replicas[0], world.propose({ sites: records }));
  for (const [index, replica] of replicas.entries()) world.order(replica, world.dealingBy(index));
  const best = consents.get(world.state, world.grant(sites[1], account)).responders.map(({ site }) => site);
  const pusher = sites.find(({ name }) => name === best[0]);
  world.order(pusher, { removeEntry: { account } });
  give();
  expect(seal(admit(use()))).toBe(true);
  world.order(pusher, { addEntry: { account } });
  expect(seal(admit(use()))).toBe(false);
});
