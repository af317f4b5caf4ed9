import { describe, expect, test, vi } from 'vitest';
import { consents, standings } from '../../src/replica/directory/tables.js';
import { identityOf } from '../support/ideal-directory.js';
import { ANONYMOUS, account, frozenDirectory, header, START, work } from './frozen-directory.js';

const DAY_MS = 86_400_000;
const stranger = identityOf('stranger');

/** Site 0 obtains the standing consent, and site 1 uses it. */
function start(policy = {}) {
  const world = frozenDirectory({ policy: { ...ANONYMOUS, ...policy } });
  const site = world.sites[1];
  world.list(world.sites);
  const rig = {
    world,
    site,
    standing: () => standings.get(world.state, account),
    give() {
      world.skewMs++;
      const consent = world.request(world.sites[0], account);
      world.by([0, 1], { attestation: { consent, standing: true } });
      return consent;
    },
    stop: () => world.by([0], { stopStanding: { account } }),
    claim: () => world.request(site, account, { verified: true }),
    hold: (consent, replicas = [0, 1]) => world.by(replicas, { holdAddress: { consent } }),
    use() {
      const consent = rig.claim();
      rig.hold(consent);
      return consent;
    },
    refusal: (consent, caller = site, query = header()) => world.refusal(caller, { admit: { consent, query } }),
  };
  return rig;
}

describe('a standing consent is offered', () => {
  test('to no anonymous requester, and not where the policy turns it off', () => {
    const offered = (caller, policy = {}) => {
      const { world } = start(policy);
      return world.shown(caller, world.request(caller, account, { work })).standingDays;
    };
    const site = identityOf('site-0');
    expect([offered(site), offered(stranger), offered(site, { standingDays: 0 })]).toEqual([365, undefined, undefined]);
  });

  test.each(['give', 'stop'])('only with a consent that was requested after the instant of the last %s', (event) => {
    const rig = start();
    const { world, site } = rig;
    rig.give();
    world.skewMs++;
    rig[event]();
    expect(world.facts(world.request(site, account)).offer).toBeUndefined();
    world.skewMs++;
    expect(world.facts(world.request(site, account)).offer).toMatchObject({ needed: 2 });
  });
});

describe('a standing consent is given', () => {
  test('by f+1 distinct replicas that each say so', () => {
    const { world, site, standing } = start();
    const consent = world.request(site, account);
    world.by([0, 0], { attestation: { consent, standing: true } });
    world.by([1], { attestation: { consent } });
    expect(standing()).toBeUndefined();
    world.by([2], { attestation: { consent, standing: true } });
    expect(world.facts(consent).gaveStanding).toBe(true);
  });

  test('not with a consent that is denied, nor from the instant at which it expires', () => {
    const { world, site, standing } = start();
    const [denied, expiring] = [world.grant(site, account), world.grant(site, account)];
    world.by([0], { deny: { consent: denied } });
    world.by([0, 1], { attestation: { consent: denied, standing: true } });
    world.skewMs = world.facts(expiring).confirmBy - START;
    world.by([0, 1], { attestation: { consent: expiring, standing: true } });
    expect(standing()).toBeUndefined();
  });
});

test('the attestation that grants says how the person confirmed', () => {
  const { world, site } = start();
  const consent = world.request(site, account);
  const shown = [false, true, false].map((byMail, replica) => {
    world.by([replica], { attestation: { consent, byMail } });
    return world.shown(site, consent).by;
  });
  expect(shown).toEqual([undefined, 'mail', 'mail']);
  expect(world.shown(world.sites[0], consent)).toMatchObject({ state: 'expired' });
  expect([world.shown(world.sites[0], consent).by, world.shown(world.sites[0], consent).standingDays]).toEqual([
    undefined,
    undefined,
  ]);
});

