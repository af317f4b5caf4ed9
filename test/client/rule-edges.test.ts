/** The rule's guards, one at a time. check-rule.test.ts plays whole lives, in which nothing comes late or from a stranger. */
import { describe, expect, test } from 'vitest';
import { belongingsOf } from '../../src/client/later/belongings.js';
import { isSamePrint, judged, matching, merged, seenAs, withEdits } from '../../src/client/later/flags.js';
import { next } from '../../src/client/later/next.js';
import { nameOf } from '../../src/client/later/person.js';
import { isPresentPassword } from '../../src/client/later/user-calls.js';
import { viewOf } from '../../src/client/later/view.js';
import { check, DAY, flag, PHASES, print, SHOWN, setOf, state, TERMS, USER } from './check-states.js';
import { NOW } from './frozen-clock.js';

const step = (before, event) => next(before, event, TERMS);
const after = (before, event) => step(before, event).state;
const having = (...checks) => state({ checks });
const seen = (tag, isEnrolled = false) => ({ print: print(tag), tagUnder: () => tag, isEnrolled });
const call = (kind, tag, address = 'unverified', more = {}) => {
  const makings = kind === 'enroll' ? {} : { makings: { seed: 'new' } };
  return { kind, address, seen: seen(tag), user: USER, startedAt: NOW, ...makings, ...more };
};
const reply = (kind, more = {}) => ({ kind, seed: 'seed', handle: 'handle', shown: SHOWN, confirmBy: NOW, ...more });
const GRANT = reply('read', { state: 'granted', isStanding: false });
const done = (verdict, at = NOW) => ({ state: 'done', verdict, at });
const RIVAL = check('unseen', { seed: 'rival', rival: print(7) });
const seedsOf = ({ checks }) => checks.map(({ seed }) => seed);

describe('a reply', () => {
  test.each([
    ['to a request that was answered', 'unseen', reply('requested', { consents: 1, handle: 'other' })],
    ['to an earlier request', 'requesting', reply('requested', { consents: 0 })],
    ['that reads a consent which is in use', 'querying', reply('read', { state: 'denied' })],
    ['that reads an earlier consent', 'confirming', reply('read', { state: 'denied', handle: 'other' })],
    ['that postpones no query', 'confirming', reply('postponed')],
    ['that postpones an earlier query', 'querying', reply('postponed', { handle: 'other' })],
    ['that refuses an earlier consent', 'querying', reply('refused', { cause: 'consent-denied', handle: 'other' })],
    ['that refuses while there is no consent', 'requesting', reply('refused', { cause: 'consent-denied' })],
    ['for another check', 'querying', reply('answered', { seed: 'other', result: { verdict: 'fresh' } })],
  ])('%s changes nothing', (_, phase, event) => {
    expect(step(having(check(phase)), event)).toEqual({ state: having(check(phase)), work: [], happenings: [] });
  });

  test('that brings a consent for a check that is gone withdraws it', () => {
    for (const before of [undefined, state()])
      expect(step(before, reply('requested')).work).toEqual([{ kind: 'withdraw', handle: 'handle' }]);
  });

  test('extends the check to the end of its grant', () => {
    const endsAt = (phase, event) => after(having(check(phase)), event).checks[0].endsAt - NOW - TERMS.grantMs;
    const shown = { ...SHOWN, expiresAt: NOW + 3 * DAY };
    expect(endsAt('requesting', reply('requested', { consents: 1, confirmBy: NOW + 3 * DAY }))).toBe(3 * DAY);
    for (const state of ['pending', 'granted']) expect(endsAt('unseen', reply('read', { state, shown }))).toBe(3 * DAY);
  });

  test.each([
    [true, 2, 'requesting'],
    [true, 3, undefined],
    [false, 1, undefined],
  ])('that a consent is spent (standing: %s, number %i) leads to %s', (isStanding, consents, phase) => {
    const before = having(check({ ...PHASES.querying, isStanding }, { consents }));
    expect(after(before, reply('refused', { cause: 'budget-spent' })).checks[0]?.phase.name).toBe(phase);
  });

  const [FIRST, WHOLE] = [setOf('first'), setOf('whole')];
  test.each([
    ['hashed', 'none', undefined, WHOLE, false],
    ['hashed', 'site', FIRST, WHOLE, true],
    ['hashed', 'site', undefined, undefined, false],
    ['enrolled', 'site', WHOLE, undefined, false],
    ['enrolled', 'site', FIRST, FIRST, true],
  ])('that a set is %s, with the proof "%s", keeps what is still to enrol', (kind, proof, set, kept, enrols) => {
    const { state, work } = step(having(check('held', { proof, set })), reply(kind, { set: WHOLE }));
    expect([state.checks[0].set, work.length > 0]).toEqual([kept, enrols]);
  });

  test.each([
    ['by mail', {}, false, true],
    ['by a standing consent', {}, true, undefined],
    ['to no user', { user: undefined }, false, undefined],
    ['by a standing consent, after one by mail', { hasConfirmed: true }, true, true],
  ])('that grants %s proves the address for this check, and perhaps for later ones', (_, more, isStanding, lasts) => {
    const { hasConfirmed, password } = after(state({ checks: [check('unseen')], ...more }), { ...GRANT, isStanding });
    expect([password.proof, hasConfirmed]).toEqual(['mail', lasts]);
  });
});

