import { describe, expect, test } from 'vitest';
import { hash } from '../../src/crypto/hash.js';
import { ADMISSION_MS, queryIdOf } from '../../src/protocol/admission.js';
import { retryDelayMs } from '../../src/protocol/queries.js';
import { FIRST_RETRY_MS } from '../../src/replica/directory/patience.js';
import { REMEMBERED_MS } from '../../src/replica/directory/standing-records.js';
import { consents, suspensions } from '../../src/replica/directory/tables.js';
import { account, frozenDirectory, header, START } from './frozen-directory.js';

const PATIENCE_MS = 21_600_000;

function start({ policy = {}, standing = false } = {}) {
  const world = frozenDirectory({ policy, sites: 5 });
  const [site, away] = world.sites;
  world.list(world.sites.slice(1, 4));
  const served = () => {
    world.skewMs++;
    const consent = world.request(site, account, { later: true, verified: true });
    world.by([0, 1], { holdAddress: { consent } });
    return consent;
  };
  if (standing) {
    world.by([0, 1], { attestation: { consent: world.request(site, account), standing: true } });
    world.seal(world.admit(site, served()));
  }
  const consent = standing ? served() : world.grant(site, account, { later: true });
  const admit = () => world.order(site, { admit: { consent, query: header() } }).admitted;
  const idOf = ({ admission }) => queryIdOf(world.consortium.id, admission);
  /** Tries whenever the directory allows, with one member away, until a try is not postponed. Gives their times. */
  function tryUntilOver() {
    const times = [];
    for (;;) {
      const queryId = idOf(admit());
      times.push(world.skewMs);
      world.seal(queryId, { without: [away] });
      if (!world.query(queryId).postponed) return { times, queryId };
      world.skewMs = admit().retryAt - START;
    }
  }
  return { world, site, away, consent, admit, idOf, tryUntilOver, served };
}

const sitesAsked = (world, queryId) =>
  world
    .query(queryId)
    .responders.map(({ site }) => site)
    .sort();

describe('a later check whose list has a gap', () => {
  test('is not sealed, fixes no responders, and gets a whole list at its next try, for one query of its budget', () => {
    const { world, site, away, consent, admit, idOf } = start();
    const first = idOf(admit());
    expect(world.seal(first, { without: [away] })).toBeUndefined();
    world.seal(first);
    expect([world.query(first).sealed, consents.get(world.state, consent).answering]).toEqual([null, null]);
    world.skewMs = 14_999;
    expect(admit()).toMatchObject({ admission: Buffer.of(), retryAt: START + 15_000 });
    world.skewMs++;
    const second = idOf(admit());
    world.seal(second);
    expect([world.query(first), world.query(second).sealed.answered]).toEqual([undefined, [0, 1, 2]]);
    expect(world.shown(site, consent).queriesLeft).toBe(5);
  });

  test('goes on unless N−f replicas vouch for the gap', () => {
    const { world, away, admit, idOf } = start();
    const queryId = idOf(admit());
    expect(world.seal(queryId, { without: [away], endorsers: 2 })).toBe('gaps-not-endorsed');
    expect([world.seal(queryId), world.query(queryId).sealed.answered.length]).toEqual([undefined, 3]);
  });

  test('is tried about a dozen times, ever less often, and is sealed with the gap when the patience is over', () => {
    const { world, site, consent, tryUntilOver } = start();
    const { times, queryId } = tryUntilOver();
    const seconds = [0, 15, 45, 105, 225, 465, 945, 1905, 3825, 7665, 15_345, PATIENCE_MS / 1000];
    expect(times.map((ms) => ms / 1000)).toEqual(seconds);
    expect([world.query(queryId).sealed.answered.length, world.shown(site, consent).queriesLeft]).toEqual([2, 5]);
  });

  test('is sealed at once where the policy has no patience, as a check that a form waits for always is', () => {
    expect(start({ policy: { patienceSeconds: 0 } }).tryUntilOver().times).toEqual([0]);
    const { world, site, away } = start();
    const queryId = world.admit(site, world.grant(site, account));
    world.seal(queryId, { without: [away] });
    expect(world.query(queryId).sealed.answered).toHaveLength(2);
  });

  test('asks the person only when the patience is over under a standing consent, and then does not wait again', () => {
    const { world, site, consent, admit, away, idOf, tryUntilOver } = start({ standing: true });
    expect(tryUntilOver().times).toHaveLength(12);
    world.skewMs++;
    expect(world.shown(site, consent).state).toBe('pending');
    world.by([0, 1], { attest: { consent } });
    const queryId = idOf(admit());
    world.seal(queryId, { without: [away] });
    expect(world.query(queryId).sealed.answered).toHaveLength(2);
  });
});

