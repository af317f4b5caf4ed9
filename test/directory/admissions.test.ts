import { describe, expect, test } from 'vitest';
import { hash } from '../../src/crypto/hash.js';
import { ADMISSION_MS, ASKING_MARGIN_MS } from '../../src/protocol/admission.js';
import { MAX_RENEWALS } from '../../src/replica/directory/queries.js';
import { consents, mixKey, omissions, suspensions } from '../../src/replica/directory/tables.js';
import { identityOf } from '../support/ideal-directory.js';
import { ANONYMOUS, account, frozenDirectory, header } from './frozen-directory.js';

/** From this age on, too little is left of the time to ask. */
const STALE_MS = ADMISSION_MS - ASKING_MARGIN_MS - 10_000;
const onions = ['first', 'second'].map(identityOf);

function start({ withOnions = false, policy = {} } = {}) {
  const world = frozenDirectory({ policy: { ...ANONYMOUS, ...policy } });
  const [site, ...responders] = world.sites;
  world.list(responders);
  if (withOnions) for (const onion of onions) world.listOnion(onion);
  const consent = world.grant(site, account);
  const admit = (name = 0) => world.admit(site, consent, name);
  const refusal = (name = 0) => world.refusal(site, { admit: { consent, query: header(name) } });
  return { world, site, responders, consent, admit, refusal };
}

describe('an admission', () => {
  test('of one header in one instant differs with the consent, the audit seed and the requester', () => {
    const { world, site, admit } = start();
    const audit = (replica, seed) =>
      world.idOf(world.replicas[replica], { admitAudit: { account, seed: hash(seed), query: header() } });
    const ids = [
      admit(),
      world.admit(site, world.grant(site, account)),
      audit(0, 'one'),
      audit(0, 'two'),
      audit(1, 'one'),
    ];
    expect(new Set(ids.map(String)).size).toBe(5);
  });

  test('waits for a mix key, at no cost', () => {
    const { world, site, consent, refusal } = start();
    mixKey.delete(world.state, '');
    expect(refusal()).toBe('no-mix-key');
    expect(world.shown(site, consent).queriesLeft).toBe(6);
  });

  test('is empty where there is nobody to ask, and its retry costs nothing', () => {
    const world = frozenDirectory();
    const consent = world.grant(world.sites[0], account);
    for (const _ of [1, 2]) {
      const { admitted } = world.order(world.sites[0], { admit: { consent, query: header() } });
      expect([admitted.admission.length, admitted.asked]).toEqual([0, 0]);
    }
    expect(world.shown(world.sites[0], consent).queriesLeft).toBe(5);
  });

  test('is given again until its time to ask runs short, and is then replaced, even with the budget spent', () => {
    const { world, admit, refusal } = start({ policy: { queryBudget: 1 } });
    const first = admit();
    expect(refusal(1)).toBe('budget-spent');
    world.skewMs = STALE_MS - 1;
    expect(admit()).toEqual(first);
    world.skewMs++;
    expect(admit()).not.toEqual(first);
    expect(world.query(first)).toBeUndefined();
  });

  test('is replaced only so often', () => {
    const { world, refusal } = start();
    const refusals = Array.from({ length: MAX_RENEWALS + 2 }, (_, round) => {
      world.skewMs = round * STALE_MS;
      return refusal();
    });
    expect(refusals).toEqual([...Array(MAX_RENEWALS + 1).fill(undefined), 'query-over']);
  });

  test('with a sealed list is given again until it expires, and never replaced', () => {
    const { world, admit, refusal } = start();
    const first = admit();
    world.seal(first);
    world.skewMs = ADMISSION_MS - 1;
    expect(admit()).toEqual(first);
    world.skewMs++;
    expect(refusal()).toBe('query-over');
  });

  test.each([
    ['epoch', (world) => world.enact()],
    ['mix key', (world) => world.setKey('second')],
  ])('lapses with its %s', (_what, change) => {
    const { world, admit } = start();
    const first = admit();
    change(world);
    expect(world.seal(first)).toBe('admission-lapsed');
    expect(admit()).not.toEqual(first);
  });
});