describe('where a site names no users', () => {
  const nameless = (proof, more) => state({ user: undefined, ...more }, proof);
  const own = { checks: [check('unseen')] };

  test.each([
    ['a verified check', nameless('site', own), 'unverified', ['seed', 'new'], 1],
    ['a verified verdict', nameless('site', { outcome: done('fresh') }), 'unverified', ['new'], 1],
    ['a verified check, and is held', nameless('site', own), 'verifying', ['seed'], 1],
    ['a confirmed check, and is held', nameless('mail', own), 'verifying', ['seed'], 1],
    ['a confirmed check', nameless('mail', own), 'unverified', ['new'], 7],
    ['an unproved check, and is held', nameless('none', own), 'verifying', ['new'], 7],
    ['a verified check, and is verified too', nameless('site', own), 'verified', ['new'], 7],
    ['a verified password with no check', nameless('site'), 'unverified', ['new'], 7],
    ["a named user's verified check", state(own, 'site'), 'unverified', ['new'], 7],
  ])('what a sign-up displaces that meets %s', (_, before, address, seeds, tag) => {
    const now = after(before, call('checkLater', 7, address));
    expect([seedsOf(now), now.password.tags[0]]).toEqual([seeds, tag]);
  });

  test("a rival leaves no outcome, and takes the owner's place only by a grant", () => {
    const before = nameless('site', { checks: [check('querying'), RIVAL], flags: [flag([1], 0), flag([7])] });
    const read = (state) => after(before, { ...GRANT, seed: 'rival', state });
    expect(read('denied')).toEqual({ ...before, checks: [check('querying')] });
    expect(read('pending').checks[0]).toEqual(check('querying'));
    expect(read('granted')).toMatchObject({
      password: { tags: [7], proof: 'mail' },
      flags: [{ matched: undefined }, { matched: 0 }],
      checks: [{ seed: 'rival' }],
    });
  });

  test("an enrolment ends a rival of another password, and edits reach the rival's print", () => {
    const before = nameless('site', { checks: [check('unseen'), RIVAL] });
    expect(seedsOf(after(before, call('enroll', 1)))).toEqual(['seed']);
    const alike = nameless('site', { checks: [{ ...RIVAL, rival: print(1) }] });
    expect(seedsOf(after(alike, call('enroll', 1)))).toEqual(['rival']);
    const { password, checks } = after(before, { kind: 'edits', print: print(7, 8) });
    expect([password.tags, checks[1].rival.tags]).toEqual([
      [1, 2],
      [7, 8],
    ]);
  });

  test('a verified address releases a held check, and proves no other', () => {
    const proofAfter = (before) => after(before, { kind: 'addressVerified' }).password.proof;
    const befores = [nameless('none', { checks: [check('held')] }), nameless('none', own), state(own), state()];
    expect(befores.map(proofAfter)).toEqual(['site', 'none', 'site', 'none']);
  });
});