describe('a standing consent ends', () => {
  test('at the very end of its days', () => {
    const { world, give, claim } = start({ standingDays: 1 });
    give();
    world.skewMs += DAY_MS - 1;
    expect(world.facts(claim()).use).toBeDefined();
    world.skewMs++;
    expect(world.facts(claim()).use).toBeUndefined();
  });

  test('not by the denial of another consent, and a stop of none stores nothing', () => {
    const { world, give, claim, stop, standing } = start();
    expect(world.changedBy(stop)).toBe(false);
    give();
    world.by([0], { deny: { consent: claim() } });
    expect(standing().stoppedAt).toBeUndefined();
  });

  test.each(['stop', 'give'])('for all that rest on it, at a later %s', (event) => {
    const rig = start();
    const { world, site } = rig;
    rig.give();
    const [waiting, served] = [rig.claim(), rig.use()];
    const admitted = world.admit(site, served);
    rig[event]();
    expect(world.shown(site, served)).toMatchObject({ state: 'expired', queriesLeft: 0 });
    expect([rig.refusal(served), world.seal(admitted)]).toEqual(['standing-ended', 'standing-ended']);
    rig.hold(waiting, [0]);
    expect(world.facts(waiting)).toMatchObject({ state: 'pending', use: undefined });
  });

  test("without a trace in what others are told, or in how a consent's own end is told", () => {
    const { world, site, give, use, stop, refusal } = start();
    give();
    const [served, denied] = [use(), use()];
    const confirmed = world.grant(site, account);
    world.by([0], { deny: { consent: denied } });
    stop();
    expect([refusal(served, world.sites[2]), refusal(served, stranger)]).toEqual([
      'consent-unknown',
      'consent-unknown',
    ]);
    expect([refusal(denied), world.shown(site, denied).state]).toEqual(['consent-denied', 'denied']);
    expect([refusal(confirmed), world.shown(site, confirmed).state]).toEqual([undefined, 'granted']);
  });
});

describe('a claim on a standing consent', () => {
  test('is made by no anonymous requester', () => {
    const { world, give } = start();
    give();
    expect(world.facts(world.request(stranger, account, { work, verified: true })).use).toBeUndefined();
  });

  test('is granted once, when f+1 distinct replicas hold the address', () => {
    const { world, give, claim, hold } = start();
    give();
    const consent = claim();
    hold(consent, [0, 0]);
    expect(world.facts(consent)).toMatchObject({ state: 'pending', use: { holders: ['replica-0'] } });
    expect(world.facts(consent).notice).toBeUndefined();
    expect(world.changedBy(() => world.by([0], { noticed: { consent } }))).toBe(false);
    hold(consent, [1]);
    world.by([2, 2], { noticed: { consent } });
    expect(world.facts(consent)).toMatchObject({ state: 'granted', notice: { sent: ['replica-2'] } });
    expect(world.changedBy(() => hold(consent, [2, 3]))).toBe(false);
  });

  test('goes to the person for good if the budget is spent meanwhile', () => {
    const { world, give, claim, use, hold } = start({ standingQueriesPerSite: 2 });
    give();
    world.enact({ policy: { standingQueriesPerSite: 1 } });
    const consent = claim();
    use();
    expect(world.facts(claim()).use).toBeUndefined();
    hold(consent);
    world.enact({ policy: { standingQueriesPerSite: 2 } });
    hold(consent);
    expect(world.facts(consent)).toMatchObject({ state: 'pending', use: undefined });
  });

  test('is not made once the queries are spent, though grants are left', () => {
    const { world, site, give, claim, use, refusal } = start({ standingQueriesPerSite: 2 });
    give();
    const consent = use();
    for (const name of [0, 1]) world.admit(site, consent, name);
    expect([refusal(consent), refusal(consent, site, header(2))]).toEqual([undefined, 'standing-spent']);
    expect(world.facts(claim()).use).toBeUndefined();
  });

  test('is withdrawn when the person confirms first, and their lists are then not compared', () => {
    const { world, site, give, claim, use } = start();
    give();
    world.seal(world.admit(site, use()));
    const consent = claim();
    world.by([0], { attest: { consent } });
    expect(world.facts(consent).use).toBeDefined();
    world.by([1], { attest: { consent } });
    expect(world.facts(consent).use).toBeUndefined();
    expect(world.seal(world.admit(site, consent), { without: [world.sites[2]] })).toBeUndefined();
  });

  test('is charged nothing for a query that is refused', () => {
    const { site, give, use, refusal, standing } = start({ maxSetSize: 10 });
    give();
    expect(refusal(use(), site, { ...header(), setSize: 11 })).toBe('set-too-large');
    expect(standing().uses).toMatchObject([{ queries: 0 }]);
  });

  test('has a notice that lists all other uses, also of a later standing consent, and no notice once that is forgotten', () => {
    const { world, give, use } = start();
    give();
    use();
    const second = use();
    expect(world.facts(second).notice.earlier).toHaveLength(1);
    give();
    use();
    expect(world.facts(second).notice.earlier).toHaveLength(3);
    standings.delete(world.state, account);
    expect(world.facts(second).notice).toBeUndefined();
  });
});