describe('each try of a later check', () => {
  test('asks those who hold the account by then, as the repeat of an audit does', () => {
    const { world, away, admit, idOf } = start();
    const audit = world.audit();
    for (const queryId of [idOf(admit()), audit]) world.seal(queryId, { without: [away] });
    world.order(away, { removeEntry: { account } });
    world.list([world.sites[4]]);
    world.skewMs = 15_000;
    const admitted = admit();
    const again = { admitAudit: { account, seed: hash('seed', 0), query: header(), repeats: audit } };
    const holders = ['site-2', 'site-3', 'site-4'];
    expect(sitesAsked(world, world.idOf(world.replicas[0], again))).toEqual(holders);
    expect([admitted.asked, sitesAsked(world, idOf(admitted))]).toEqual([3, holders]);
  });

  test('keeps its responders once a list is sealed, and while another query of the consent could be', () => {
    for (const other of ['sealed', 'open']) {
      const { world, site, away, consent, admit, idOf } = start();
      world.seal(idOf(admit()), { without: other === 'open' ? [away] : [] });
      if (other === 'open') world.admit(site, consent, 1);
      world.order(away, { removeEntry: { account } });
      world.list([world.sites[4]]);
      world.skewMs = ADMISSION_MS;
      expect(sitesAsked(world, idOf(admit()))).toEqual(['site-1', 'site-2', 'site-3']);
    }
  });

  test('gives the same count again once it has found no holder', () => {
    const { world, admit } = start();
    for (const site of world.sites) world.order(site, { removeEntry: { account } });
    const { asked } = admit();
    world.list([world.sites[4]]);
    world.skewMs = PATIENCE_MS;
    expect([asked, admit().asked]).toEqual([0, 0]);
  });

  test('needs no confirmation under a standing consent whose lists have grown while it waited', () => {
    const { world, site, away, consent, admit, idOf, served } = start({ standing: true });
    world.seal(idOf(admit()), { without: [away] });
    world.list([world.sites[4]]);
    world.seal(world.admit(site, served()));
    world.skewMs += 15_000;
    expect([world.seal(idOf(admit())), world.shown(site, consent).state]).toEqual([undefined, 'granted']);
  });
});

test("the patience runs from the first try, as an audit's does, if that comes within `grant_seconds`", () => {
  const lastTry = (firstMs) => {
    const { world, tryUntilOver } = start();
    world.skewMs = firstMs;
    return tryUntilOver().times.at(-1) - PATIENCE_MS;
  };
  expect([lastTry(700), lastTry(3_600_000)]).toEqual([700, 600_000]);
});

test('the last try may come late by a patience, so a site or replicas that are down just then lose no verdict', () => {
  const { world, site, away, consent, admit, idOf } = start();
  for (let retryAt = START; retryAt < START + PATIENCE_MS; retryAt = admit().retryAt) {
    world.skewMs = retryAt - START;
    world.seal(idOf(admit()), { without: [away] });
  }
  world.skewMs = 2 * PATIENCE_MS - 1;
  const queryId = idOf(admit());
  world.seal(queryId);
  expect(world.query(queryId).sealed.answered).toHaveLength(3);
  world.skewMs++;
  expect(world.shown(site, consent).state).toBe('expired');
});

test('a consent that outlives the memory of a stopped standing consent can give none', () => {
  const { world, consent } = start();
  const offerAt = (skewMs) => Object.assign(world, { skewMs }).facts(consent).offer !== undefined;
  expect([offerAt(REMEMBERED_MS - 1), offerAt(REMEMBERED_MS)]).toEqual([true, false]);
});

test('a check whose person is asked before the patience is over can wait once they have confirmed', () => {
  const { world, consent, admit, idOf } = start({ standing: true });
  suspensions.put(world.state, '', { sites: ['site-1'] });
  expect(world.seal(idOf(admit()))).toBe('consent-pending');
  world.skewMs += PATIENCE_MS;
  world.by([0, 1], { attest: { consent } });
  const queryId = idOf(admit());
  world.seal(queryId, { without: [world.sites[2]] });
  expect(world.query(queryId).postponed).toBe(true);
});

test('the wait before a try is so spread that a second of delay at a site does not set it apart from an audit', () => {
  frozenDirectory();
  const waits = Array.from({ length: 20_000 }, () => retryDelayMs(START)).sort((left, right) => left - right);
  const [shortest, longest] = [waits[0], waits.at(-1)];
  expect(waits.filter((ms) => ms + 1000 > longest).length / waits.length).toBeLessThan(0.01);
  expect([shortest >= 1000, FIRST_RETRY_MS + longest < 29_000]).toEqual([true, true]);
});