describe('a login', () => {
  test.each([
    [{ state: 'denied' }, TERMS.offerAgainMs],
    [done('fresh'), TERMS.freshMs],
    [done('unknown'), DAY],
  ])('after %j offers a check when %i ms have passed', (outcome, ms) => {
    const offers = (ago) => after(state({ outcome: { ...outcome, at: NOW - ago } }), call('loggedIn', 1)).checks.length;
    expect([offers(ms - 1), offers(ms)]).toEqual([0, 1]);
  });

  test.each([
    ['before a change', NOW - 1, NOW, 1],
    ['at a change', NOW, NOW, 7],
    ['before a change that a wrong clock put in the future', NOW, NOW + 1, 7],
  ])('that began %s', (_, startedAt, changedAt, tag) => {
    expect(after(state({ changedAt }), call('loggedIn', 7, 'verified', { startedAt })).password.tags[0]).toBe(tag);
  });

  test('never weakens a proof, and carries none to another account', () => {
    const before = state({ hasConfirmed: true, checks: [check('unseen', { proof: 'site' })] }, 'site');
    expect(after(before, call('loggedIn', 1))).toEqual(before);
    expect(after(state({}, 'mail'), call('loggedIn', 1)).password.proof).toBe('mail');
    expect(after({ ...before, account: 'earlier' }, call('loggedIn', 1)).password.proof).toBe('none');
  });

  test.each([
    [{}, true],
    [{ salt: undefined }, false],
    [{ proof: 'none' }, false],
    [{ set: setOf('waiting') }, false],
    [{ isEnrolled: false }, false],
  ])('inherits a print of format 2 only through the set that it enrolled: %j', (change, isPresent) => {
    const { set, isEnrolled, ...password } = { ...print(1), salt: 'salt', proof: 'site', isEnrolled: true, ...change };
    const before = state({ password, checks: [check('unseen', { set })] });
    expect(isPresentPassword(before, seen(7, isEnrolled))).toBe(isPresent);
  });
});

test.each([
  ['the same password', 1, {}, ['seed']],
  ['an edit', 2, {}, ['seed']],
  ['another password', 7, {}, []],
  ['an edit at another account', 2, { account: 'earlier' }, []],
  ['an edit that is flagged', 2, { flags: [flag([2])] }, []],
  ['an edit of a flagged password', 2, { flags: [flag([1, 2], 0)] }, ['seed']],
])('whether a check outlasts the enrolment of %s', (_, tag, more, seeds) => {
  expect(seedsOf(after(state({ checks: [check('unseen')], ...more }), call('enroll', tag)))).toEqual(seeds);
});

test.each([
  ['no row', undefined, ['taken'], undefined],
  ['an offer', state({ checks: [check('offered')], hasConfirmed: true }), ['taken'], true],
  ['another account', state({ account: 'earlier', hasConfirmed: true }), ['taken'], undefined],
  ['a check', having(check('unseen')), ['seed'], undefined],
  ['an outcome', state({ outcome: done('fresh') }), [], undefined],
])('what a user with %s takes over from the row of a spelling', (_, own, seeds, hasConfirmed) => {
  const taken = state({ checks: [check('unseen', { seed: 'taken' }), RIVAL], flags: [flag([9])] });
  const now = after(own, { kind: 'takeOver', user: USER, taken, account: 'home' });
  expect([seedsOf(now), now.hasConfirmed, now.flags]).toEqual([seeds, hasConfirmed, taken.flags]);
});

test('only a move to another account gives up the set, and only a consent that is shown is sent again', () => {
  const work = (before, event) => step(before, event).work;
  const move = (account) => ({ kind: 'addressChanged', account });
  expect(work(state(), move('new'))).toEqual([{ kind: 'unenrol', account: 'home' }]);
  for (const event of [move('home'), { kind: 'remove', leavesTrace: true }]) expect(work(state(), event)).toEqual([]);
  expect(work(state({ account: '' }), move('new'))).toEqual([]);
  const resends = (phase) => work(having(check(phase)), { kind: 'askNow' }).length;
  expect(['confirming', 'unseen', 'querying'].map(resends)).toEqual([1, 0, 0]);
});

const [FLAGGED, DENIED] = [{ flags: [flag([1], 0)] }, { outcome: { state: 'denied', at: 0 } }];
const [TIME, FRESH] = [{ kind: 'time' }, reply('answered', { result: { verdict: 'fresh' } })];
test.each([
  ['a verdict', having(check('querying')), FRESH, ['check.done']],
  ['a fresh verdict', state({ ...FLAGGED, checks: [check('querying')] }), FRESH, ['check.done', 'flag.cleared']],
  ['the end of its time', having(check('unseen', { endsAt: NOW })), TIME, ['check.expired']],
  ['the last of its time', state({ ...FLAGGED, ...DENIED, checks: [check('unseen', { endsAt: NOW + 1 })] }), TIME, []],
  ['the end of an offer', state({ ...DENIED, checks: [check('offered', { endsAt: NOW })] }), TIME, []],
  ['a cancellation', having(check('unseen')), { kind: 'cancelCheck' }, []],
  ['a removal', state(FLAGGED), { kind: 'remove', leavesTrace: true }, []],
])('the events that %s leaves', (_, before, event, types) => {
  expect(step(before, event).happenings.map(({ type }) => type)).toEqual(types);
});