describe('a use of a standing consent', () => {
  const unmailed = (world) => world.facts(world.request(world.sites[2], account)).unmailed.length;
  const report = (world, kind: string, consent, replicas: number[]) =>
    world.by(replicas, { [kind]: { consent, listedUntil: world.facts(consent).unmailed.at(-1).at } });

  test('whose notice a corrupt replica withheld is listed after a stop and a new consent, until f+1 have mailed it', () => {
    const { world, give, use, stop } = start();
    give();
    const hidden = use();
    report(world, 'noticed', hidden, [3, 3]);
    stop();
    expect(unmailed(world)).toBe(1);
    give();
    give();
    const next = use();
    expect(world.facts(next).notice.earlier).toMatchObject([{ siteTitle: 'site-1' }]);
    report(world, 'noticed', next, [0]);
    expect(world.facts(next).notice.earlier).toEqual([]);
    expect(unmailed(world)).toBe(1);
    report(world, 'mailed', world.request(world.sites[0], account), [1]);
    expect(unmailed(world)).toBe(0);
  });

  test('is not counted as mailed by a mail that was written before it, even in the same millisecond', () => {
    const { world, give, use } = start();
    give();
    const consent = use();
    const listedUntil = world.facts(consent).unmailed[0].at;
    use();
    world.by([0, 1], { noticed: { consent, listedUntil } });
    world.by([0, 1], { noticed: { consent } });
    expect(unmailed(world)).toBe(1);
  });

  test('keeps the standing consent on record for a year after its end, if it is unmailed', () => {
    const { world, give, use, standing } = start();
    give();
    const put = vi.spyOn(world.state, 'put');
    const keptDays = () => (put.mock.calls.findLast(([key]) => standings.idIn(key))[2] - standing().expiresAt) / DAY_MS;
    const consent = use();
    expect(keptDays()).toBe(365);
    report(world, 'noticed', consent, [0, 1]);
    expect(keptDays()).toBeLessThan(30);
  });
});

describe('a list under a standing consent', () => {
  function afterWholeList() {
    const rig = start();
    rig.give();
    const consent = rig.use();
    const first = rig.world.admit(rig.site, consent);
    rig.world.seal(first);
    return { ...rig, consent, first, lacking: { without: [rig.world.sites[2]] } };
  }

  test('that is void, or lacks endorsements, does not send the consent to the person', () => {
    const { world, site, consent, lacking, use } = afterWholeList();
    expect(world.seal(world.admit(site, consent, 1), lacking)).toBeUndefined();
    const next = use();
    expect(world.seal(world.admit(site, next), { ...lacking, endorsers: 1 })).toBe('not-endorsed');
    expect([consent, next].map((id) => world.facts(id).state)).toEqual(['granted', 'granted']);
  });

  test('that is empty from the start does', () => {
    const { world, site, use } = afterWholeList();
    expect(world.seal(world.admit(site, use()), { without: world.sites })).toBe('consent-pending');
  });

  test('that is sealed may be sent again after a stop', () => {
    const { world, first, stop } = afterWholeList();
    stop();
    expect(world.seal(first)).toBeUndefined();
  });

  test('is not sealed for a query from before the person was asked, even when they have confirmed', () => {
    const { world, site, lacking, use } = afterWholeList();
    const consent = use();
    const ids = [0, 1].map((name) => world.admit(site, consent, name));
    expect(world.seal(ids[0], lacking)).toBe('consent-pending');
    expect(consents.get(world.state, consent)).toMatchObject({ granted: false, queries: [] });
    world.by([0, 1], { attest: { consent } });
    expect(world.seal(ids[1])).toBe('consent-pending');
  });

  test('tells onion responders apart', () => {
    const { world, site, give, use } = start();
    const onions = ['first', 'second'].map(identityOf);
    for (const onion of onions) world.listOnion(onion);
    give();
    world.seal(world.admit(site, use()));
    expect(world.seal(world.admit(site, use()), { without: [onions[0]] })).toBe('consent-pending');
  });

  test('is remembered though it is not the first of its consent', () => {
    const { world, site, consent, standing } = afterWholeList();
    standings.put(world.state, account, { ...standing(), answered: [] });
    world.seal(world.admit(site, consent, 1));
    expect(standing().answered.toSorted()).toEqual(['site-0', 'site-2', 'site-3']);
  });
});
