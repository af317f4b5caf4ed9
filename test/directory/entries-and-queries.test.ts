import { describe, expect, test } from 'vitest';
import { hash } from '../../src/crypto/hash.js';
import { ADMISSION_MS, queryIdOf } from '../../src/protocol/admission.js';
import { encode } from '../../src/protocol/codec.js';
import { endorsementStatement } from '../../src/protocol/mix-statements.js';
import { MAX_SITES } from '../../src/protocol/roster.js';
import { directory } from '../../src/replica/directory/directory.js';
import { MAX_REPLICA_OPERATION_BYTES, MAX_SITE_OPERATION_BYTES } from '../../src/replica/directory/operation-form.js';
import { MAX_RENEWALS } from '../../src/replica/directory/queries.js';
import { consents, entryLists, queries } from '../../src/replica/directory/tables.js';
import { accountOf, idealDirectory, identityOf } from '../support/ideal-directory.js';
import { field } from '../support/raw-frames.js';

const account = accountOf('person');
const header = (name) => ({ setSize: 10, requesterKey: hash('key', name), pointsDigest: hash('points', name) });
const listed = (world) => entryLists.get(world.state, account)?.entries.map(({ site }) => site) ?? [];

function readyDirectory(options = {}) {
  const world = idealDirectory(options);
  for (const [index, replica] of world.replicas.entries()) world.order(replica, world.dealingBy(index));
  for (const site of world.sites) world.order(site, { addEntry: { account } });
  return world;
}

describe('entries', () => {
  test('are one for each site, and only their owner removes them', () => {
    const world = idealDirectory();
    for (const site of [0, 1, 0]) world.order(world.sites[site], { addEntry: { account } });
    world.order(world.sites[2], { removeEntry: { account } });
    expect(listed(world).sort()).toEqual(['site-0', 'site-1']);
    for (const site of [0, 1]) world.order(world.sites[site], { removeEntry: { account } });
    expect(world.pairs.size).toBe(0);
  });

  test('are limited for each site, and a removal makes room', () => {
    const world = idealDirectory({ policy: { maxEntriesPerSite: 2 } });
    const add = (name, site = 0) => world.execute(world.sites[site], { addEntry: { account: accountOf(name) } }).kind;
    expect([add('a'), add('b'), add('a'), add('c'), add('c', 1)]).toEqual(['done', 'done', 'done', 'failure', 'done']);
    world.order(world.sites[0], { removeEntry: { account: accountOf('a') } });
    expect(add('c')).toBe('done');
  });

  test('are not sampled as a requester wishes, unless the policy allows it', () => {
    const world = readyDirectory({ sites: 12 });
    expect(consents.get(world.state, world.grant(world.sites[0], account, { responders: 8 }))?.responders).toHaveLength(
      11,
    );
  });

  test('survive a removal that was issued before their latest listing', () => {
    const world = idealDirectory();
    world.order(world.sites[0], { addEntry: { account } }, 2000);
    world.order(world.sites[0], { removeEntry: { account } }, 1000);
    expect(listed(world)).toEqual(['site-0']);
  });

  test('are chosen alike each time where there are more than are asked', () => {
    const world = readyDirectory({ sites: 80, policy: { minResponders: 8 } });
    const chosen = (responders) =>
      consents
        .get(world.state, world.grant(world.sites[0], account, { responders }))
        ?.responders.map(({ site }) => site);
    expect(chosen(0)).toHaveLength(64);
    expect(chosen(0)).not.toContain('site-0');
    expect(chosen(1000)).toEqual(chosen(0));
    expect(chosen(8)).toHaveLength(8);
    expect(chosen(8)).toEqual(chosen(8));
    expect(() => chosen(7)).toThrow(/malformed/);
  });
});