describe('a seal', () => {
  test('is taken until the instant at which its admission expires', () => {
    const { world, admit } = start();
    const ids = [admit(0), admit(1)];
    world.skewMs = ADMISSION_MS - 1;
    expect(world.seal(ids[0])).toBeUndefined();
    world.skewMs++;
    expect(world.seal(ids[1])).toBe('admission-lapsed');
    expect(world.refusal(world.replicas[0], { seal: { queryId: account } })).toBe('admission-lapsed');
  });

  test.each([
    [0, 1, 'not-endorsed'],
    [0, 2, undefined],
    [1, 2, 'gaps-not-endorsed'],
    [1, 3, undefined],
  ])('with %i gaps and %i endorsers of four gives %s', (gaps, endorsers, refusal) => {
    const { world, admit, responders } = start();
    expect(world.seal(admit(), { without: responders.slice(0, gaps), endorsers })).toBe(refusal);
  });

  test('has a gap still where a position that nobody holds makes up the count', () => {
    const { world, admit, responders } = start();
    const padded = { without: [responders[0]], extra: [responders.length], endorsers: 2 };
    expect(world.seal(admit(), padded)).toBe('gaps-not-endorsed');
  });

  test('is not replaced by a later one', () => {
    const { world, admit, responders } = start();
    const id = admit();
    world.seal(id);
    expect(world.changedBy(() => world.seal(id, { without: [responders[0]] }))).toBe(false);
  });

  test('counts an omission against each missing member, and nobody else', () => {
    const { world, admit, responders } = start({ withOnions: true });
    for (const id of [admit(0), admit(1)]) world.seal(id, { without: [responders[0], onions[0]] });
    expect(['site-1', 'site-2', ''].map((name) => omissions.get(world.state, name)?.lists)).toEqual([
      2,
      undefined,
      undefined,
    ]);
  });

  test.each([
    ['member', identityOf('site-1'), identityOf('site-2')],
    ['onion responder', ...onions],
  ])("is cut down to the consent's first list, and void if it lacks a %s of that", (_kind, absent, present) => {
    const { world, admit } = start({ withOnions: true });
    const [first, whole, lacking] = [0, 1, 2].map(admit);
    const { answered, list } = world.sealOf(first, { without: [absent] }).seal;
    world.seal(first, { without: [absent] });
    world.seal(whole);
    world.seal(lacking, { without: [present] });
    expect([first, whole].map((id) => world.query(id).sealed)).toEqual(Array(2).fill({ answered, list }));
    expect(world.query(lacking).sealed.answered).toEqual([]);
    expect(world.query(admit(3)).responders).toHaveLength(4);
  });

  test('is void once its consent is forgotten, though an audit needs none', () => {
    const { world, admit, consent } = start();
    const ids = [admit(), world.audit()];
    consents.delete(world.state, consent);
    for (const id of ids) world.seal(id);
    expect(ids.map((id) => world.query(id).sealed.answered)).toEqual([[], [0, 1, 2]]);
  });
});

describe('an audit', () => {
  const suspended = (world) => suspensions.get(world.state)?.sites ?? [];
  const accusation = (world, queryId, member) => ({ accuse: { queryId, position: world.positionOf(queryId, member) } });
  const audit = (fields = {}) => ({ admitAudit: { account, seed: hash('seed'), query: header(), ...fields } });

  test('is refused when it repeats an admission, is too large or exceeds the allowance of its replica', () => {
    const { world } = start({ policy: { auditsPerHour: 3, maxSetSize: 10 } });
    const operations = [audit(), audit(), audit({ query: { ...header(), setSize: 11 } }), audit({ seed: account })];
    expect(operations.map((each) => world.refusal(world.replicas[0], each))).toEqual([
      undefined,
      'admitted-before',
      'set-too-large',
      'audits-often',
    ]);
    expect(world.refusal(world.replicas[1], audit())).toBeUndefined();
  });

  test('suspends a site once f+1 distinct replicas accuse that same site, and then hears no more', () => {
    const { world, responders } = start();
    const id = world.audit();
    world.by([0, 0], accusation(world, id, responders[0]));
    world.by([1], accusation(world, id, responders[1]));
    expect(suspended(world)).toEqual([]);
    world.by([1], accusation(world, id, responders[0]));
    expect(suspended(world)).toEqual(['site-1']);
    expect(world.changedBy(() => world.by([2], accusation(world, id, responders[0])))).toBe(false);
    expect(
      world
        .query(world.audit(1))
        .responders.map(({ site }) => site)
        .sort(),
    ).toEqual(['site-2', 'site-3']);
  });

  test('drops the entry of a convicted onion responder, and no other', () => {
    const { world } = start({ withOnions: true });
    world.by([0, 1], accusation(world, world.audit(), onions[0]));
    const next = world.audit(1);
    expect([world.query(next).responders.length, world.positionOf(next, onions[0]), suspended(world)]).toEqual([
      4,
      -1,
      [],
    ]);
  });

  test('takes no accusation of a real query, an unknown one, an empty position or an earlier epoch', () => {
    const { world, admit } = start();
    const old = world.audit();
    world.enact();
    const accusations = [
      { queryId: admit() },
      { queryId: account },
      { queryId: world.audit(1), position: 3 },
      { queryId: old },
    ];
    expect(accusations.filter((accuse) => world.changedBy(() => world.by([0, 1], { accuse })))).toEqual([]);
  });
});
