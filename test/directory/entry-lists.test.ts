import { describe, expect, test } from 'vitest';
import { hash } from '../../src/crypto/hash.js';
import { MAX_ONION_ENTRIES } from '../../src/replica/directory/entries.js';
import { allHolders, chooseEntries } from '../../src/replica/directory/holders.js';
import { entryCounts, entryLists, relisting } from '../../src/replica/directory/tables.js';
import { accountOf, identityOf } from '../support/ideal-directory.js';
import { ANONYMOUS, account, frozenDirectory, host, START, work } from './frozen-directory.js';

const [stranger, other] = ['stranger', 'other'].map(identityOf);
const entriesOf = (world) => entryLists.get(world.state, account)?.entries.map(({ site }) => site);
const chosen = (world, limit = 64, except?) =>
  chooseEntries(world.view(), account, limit, except).entries.map(({ site }) => site);
const onions = (count: number) => Array.from({ length: count }, (_, at) => ({ onion: { key: hash('key', at), host } }));
const unlisting = (world, ...names: string[]) => ({
  sites: world.consortium.current.sites.map((site) => ({ ...site, unlisted: names.includes(site.name) })),
});

describe("a site's entry", () => {
  test('goes by a removal that was issued in the same instant, but not by an earlier one', () => {
    const world = frozenDirectory();
    world.list([world.sites[0]]);
    world.order(world.sites[0], { removeEntry: { account } }, START - 1);
    expect(entriesOf(world)).toEqual(['site-0']);
    world.order(world.sites[0], { removeEntry: { account } }, START);
    expect(entriesOf(world)).toBeUndefined();
  });

  test('is counted once, for its own site, and leaves no record behind', () => {
    const world = frozenDirectory();
    const [first, second] = world.sites;
    const counts = () => [first, second].map(({ name }) => entryCounts.get(world.state, name)?.entries);
    world.list([first, first, second]);
    world.list([first], accountOf('other'));
    expect(counts()).toEqual([2, 1]);
    world.order(first, { removeEntry: { account } });
    expect(counts()).toEqual([1, 1]);
    world.order(second, { removeEntry: { account } });
    expect(counts()).toEqual([1, undefined]);
  });

  test('is not kept while the site is unlisted', () => {
    const world = frozenDirectory();
    world.enact(unlisting(world, 'site-0'));
    expect(world.changedBy(() => world.list([world.sites[0]]))).toBe(false);
  });
});

describe('an onion entry', () => {
  const start = () => {
    const world = frozenDirectory({ policy: ANONYMOUS });
    return { world, consent: world.grant(stranger, account, { work }) };
  };

  test("needs a live grant for its account, and the signature of that grant's key", () => {
    const { world, consent } = start();
    const pending = world.request(other, account, { work });
    const refusals = [
      world.refusal(stranger, world.onionEntry(stranger, Buffer.alloc(16))),
      world.refusal(stranger, world.onionEntry(stranger, consent, { listed: accountOf('other') })),
      world.refusal(stranger, world.onionEntry(stranger, consent, { signer: other })),
      world.refusal(other, world.onionEntry(other, pending)),
    ];
    expect(refusals).toEqual(Array(4).fill('entry-needs-consent'));
  });

  test('may be sent again, but its consent adds no second one', () => {
    const { world, consent } = start();
    const add = (caller) => world.refusal(caller, world.onionEntry(caller, consent, { signer: stranger }));
    expect([stranger, stranger, other].map(add)).toEqual([undefined, undefined, 'entry-added-before']);
    expect(entriesOf(world)).toEqual(['']);
  });

  test("finds room that members' entries do not take up", () => {
    const { world, consent } = start();
    entryLists.put(world.state, account, { entries: onions(MAX_ONION_ENTRIES - 1) });
    world.list(world.sites);
    expect(world.refusal(stranger, world.onionEntry(stranger, consent))).toBeUndefined();
  });

  test('outlasts a sweep and the removals of others', () => {
    const { world, consent } = start();
    world.order(stranger, world.onionEntry(stranger, consent));
    world.list([world.sites[0]]);
    world.by([0], { sweep: { accounts: [account] } });
    world.order(other, { removeEntry: { account, work } });
    expect(entriesOf(world)).toEqual(['', 'site-0']);
    world.order(stranger, { removeEntry: { account, work } });
    expect(entriesOf(world)).toEqual(['site-0']);
  });

  test.each([
    ['anonymous callers are no longer allowed', () => ({ policy: { allowAnonymous: false } })],
    ["its key becomes a member's", () => ({ sites: [{ name: 'joined', title: 'Joined', key: stranger.publicKey }] })],
  ])('is not asked once %s', (_when, changes) => {
    const { world, consent } = start();
    world.order(stranger, world.onionEntry(stranger, consent));
    expect(chosen(world)).toEqual(['']);
    world.enact(changes());
    expect(allHolders(world.view(), account)).toEqual([]);
  });
});

describe('the sample of entries', () => {
  test.each(['sites', 'onion responders'])(
    'of %s depends on the account and consortium, and not on the order of listing',
    (kind) => {
      const sample = ({ listed = account, policy = {}, reversed = false }) => {
        const world = frozenDirectory({ sites: 12, policy: { ...ANONYMOUS, ...policy } });
        const entries = kind === 'sites' ? world.sites.map(({ name }) => ({ site: name })) : onions(12);
        entryLists.put(world.state, listed, { entries: reversed ? entries.reverse() : entries });
        return chooseEntries(world.view(), listed, 8).entries;
      };
      const usual = sample({});
      expect(usual).toHaveLength(8);
      expect(sample({ reversed: true })).toEqual(usual);
      expect(sample({ listed: accountOf('other') })).not.toEqual(usual);
      expect(sample({ policy: { queryBudget: 5 } })).not.toEqual(usual);
    },
  );

  test('leaves out the requester, and names once a site that is both listed and always asked', () => {
    const world = frozenDirectory({ sites: 3 });
    world.list(world.sites);
    world.enact(unlisting(world, 'site-1'));
    expect(chosen(world, 64, 'site-0')).toEqual(['site-2', 'site-1']);
  });

  test('keeps the size that a consent began with, when the policy is tightened and nobody is always asked', () => {
    const world = frozenDirectory({ sites: 10 });
    world.list(world.sites);
    const consent = world.request(world.sites[0], account);
    world.enact({ policy: { maxResponders: 8 } });
    world.by([0, 1], { attest: { consent } });
    expect(world.shown(world.sites[0], consent).responders).toBe(9);
  });
});

test('each site that becomes listed is asked until it says itself that it has listed its accounts', () => {
  const world = frozenDirectory();
  expect(world.changedBy(() => world.order(world.sites[0], { relisted: {} }))).toBe(false);
  world.enact(unlisting(world, 'site-0', 'site-1'));
  expect(relisting.get(world.state)).toBeUndefined();
  world.enact(unlisting(world));
  world.enact();
  expect(chosen(world)).toEqual(['site-0', 'site-1']);
  world.order(world.sites[0], { relisted: {} });
  expect(chosen(world)).toEqual(['site-1']);
});