describe('admission', () => {
  const admit = (world, consent, name, site = 0) =>
    world.execute(world.sites[site], { admit: { consent, query: header(name) } });

  test('charges each distinct query once, up to the budget', () => {
    const world = readyDirectory();
    const consent = world.grant(world.sites[0], account);
    const first = admit(world, consent, 0);
    expect(first.admitted?.asked).toBe(3);
    expect([1, 2, 3, 4, 5, 6].map((name) => admit(world, consent, name).failure?.code)).toEqual([
      ...Array(5).fill(undefined),
      'budget-spent',
    ]);
    expect(admit(world, consent, 0)).toEqual(first);
  });

  test("is refused under another site's consent, and does not name the requester", () => {
    const world = readyDirectory();
    const consent = world.grant(world.sites[0], account);
    expect(admit(world, consent, 0, 1).failure?.code).toBe('consent-expired');
    const { admission } = admit(world, consent, 0).admitted;
    for (const name of [consent, world.sites[0].publicKey, 'site-0']) expect(admission.includes(name)).toBe(false);
  });

  test('is renewed only a few times', () => {
    const world = readyDirectory();
    const consent = world.grant(world.sites[0], account);
    const kinds = Array.from({ length: MAX_RENEWALS + 2 }, () => {
      world.skewMs += ADMISSION_MS / 2;
      return admit(world, consent, 0).kind;
    });
    expect(kinds).toEqual([...Array(MAX_RENEWALS + 1).fill('admitted'), 'failure']);
  });

  test('that lapsed unsealed is renewed for nothing, and the old one can no longer be sealed', () => {
    const world = readyDirectory();
    const consent = world.grant(world.sites[0], account);
    const idOf = (result) => queryIdOf(world.consortium.id, result.admitted.admission);
    const seal = (queryId) => {
      const statement = endorsementStatement(queryId, { answered: [], list: Buffer.of() });
      const endorsements = [0, 1, 2].map((replica) => ({
        replica,
        signature: world.replicas[replica].sign(statement),
      }));
      return world.execute(world.replicas[0], { seal: { queryId, endorsements } });
    };
    const old = idOf(admit(world, consent, 0));
    world.skewMs = ADMISSION_MS / 2;
    const renewed = idOf(admit(world, consent, 0));
    expect([seal(old).kind, seal(renewed).kind]).toEqual(['failure', 'done']);
    expect(queries.get(world.state, old)).toBeUndefined();
    world.skewMs = 2 * ADMISSION_MS;
    expect(admit(world, consent, 0).failure?.message).toMatch(/no longer be opened/);
    expect(consents.get(world.state, consent)?.queries).toHaveLength(1);
  });
});

describe('reconfiguration', () => {
  test('needs a quorum of distinct operators, on the next epoch', () => {
    const world = idealDirectory();
    const [a, b, c] = world.replicas;
    const change = { sites: world.consortium.current.sites.slice(1) };
    const stale = world.propose({ name: 'Other' });
    for (const signers of [
      [a, b],
      [a, b, b],
    ])
      expect(world.execute(a, world.propose(change, signers)).failure?.code).toBe('unauthorized');
    world.order(a, world.propose(change, [a, b, c]));
    expect(world.consortium.current.epoch).toBe(1);
    expect(world.execute(a, stale).failure?.code).toBe('invalid-argument');
    expect(world.execute(world.sites[0], { addEntry: { account } }).failure?.code).toBe('unauthorized');
  });

  test('to the largest roster gets a place in the queue only when approved and unpadded', () => {
    const world = idealDirectory();
    const [a, b] = world.replicas;
    const sites = Array.from({ length: MAX_SITES }, (_, at) => ({
      name: `s${at}`.padEnd(63, '.'),
      key: accountOf(`key ${at}`),
      title: '𝔘'.repeat(80),
    }));
    const accepted = (operation, padding = Buffer.alloc(0)) =>
      directory.accepts(
        { client: a.publicKey, issuedAt: 0, operation: Buffer.concat([encode('Operation', operation), padding]) },
        world.consortium.current,
      );
    const approved = world.propose({ sites });
    expect(accepted(approved)).toBe(true);
    expect(accepted(approved, field(99, Buffer.alloc(MAX_REPLICA_OPERATION_BYTES)))).toBe(false);
    expect(accepted(world.propose({ sites }, [a, b]))).toBe(false);
    world.order(a, approved);
    expect(world.consortium.current.sites).toHaveLength(MAX_SITES);
  });
});

