import { describe, expect, test, vi } from 'vitest';
import { accountKey } from '../../src/protocol/account.js';
import { consentToken } from '../../src/protocol/consent-token.js';
import { currentFacts, lacksAttestation } from '../../src/replica/consent/consent-directory.js';
import { MAX_HEADER_BYTES, MAX_HEADER_LINES, splitMail } from '../../src/replica/consent/mail-header.js';
import { UNITS_PER_MINUTE } from '../../src/replica/consent/sender-allowance.js';
import { SentMailAttester } from '../../src/replica/consent/sent-mail-attester.js';
import { MAX_FIELD_LENGTH, readClaim } from '../../src/replica/consent/sent-mail-claim.js';
import { MAX_MAIL_BYTES } from '../../src/replica/consent/sent-mail-verdict.js';
import { StopLink, stopToken } from '../../src/replica/consent/stop-link.js';
import { freezeClock, NOW } from '../client/frozen-clock.js';
import { identityOf } from '../support/ideal-directory.js';

// sent-mail.test.ts has the signatures. Here each holds.
const checkSignature = vi.hoisted(() => vi.fn());
vi.mock('../../src/replica/consent/sent-mail-signature.js', () => ({ checkSignature }));
freezeClock();

const [ID, SENDER, MAILBOX] = [Buffer.alloc(16), 'ada@example.org', 'confirm@example.net'];
const ACCOUNT = accountKey(ID, SENDER);
const mailWith = (more = '', to = MAILBOX) =>
  Buffer.from(`From: ${SENDER}\r\nTo: ${to}\r\nSubject: ${consentToken(ID)}\r\n${more}\r\n`);

test('a header may have its last byte, line and character, and no more', async () => {
  const isSplit = (text) => splitMail(Buffer.from(text)) !== undefined;
  const isRead = async (length) =>
    typeof (await readClaim(mailWith('', `<${MAILBOX}>`.padStart(length, 'a')), MAILBOX));
  expect([0, 1].map((more) => isSplit('A: '.padEnd(MAX_HEADER_BYTES + more, 'a')))).toEqual([true, false]);
  expect([0, 1].map((more) => isSplit('A: a\r\n'.repeat(MAX_HEADER_LINES + more)))).toEqual([true, false]);
  expect([await isRead(MAX_FIELD_LENGTH), await isRead(MAX_FIELD_LENGTH + 1)]).toEqual(['object', 'string']);
  expect(await readClaim(mailWith('X-Autorespond: yes\r\n'), MAILBOX)).toBe('automatic');
});

test("a consent ends at its deadline by this replica's clock, and an offer lacks each word once", () => {
  const stateAt = (state, confirmBy) => currentFacts({ readConsent: () => ({ state, confirmBy }) }, ID).state;
  expect([stateAt('pending', NOW + 1), stateAt('pending', NOW), stateAt('denied', NOW)]).toEqual([
    'pending',
    'expired',
    'denied',
  ]);
  const lacks = (offer) => lacksAttestation({ name: 'a' }, { state: 'granted', offer }, true);
  expect([undefined, { attested: ['a'] }, { attested: [] }].map(lacks)).toEqual([false, false, true]);
});

describe('the attester', () => {
  function rig(mailbox = MAILBOX) {
    const facts = { id: ID, account: ACCOUNT, state: 'pending', attested: [] };
    const [order, forwardMail, sentMail] = [vi.fn(async () => {}), vi.fn(), vi.fn()];
    const attester = new SentMailAttester({
      directory: { order, readConsent: () => facts, roster: () => ({ consortiumId: ID, policy: { mailbox } }) },
      records: { update: (_facts, work) => work({ denial: 'none' }) },
      ...{ forwardMail, metrics: { sentMail }, log: { debug: () => {} } },
    });
    return { facts, order, forwardMail, sentMail, receive: (raw = mailWith()) => attester.receive(raw, { host: 'a' }) };
  }

  test.each([
    ['pending', 'accepted', 1],
    ['granted', 'accepted', 0],
    ['denied', 'not-pending', 0],
  ])('looks again after the signature, and a consent that is then %s is %s', async (state, verdict, calls) => {
    const { facts, receive, order, forwardMail } = rig();
    checkSignature.mockImplementationOnce(() => void Object.assign(facts, { state, offer: { attested: [] } }));
    expect([await receive(), order.mock.calls.length, forwardMail.mock.calls.length]).toEqual([verdict, calls, calls]);
  });

  test('takes a mail up to its size and a host up to its allowance, and none with no mailbox', async () => {
    const { receive, sentMail } = rig('');
    const sizes = [MAX_MAIL_BYTES, MAX_MAIL_BYTES + 1].map((size) => receive(Buffer.alloc(size)));
    expect(await Promise.all(sizes)).toEqual(['wrong-recipient', 'too-large']);
    await receive({ length: UNITS_PER_MINUTE * MAX_MAIL_BYTES });
    expect(await receive()).toBe('busy');
    expect(sentMail.mock.calls.flat()).toEqual(['refused', 'refused', 'refused', 'deferred']);
  });
});

test('a stop link that is malformed or of another replica shows and stops nothing', async () => {
  const owed = { add: vi.fn(), has: () => true };
  const link = new StopLink({}, identityOf('a'), owed);
  for (const token of ['short', stopToken(identityOf('b'), ACCOUNT)])
    expect([link.look(token), await link.stop(token), owed.add.mock.calls]).toEqual([
      { state: 'unknown' },
      undefined,
      [],
    ]);
  const maskedPart = (account) => Buffer.from(stopToken(identityOf('a'), account), 'base64url').subarray(-16);
  expect(maskedPart(Buffer.alloc(32))).not.toEqual(maskedPart(Buffer.alloc(32).fill(1, 0, 1)));
});
