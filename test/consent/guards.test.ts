/** The consent service's small parts, one guard at a time, with no server. */
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ABSENT_TICKS, AbsentPeers } from '../../src/replica/consent/absent-peers.js';
import { LinkAnswers, MAX_WAITING_FORMS } from '../../src/replica/consent/link-answers.js';
import { claimedConsent, isLinkToken, linkToken } from '../../src/replica/consent/link-token.js';
import { linkView, MAX_WRONG_CODES } from '../../src/replica/consent/link-view.js';
import { ASKING, NOTIFYING } from '../../src/replica/consent/mail-duties.js';
import { MAX_RELAY_CONNECTIONS, MailQueue } from '../../src/replica/consent/mail-queue.js';
import { Mailing } from '../../src/replica/consent/mailing.js';
import { OwedOperations } from '../../src/replica/consent/owed-operations.js';
import { MAX_FORM_BYTES, readForm } from '../../src/replica/consent/page-form.js';
import { MAX_POSTMASTER_MAILS_PER_HOUR, Postmaster } from '../../src/replica/consent/postmaster.js';
import { SenderAllowance, UNITS_PER_MINUTE } from '../../src/replica/consent/sender-allowance.js';
import { freezeClock, NOW, pass } from '../client/frozen-clock.js';
import { accountOf, identityOf } from '../support/ideal-directory.js';

freezeClock();
const identity = identityOf('a');
const RECORD = { mail: 'sent', wrongCodes: 0, denial: 'none' };
const FACTS = {
  ...{ id: Buffer.alloc(16), account: accountOf('dana'), requestedAt: 1, state: 'pending', code: '123456' },
  ...{ mailers: ['a', 'b', 'c', 'd'], mailed: [], attested: [], locked: [], needed: 2, resends: 0 },
};

describe('whose turn it is', () => {
  const turns = (duty, facts, absent = []) =>
    [...'abcde'].map((replica) => duty.turn({ ...FACTS, ...facts }, replica, absent) ?? '-').join('');
  const BOTH = { mailed: ['a', 'b'] };

  test.each([
    [{}, [], '0012-'],
    [{ state: 'granted' }, [], '-----'],
    [{ use: {} }, [], '-----'],
    [{ quiet: true }, [], '-----'],
    [BOTH, [], '-----'],
    [{ ...BOTH, resends: 1 }, [], '--00-'],
    [BOTH, ['a'], '--12-'],
    [{ ...BOTH, locked: ['a'] }, [], '--12-'],
    [{ ...BOTH, attested: ['a'] }, ['a'], '-----'],
    [{ mailed: ['a', 'e'] }, [], '-012-'],
  ])('to ask, with %j and %j absent', (facts, absent, all) => {
    expect(turns(ASKING, facts, absent)).toBe(all);
  });

  test('to send a notice: only a report from an earlier place relieves a replica', () => {
    const after = (...sent) => turns(NOTIFYING, { notice: { senders: [...'abc'], sent } });
    expect([turns(NOTIFYING, {}), after(), after('b')]).toEqual(['-----', '012--', '0----']);
  });

  test.each([
    [{}, [true, false]],
    [{ use: {} }, [true, true]],
    [{ state: 'granted' }, [false, false]],
    [{ state: 'granted', use: {} }, [true, false]],
    [{ state: 'denied', use: {} }, [false, false]],
  ])('whether the address is kept to ask and to notify, with %j', (facts, kept) => {
    expect([ASKING, NOTIFYING].map((duty) => duty.keepsAddress({ ...FACTS, ...facts }, 'a'))).toEqual(kept);
  });
});

test('a peer is absent after its ticks, unless more than f are away, and a change is told once', () => {
  const roster = { replicas: [...'abcd'].map((name) => ({ name, key: name })), faults: 1, epoch: 0 };
  const reached = new Set('cd');
  const peers = new AbsentPeers({ name: 'a', roster: () => roster, reaches: (key) => reached.has(key) });
  const ticks = (count) => Array.from({ length: count }, () => peers.tick());
  expect([ticks(ABSENT_TICKS).indexOf(true), ticks(1), peers.names]).toEqual([ABSENT_TICKS - 1, [false], ['b']]);
  reached.delete('c');
  roster.epoch++;
  expect([ticks(2), peers.names]).toEqual([[true, false], []]);
});

