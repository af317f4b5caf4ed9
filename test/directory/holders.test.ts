import { describe, expect, test } from 'vitest';
import { hash } from '../../src/crypto/hash.js';
import { consents, crowdedChecks, suspensions } from '../../src/replica/directory/tables.js';
import { RELISTING_MS } from '../../src/replica/directory/unlisted.js';
import { account, frozenDirectory, header } from './frozen-directory.js';

/** How many answers a `fresh` needs, and whom the query goes to. */
function asking(world, consent = world.grant(world.sites[0], account)) {
  const { asked, admission } = world.order(world.sites[0], { admit: { consent, query: header() } }).admitted;
  const reached = admission.length > 0 ? world.query(world.admit(world.sites[0], consent)).responders : [];
  return { asked, reached: reached.map(({ site }) => site).sort() };
}

const unlisting = (world, ...names) => ({
  sites: world.consortium.current.sites.map((site) => ({ ...site, unlisted: names.includes(site.name) })),
});

describe('a holder that a check leaves out still counts', () => {
  test('when there is no room for it, which operators can see', () => {
    const world = frozenDirectory({ sites: 11, policy: { maxResponders: 8 } });
    world.list(world.sites);
    const { asked, reached } = asking(world);
    expect([asked, reached.length, crowdedChecks.get(world.state).lists]).toEqual([10, 8, 1]);
  });

  test.each(['before', 'after'])(
    'when it was suspended %s the grant, even if nobody else holds the account',
    (when) => {
      const world = frozenDirectory();
      world.list([world.sites[1]]);
      const consent = when === 'after' ? world.grant(world.sites[0], account) : undefined;
      suspensions.put(world.state, '', { sites: ['site-1'] });
      expect([asking(world, consent), crowdedChecks.get(world.state)]).toEqual([{ asked: 1, reached: [] }, undefined]);
    },
  );

  test('when it is unlisted and suspended', () => {
    const world = frozenDirectory();
    world.enact(unlisting(world, 'site-2'));
    suspensions.put(world.state, '', { sites: ['site-2'] });
    expect(asking(world)).toEqual({ asked: 1, reached: [] });
  });

  test('when an earlier release granted the consent without counting it', () => {
    const world = frozenDirectory({ sites: 11, policy: { maxResponders: 8 } });
    world.list(world.sites);
    const consent = world.grant(world.sites[0], account);
    consents.put(world.state, consent, { ...consents.get(world.state, consent), leftOut: undefined });
    expect(asking(world, consent).asked).toBe(10);
  });
});

test('a member that is expelled is no holder, also for a consent that was granted before', () => {
  const world = frozenDirectory();
  world.list(world.sites);
  const consent = world.grant(world.sites[0], account);
  world.enact({ sites: world.consortium.current.sites.slice(0, 3) });
  expect(asking(world, consent)).toEqual({ asked: 2, reached: ['site-1', 'site-2'] });
});

describe('a member that is made listed', () => {
  function relisting(options = {}) {
    const world = frozenDirectory(options);
    world.enact(unlisting(world, 'site-1'));
    world.enact(unlisting(world));
    return world;
  }

  test('is asked in every check until its deadline, which a later epoch does not move', () => {
    const world = relisting();
    world.skewMs = RELISTING_MS - 1;
    world.enact();
    expect(asking(world)).toEqual({ asked: 1, reached: ['site-1'] });
    world.skewMs++;
    expect(asking(world)).toEqual({ asked: 0, reached: [] });
  });

  test('is no longer asked under an earlier grant once it has listed its accounts, unless it listed this one', () => {
    for (const holds of [false, true]) {
      const world = relisting();
      const consent = world.grant(world.sites[0], account);
      if (holds) world.list([world.sites[1]]);
      world.order(world.sites[1], { relisted: {} });
      expect(asking(world, consent).asked).toBe(Number(holds));
    }
  });

  test('still counts for a query that has gone to it, where its answer could stand in for a missing one', () => {
    const world = relisting();
    world.list([world.sites[2]]);
    const consent = world.grant(world.sites[0], account);
    const before = asking(world, consent);
    world.order(world.sites[1], { relisted: {} });
    expect([before, asking(world, consent)]).toEqual(Array(2).fill({ asked: 2, reached: ['site-1', 'site-2'] }));
  });

  test('counts against the room for unlisted members until then', () => {
    const world = relisting({ sites: 10, policy: { maxResponders: 8 } });
    const seven = unlisting(world, ...world.sites.slice(2, 9).map(({ name }) => name));
    expect(world.refusal(world.replicas[0], world.propose(seven))).toBe('no-room-to-relist');
    world.order(world.sites[1], { relisted: {} });
    expect(world.refusal(world.replicas[0], world.propose(seven))).toBeUndefined();
  });
});

test("a site's first store in use is its own, until its operator declares another or it is expelled", () => {
  const world = frozenDirectory();
  const claim = (store, fields = {}) =>
    world.order(world.sites[3], { claimStore: { id: hash(store), inUse: true, ...fields } }).store.own;
  expect([claim('empty', { inUse: false }), claim('first'), claim('second'), claim('first')]).toEqual([
    true,
    true,
    false,
    true,
  ]);
  expect([claim('second', { declaredAt: 5, inUse: false }), claim('first'), claim('third', { declaredAt: 5 })]).toEqual(
    [true, false, false],
  );
  const { sites } = world.consortium.current;
  world.enact({ sites: sites.slice(0, 3) });
  world.enact({ sites });
  expect(claim('third')).toBe(true);
});