test('a suspended holder causes no retry, and has the person asked if a standing consent had listed it', () => {
  for (const standing of [false, true]) {
    const { world, site, consent, admit, idOf } = start({ standing });
    suspensions.put(world.state, '', { sites: ['site-1'] });
    const admitted = admit();
    world.seal(idOf(admitted));
    const outcome = [admitted.asked, world.query(idOf(admitted)).sealed?.answered, world.shown(site, consent).state];
    expect(outcome).toEqual(standing ? [3, undefined, 'pending'] : [3, [0, 1], 'granted']);
  }
});

test.each(['unsealed', 'sealed'])(
  'a later check that lapses %s again and again is admitted anew for nothing',
  (how) => {
    const { world, site, consent, admit, idOf } = start();
    const ids = [0, 1, 2, 3, 4].map((turn) => {
      world.skewMs += turn * ADMISSION_MS;
      const queryId = idOf(admit());
      if (how === 'sealed') world.seal(queryId);
      return queryId.toString('hex');
    });
    expect([new Set(ids).size, world.shown(site, consent).queriesLeft]).toEqual([5, 5]);
  },
);

test('after the patience, a later check is admitted anew only twice', () => {
  const { world, site, consent, admit, idOf } = start();
  world.skewMs = PATIENCE_MS;
  for (let turn = 0; turn < 3; turn++) {
    world.seal(idOf(admit()));
    world.skewMs += ADMISSION_MS;
  }
  expect(world.refusal(site, { admit: { consent, query: header() } })).toBe('query-over');
});

describe('an audit', () => {
  function audited(without = (world) => [world.sites[1]]) {
    const { world } = start({ policy: { auditsPerHour: 1 } });
    const first = world.audit();
    world.seal(first, { without: without(world) });
    const again = (repeats, fields = {}) => ({
      admitAudit: { account, seed: hash('seed', 0), query: header(), repeats, ...fields },
    });
    return {
      world,
      first,
      again,
      refusal: (operation, replica = 0) => world.refusal(world.replicas[replica], operation),
    };
  }

  test("is sealed with its gap, and repeated once on the checks' schedule, at no cost to the allowance", () => {
    const { world, first, again, refusal } = audited();
    expect(world.query(first).sealed.answered).toHaveLength(2);
    world.skewMs = 14_999;
    expect(refusal(again(first))).toBe('audit-not-due');
    world.skewMs++;
    const others = [
      refusal(again(first), 1),
      refusal(again(first, { seed: hash('other') })),
      refusal(again(first, { account: hash('other') })),
    ];
    expect(others).toEqual(Array(3).fill('audit-not-due'));
    const second = world.idOf(world.replicas[0], again(first));
    expect(world.query(second).patience).toMatchObject({ tries: 2, retryAt: START + 45_000 });
    world.skewMs++;
    expect([refusal(again(first)), refusal(again(undefined))]).toEqual(['audit-not-due', 'audits-often']);
  });

  test('whose list was whole is not repeated for free', () => {
    const { world, first, again, refusal } = audited(() => []);
    world.skewMs = 15_000;
    expect(refusal(again(first))).toBe('audit-not-due');
  });
});

describe('a pending consent', () => {
  test('ends when its own site withdraws it, and no later attestation grants it', () => {
    const world = frozenDirectory();
    const consent = world.request(world.sites[0], account);
    expect(world.changedBy(() => world.order(world.sites[1], { withdraw: { consent } }))).toBe(false);
    world.order(world.sites[0], { withdraw: { consent } });
    world.by([0, 1], { attest: { consent } });
    expect(world.facts(consent)).toMatchObject({ state: 'expired', withdrawn: true, attested: [] });
  });

  test.each([true, false])('turns to a standing consent that is given meanwhile, if verified is %s', (verified) => {
    const world = frozenDirectory();
    const [site, other] = world.sites;
    const consent = world.request(site, account, { verified });
    expect(world.shown(site, consent).standingReady).toBe(false);
    world.by([0, 1], { attestation: { consent: world.request(other, account), standing: true } });
    expect(world.shown(site, consent).standingReady).toBe(verified);
    world.order(site, { resend: { consent } });
    world.by([0, 1], { holdAddress: { consent } });
    expect(world.shown(site, consent).by).toBe(verified ? 'standing' : undefined);
  });
});