test('a relay earns tries by taking mail, and loses them only by deferring it', () => {
  const triesAfter = (...outcomes) => {
    const queue = new MailQueue();
    for (let mail = 0; mail < 100; mail++) queue.add('line', mail);
    for (const outcome of outcomes) queue.tried(queue.take() >= 0 && outcome);
    let tries = 0;
    while (queue.take() !== undefined) tries++;
    return tries - MAX_RELAY_CONNECTIONS;
  };
  const deferred = Array(3).fill('deferred');
  expect([triesAfter('failed'), triesAfter(...deferred, 'failed'), triesAfter(...deferred, 'sent')]).toEqual([
    0, -3, -1,
  ]);
});

test('a mail in the queue keeps its line, and an empty line blocks no other', () => {
  const queue = new MailQueue();
  for (const [line, mail] of ['a1', 'b2', 'b3', 'c2', 'c4']) queue.add(line, mail);
  expect([queue.delete('1'), queue.delete('1')]).toEqual([true, false]);
  expect([1, 2, 3, 4].map(() => queue.take())).toEqual(['2', '4', '3', undefined]);
});

test('an allowance has its last unit and its last sender, and starts again after a minute', () => {
  const allowance = new SenderAllowance();
  const spend = (count, senderOf) => Array.from({ length: count }, (_, at) => allowance.spend(senderOf(at), 0, 0));
  expect(spend(UNITS_PER_MINUTE + 1, () => 'busy').indexOf(false)).toBe(UNITS_PER_MINUTE);
  expect([spend(10_000, String).indexOf(false), allowance.spend('0', 0, 0)]).toEqual([9999, true]);
  expect([59_999, 60_000].map((now) => allowance.spend('busy', 0, now))).toEqual([false, true]);
});

test("the postmaster's mails count for one hour", async () => {
  const postmaster = new Postmaster({ url: 'https://a.example' }, { send: async () => undefined });
  for (let count = 0; count < MAX_POSTMASTER_MAILS_PER_HOUR; count++) await postmaster.receive();
  const after = (ms) => pass(ms).then(() => postmaster.receive());
  expect([await after(3_599_999), await after(1)]).toEqual(['busy', 'passed-on']);
});

test.each([
  [MAX_FORM_BYTES, MAX_FORM_BYTES, true],
  [MAX_FORM_BYTES + 1, 0, false],
  [1, MAX_FORM_BYTES + 1, false],
])('whether a form of %i bytes that claims %i is read', async (bytes, claimed, isRead) => {
  const { body } = new Response('a'.repeat(bytes));
  expect((await readForm({ body, headers: new Headers({ 'content-length': claimed }) })) !== undefined).toBe(isRead);
});

test("a link's token is of one replica, consent, account and time", () => {
  const token = linkToken(identity, FACTS);
  const changes = [{}, { id: Buffer.alloc(16, 1) }, { account: accountOf('eve') }, { requestedAt: 2 }];
  expect(changes.map((each) => isLinkToken(identity, { ...FACTS, ...each }, token))).toEqual([
    true,
    false,
    false,
    false,
  ]);
  expect([isLinkToken(identity, FACTS, 'short'), claimedConsent(identityOf('b'), token)]).toEqual([false, undefined]);
});

test('a link shows a denial and an offer by what this replica and the directory know', () => {
  const view = (facts, record = {}, owesAnswer = false) =>
    linkView({ ...FACTS, ...facts }, { replica: 'a', record: { ...RECORD, ...record }, owesAnswer });
  const denied = { denial: 'ordered' };
  expect([view({}, denied, true), view({}, denied), view({}, {}, true)].map(({ state }) => state)).toEqual([
    'denying',
    'unheeded',
    'confirming',
  ]);
  const offer = { attested: [], needed: 2 };
  const offers = [{}, { offer }, { offer, attested: ['b'] }].map((facts) => view(facts).canGiveStanding);
  expect(offers).toEqual([false, true, false]);
  expect([view({}), view({ gaveStanding: true }), view({}, { stopped: true })].map(({ standing }) => standing)).toEqual(
    [undefined, 'stopped', 'stopped'],
  );
});