test('a view has no field that it cannot fill', () => {
  expect(viewOf(having(check('unseen')), NOW)).toStrictEqual({ state: 'waiting' });
  expect(viewOf(state(DENIED), NOW)).toStrictEqual({ state: 'denied' });
  expect(Object.keys(viewOf(state({ outcome: done('fresh') }), NOW))).toEqual(['state', 'verdict', 'checkedAt']);
});

describe('flags', () => {
  const elsewhere = { account: 'earlier' };

  test('compare only under one account and salt', () => {
    const others = [print(1, 5), print(2), { ...print(1), ...elsewhere }, { ...print(1), salt: 'salt' }];
    expect(others.map((other) => isSamePrint(print(1), other))).toEqual([true, false, false, false]);
  });

  test('that cannot be compared stand only while the password stays', () => {
    const matched = (isSame, more) => matching([flag([3], 0, more)], seenAs(print(1)), isSame)[0].matched;
    expect([matched(true, elsewhere), matched(false, elsewhere), matched(true)]).toEqual([0, undefined, undefined]);
  });

  test.each([
    [flag([3], 0, { salt: 'salt' }), true, flag([1], 0)],
    [flag([1], undefined, { salt: 'salt' }), false, flag([1], 0)],
    [flag([3], 0, { salt: 'salt' }), false, flag([3], undefined, { salt: 'salt' })],
    [flag([3], undefined, { salt: 'salt' }), true, flag([3], undefined, { salt: 'salt' })],
    [flag([3], 0), true, flag([3])],
    [flag([1, 2], undefined), true, flag([1, 2], 0)],
  ])('of format 2 follow the enrolled password, and no others do: %j', (before, isEnrolled, now) => {
    expect(matching([before], seen(1, isEnrolled), false)).toEqual([now]);
  });

  test.each([
    [flag([1]), undefined, [1, 2, 3]],
    [flag([1, 9]), undefined, [1, 9]],
    [flag([5, -1], 0, elsewhere), print(1), [1, -1, 3]],
    [flag([5, 6], 1, elsewhere), print(1), [5, 6]],
    [flag([5], 0, elsewhere), print(7), [5]],
    [flag([5], 0, elsewhere), undefined, [5]],
  ])('get the edits of their own password only: %j', (before, present, tags) => {
    expect(withEdits([before], print(1, 2, 3), present)[0].tags).toEqual(tags);
  });

  test('are three at most, and those that stand are dropped last', () => {
    const tagsOf = (flags) => flags.map(({ tags }) => tags[0]);
    const three = [3, 4, 5].map((tag) => flag([tag]));
    expect(tagsOf(judged(three, print(1), done('reused')))).toEqual([4, 5, 1]);
    expect(tagsOf(merged(three, [flag([1], 0), flag([5], 0)]))).toEqual([4, 5, 1]);
  });
});

describe('what goes with a person who leaves', () => {
  const [id, spelled, another, account] = ['id', 'spelled', 'another', 'account'].map((name) => Buffer.from(name));
  const person = { id, spelled, account, user: USER };
  const at = (proof, name = nameOf(account)) => state({ account: name }, proof);
  const ownersOf = ({ isOwn }) => [id, spelled, undefined, another].map((owner) => Number(isOwn({ owner }))).join('');

  test.each([
    ['proved the address', at('mail'), 'unverified', false],
    ['has no row', undefined, undefined, false],
    ['is verified by the site', at('none'), 'verified', false],
    ['never proved it', at('none'), undefined, true],
    ['proved another', at('site', 'earlier'), undefined, true],
    ['is unverified by the site', undefined, 'unverified', true],
  ])('a user who %s', (_, own, address, isStranger) => {
    const of = (hasRow, record) => belongingsOf(person, own, hasRow, record, address);
    expect(ownersOf(of(true))).toBe(isStranger ? '1000' : '1110');
    for (const record of [undefined, { owner: another }, { set: {}, owner: spelled }])
      expect(of(true, record)).toMatchObject({ hasSpelling: !isStranger, leavesTrace: isStranger });
    expect(of(false).leavesTrace).toBe(false);
    expect(of(true, { set: {}, owner: another })).toMatchObject({ hasSpelling: false, leavesTrace: false });
  });

  test("with no user, any spelling takes the mailbox's set, unless it has a check of its own", () => {
    const of = (own) => belongingsOf({ ...person, user: undefined }, own, true, undefined);
    expect([of(undefined), of(at('none'))].map(ownersOf)).toEqual(['1111', '0110']);
  });
});