test('a malformed or misplaced operation is refused and changes nothing', () => {
  const world = readyDirectory();
  const consent = world.request(world.sites[0], account);
  const before = new Map(world.pairs);
  const add = encode('Operation', { addEntry: { account } });
  const attempts = [
    [identityOf('stranger'), add],
    [world.replicas[0], add],
    [world.sites[0], Buffer.from('junk')],
    [world.sites[0], {}],
    [world.sites[0], { addEntry: { account: account.subarray(1) } }],
    [world.sites[0], { addEntry: { account, consent: Buffer.alloc(MAX_SITE_OPERATION_BYTES) } }],
    [world.sites[0], { addEntry: { account, onion: { key: account, host: 'localhost' } } }],
    [world.sites[0], { requestConsent: { account, code: '12345x' } }],
    [world.sites[0], { admit: { consent } }],
    [world.sites[0], Buffer.concat([add, encode('Operation', { attest: { consent } })])],
  ];
  expect(attempts.map(([caller, operation]) => world.execute(caller, operation).failure?.code)).toEqual(
    Array(attempts.length).fill('unauthorized'),
  );
  expect(world.pairs).toEqual(before);
});

describe('an unlisted member', () => {
  const unlisting = (world, ...names) =>
    world.propose({
      sites: world.consortium.current.sites.map((site) => ({ ...site, unlisted: names.includes(site.name) })),
    });
  const askedFor = (world, key) =>
    consents.get(world.state, world.grant(world.sites[0], key)).responders.map(({ site }) => site);

  test('is asked last in every check, its own too, and listed entries cannot crowd it out', () => {
    const world = idealDirectory({ sites: 14, policy: { maxResponders: 8 } });
    for (const site of world.sites) world.order(site, { addEntry: { account } });
    world.order(world.replicas[0], unlisting(world, 'site-0', 'site-5'));
    const asked = askedFor(world, account);
    expect([new Set(asked).size, asked.slice(6)]).toEqual([8, ['site-0', 'site-5']]);
    expect(askedFor(world, accountOf('held nowhere'))).toEqual(['site-0', 'site-5']);
  });

  test('that becomes listed is asked in every check until it has listed its accounts', () => {
    const world = idealDirectory();
    for (const names of [['site-1'], [], []]) world.order(world.replicas[0], unlisting(world, ...names));
    world.order(world.sites[2], { relisted: {} });
    expect(askedFor(world, account)).toEqual(['site-1']);
    world.order(world.sites[1], { relisted: {} });
    expect(askedFor(world, account)).toEqual([]);
  });

  test("loses its entries to a sweep, as an expelled one does, and no sweep touches a listed member's", () => {
    const world = idealDirectory();
    for (const site of world.sites) world.order(site, { addEntry: { account } });
    world.order(world.replicas[0], unlisting(world, 'site-1'));
    world.order(world.replicas[0], world.propose({ sites: world.consortium.current.sites.slice(0, 3) }));
    world.order(world.replicas[3], { sweep: { accounts: [account] } });
    world.order(world.sites[1], { addEntry: { account } });
    expect(entryLists.get(world.state, account).entries.map(({ site }) => site)).toEqual(['site-0', 'site-2']);
  });

  test('is refused by name where it would leave no room for a listed member', () => {
    const world = idealDirectory({ sites: 9, policy: { maxResponders: 8 } });
    expect(() => unlisting(world, ...world.sites.slice(1).map(({ name }) => name))).toThrow(/not for site-8/);
  });
});