describe('a form', () => {
  function rig({ facts = {}, record = {}, isOwed = false } = {}) {
    const [owed, answer, save] = [{ has: () => isOwed, add: vi.fn(), tried: vi.fn() }, vi.fn(), vi.fn()];
    const readConsent = vi.fn(() => ({ ...FACTS, ...facts }));
    const answers = new LinkAnswers({
      ...{ identity, owed, metrics: { answer }, stopLink: { stopAccount: vi.fn() } },
      directory: { name: 'a', readConsent },
      records: { update: (_consent, work) => work({ ...RECORD, ...record }, save) },
    });
    const token = linkToken(identity, FACTS);
    const confirm = (typed = FACTS.code) => answers.confirm(token, { typed, standing: false });
    const ordered = () => owed.add.mock.calls.flatMap(([, operation]) => Object.keys(operation));
    return {
      confirm,
      deny: () => answers.deny(token),
      stop: () => answers.stop(token),
      save,
      readConsent,
      ordered,
      owed,
      counted: () => answer.mock.calls.flat(),
    };
  }

  test.each([
    [{}, '123456', ['attestation'], ['confirmed']],
    [{ facts: { state: 'denied' } }, '000000', [], []],
    [{ facts: { attested: ['a'] } }, '000000', [], []],
    [{ record: { denial: 'ordered' } }, '123456', [], []],
    [{ record: { wrongCodes: MAX_WRONG_CODES } }, '123456', [], []],
    [{ record: { wrongCodes: MAX_WRONG_CODES - 1 } }, '000000', ['linkLocked'], ['wrong-code']],
    [{ record: { wrongCodes: MAX_WRONG_CODES - 2 } }, '000000', [], ['wrong-code']],
    [{ isOwed: true }, '000000', [], ['unavailable']],
  ])('at a link with %j and the code %s', async (link, typed, operations, counts) => {
    const { confirm, ordered, counted } = rig(link);
    await confirm(typed);
    expect([ordered(), counted()]).toEqual([operations, counts]);
  });

  test('that denies again orders nothing', async () => {
    const { deny, ordered } = rig({ record: { denial: 'ordered' } });
    expect([await deny(), ordered()]).toEqual([undefined, []]);
  });

  test('whose consent is forgotten while it waits does nothing', async () => {
    const { confirm, ordered, readConsent } = rig();
    readConsent.mockReturnValueOnce(FACTS).mockReturnValue(undefined);
    expect([await confirm(), ordered()]).toEqual([undefined, []]);
  });

  test('that stops a standing consent is noted once', async () => {
    const [first, again] = [rig(), rig({ record: { stopped: true } })];
    await Promise.all([first.stop(), again.stop()]);
    expect([first.save.mock.calls, again.save.mock.calls]).toEqual([[[{ stopped: true }]], []]);
    first.save.mockRejectedValue(new Error('The disk is full.'));
    await expect(first.stop()).rejects.toThrow('full');
  });

  test('waits behind a limited number of others, of which one has ended', async () => {
    const { confirm, owed } = rig();
    owed.tried.mockResolvedValueOnce().mockReturnValue(new Promise(() => {}));
    await Promise.race(Array.from({ length: MAX_WAITING_FORMS }, () => confirm()));
    expect(await Promise.race([confirm(), confirm().then((problem) => `second ${problem}`)])).toBe(
      'second unavailable',
    );
  });
});

test('an owed operation is stored once, and an answer that replaces it is not settled by its success', async () => {
  const [closing, write, successes] = [new AbortController(), vi.fn(), []];
  onTestFinished(() => closing.abort());
  const order = () => new Promise((resolve) => successes.push(resolve));
  const owed = await OwedOperations.open({ write, reader: { iterator: () => [] } }, { order }, closing.signal);
  for (const kind of ['attestation', 'attestation', 'deny'])
    await owed.add('answer', { [kind]: { consent: FACTS.id } });
  const isOwedAfter = (at) => pass(successes[at]()).then(() => owed.has('answer'));
  expect([write.mock.calls.length, await isOwedAfter(0), await isOwedAfter(1)]).toEqual([2, true, false]);
});

test('an address is kept until its consent ends, or the directory forgets it', async () => {
  let facts = { ...FACTS, state: 'granted', use: {}, confirmBy: NOW + 1 };
  const directory = { name: 'a', readConsent: () => facts, roster: () => ({ replicas: [], faults: 0 }) };
  const mailing = new Mailing({ duty: ASKING, directory });
  onTestFinished(() => mailing.close());
  const keptAt = (time) => {
    vi.setSystemTime(time);
    mailing.tick();
    return mailing.addresses;
  };
  mailing.offer(facts, {});
  expect([keptAt(NOW + 1), keptAt(NOW + 2), keptAt(NOW)]).toEqual([1, 0, 0]);
  mailing.offer(facts, {});
  facts = undefined;
  mailing.changed(FACTS.id);
  expect(mailing.addresses).toBe(0);
});
