import { expect, test, vi } from 'vitest';
import { ReadSchedule } from '../../src/client/responder/read-schedule.js';
import { Responder } from '../../src/client/responder/responder.js';
import { verifySignature } from '../../src/crypto/signature.js';
import {
  ADMISSION_MS,
  ASKING_MARGIN_MS,
  certificateStatement,
  headerOf,
  queryDigest,
  queryIdOf,
} from '../../src/protocol/admission.js';
import { encode } from '../../src/protocol/codec.js';
import { answerStatement } from '../../src/protocol/mix-statements.js';
import { PROTOCOL } from '../../src/protocol/policy.js';
import { markOf } from '../../src/protocol/queries.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { accountOf, idealDirectory, identityOf } from '../support/ideal-directory.js';
import { freezeClock, NOW } from './frozen-clock.js';

const thread = vi.hoisted(() => ({ now: 0, slept: [] }));
vi.mock('../../src/curve-pool/clock.js', () => ({ threadClockMs: () => thread.now }));
vi.mock('node:timers/promises', () => ({ setTimeout: async (ms) => void thread.slept.push(ms) }));
freezeClock();

const { consortium, replicas, sites } = idealDirectory();
const [ACCOUNT, HELD] = [accountOf('dana'), [Buffer.alloc(32, 1)]];
const QUERY = { setSize: 2, requesterKey: Buffer.alloc(32, 2), points: Buffer.alloc(64, 3), mark: Buffer.alloc(16, 4) };
const SEALED = { sealed: Buffer.from('sealed'), proof: Buffer.from('proof') };
const newLink = () => ({ peerKey: replicas[0].publicKey });

function askFor(query = QUERY, fields = {}, signers = [0, 1]) {
  const admission = encode('Admission', {
    account: ACCOUNT,
    queryDigest: queryDigest(consortium.id, headerOf(query)),
    expiresAt: NOW + ADMISSION_MS,
    ...fields,
  });
  const statement = certificateStatement(queryIdOf(consortium.id, admission));
  const signatures = signers.map((replica) => ({ replica, signature: replicas[replica].sign(statement) }));
  return { certificate: { admission, signatures }, query };
}

function withRoster(change) {
  const current = { ...consortium.current, ...change };
  return { consortium: () => ({ ...consortium, current, rosters: [current] }) };
}

function rig() {
  const [seal, digestsFor, onFailure, catchUp] = [vi.fn(async () => SEALED), vi.fn(async () => HELD), vi.fn(), vi.fn()];
  const responder = new Responder({ pool: { run: seal }, digestsFor, onFailure });
  const answer = (ask = askFor(), answerer = {}, link = newLink()) =>
    responder.answer(ask, link, { identity: sites[1], consortium: () => consortium, catchUp, ...answerer });
  return { answer, seal, digestsFor, onFailure, catchUp };
}

const asAdmitted = (change) => ({ ...askFor(), query: { ...QUERY, ...change } });
const signedForAnother = {
  ...askFor().certificate,
  signatures: askFor(QUERY, { expiresAt: 1 }).certificate.signatures,
};

test.each([
  ['no certificate', { query: QUERY }, {}, 'no admission'],
  ['no query', { ...askFor(), query: undefined }, {}, 'no admission'],
  ['an unknown epoch', askFor(QUERY, { epoch: 1 }), {}, 'present epoch'],
  ['an earlier epoch', askFor(), { consortium: () => ({ ...consortium, current: {} }) }, 'present epoch'],
  ['an earlier protocol', askFor(), withRoster({ protocol: PROTOCOL - 1 }), 'upgrade'],
  ['no time left', askFor(QUERY, { expiresAt: NOW }), {}, 'expired'],
  ['too much time left', askFor(QUERY, { expiresAt: NOW + ADMISSION_MS + ASKING_MARGIN_MS + 1 }), {}, 'clock'],
  ["another account than an onion entry's", askFor(), { account: accountOf('eve') }, 'another account'],
  ['too few points', askFor({ ...QUERY, setSize: 3 }), {}, 'wrong length'],
  ['other points than were admitted', asAdmitted({ points: Buffer.alloc(64) }), {}, 'not the one'],
  ['another key than was admitted', asAdmitted({ requesterKey: Buffer.alloc(32) }), {}, 'not the one'],
  ['another mark than was admitted', asAdmitted({ mark: Buffer.alloc(16) }), {}, 'not the one'],
  ['f signatures', askFor(QUERY, {}, [0]), {}, 'did not sign'],
  ['one signature twice', askFor(QUERY, {}, [0, 0]), {}, 'did not sign'],
  ["another admission's signatures", { query: QUERY, certificate: signedForAnother }, {}, 'did not sign'],
])('a query with %s is refused before the store is read', async (_, ask, answerer, cause) => {
  const { answer, digestsFor } = rig();
  await expect(answer(ask, answerer)).rejects.toMatchObject({
    code: 'unauthorized',
    message: expect.stringContaining(cause),
  });
  expect(digestsFor).not.toHaveBeenCalled();
});

test.each([1, ADMISSION_MS + ASKING_MARGIN_MS])('a query with %i ms left gets a signed answer', async (left) => {
  const { answer, seal, catchUp } = rig();
  const ask = askFor(QUERY, { expiresAt: NOW + left });
  const { signature } = await answer(ask, { account: ACCOUNT });
  const statement = answerStatement(queryIdOf(consortium.id, ask.certificate.admission), sites[1].publicKey, SEALED);
  expect(verifySignature(sites[1].publicKey, statement, signature)).toBe(true);
  expect(seal).toHaveBeenCalledExactlyOnceWith('sealAnswer', expect.objectContaining({ digests: HELD }), undefined);
  expect(catchUp).not.toHaveBeenCalled();
});

test('a site that lags learns the roster from the replica that asks', async () => {
  let known = { ...consortium, rosters: [] };
  const answerer = { consortium: () => known, catchUp: async () => (known = consortium) };
  expect(await rig().answer(askFor(), answerer)).toMatchObject(SEALED);
});

test('an admission gets one answer from each key, and each link gets it once', async () => {
  const [{ answer, seal }, link] = [rig(), newLink()];
  expect(await answer(askFor(), {}, link)).toEqual(await answer());
  await expect(answer(askFor(), {}, link)).rejects.toThrow('replay');
  expect(seal).toHaveBeenCalledTimes(1);
  await answer(askFor(), { identity: sites[2] }, link);
  await answer(askFor(QUERY, { expiresAt: NOW + 1 }), {}, link);
  expect(seal).toHaveBeenCalledTimes(3);
});

test.each([
  [new UnalikeError('rate-limited', 'Busy.'), 'fulfilled'],
  [new UnalikeError('unavailable', 'Down.'), 'rejected'],
  [Object.assign(new Error('Foreign.'), { code: 'rate-limited' }), 'rejected'],
])('only a busy pool leads to a second attempt: %s', async (error, status) => {
  const { answer, seal } = rig();
  seal.mockRejectedValueOnce(error);
  await expect(answer()).rejects.toBe(error);
  expect(await Promise.allSettled([answer()])).toMatchObject([{ status }]);
});

test('a point that does not decode and a store that fails get no answer, and the cause stays with the site', async () => {
  const [spoiled, broken, error] = [rig(), rig(), new Error('/srv/store is gone')];
  spoiled.seal.mockResolvedValue(undefined);
  await expect(spoiled.answer()).rejects.toThrow('does not decode');
  broken.digestsFor.mockRejectedValue(error);
  await expect(broken.answer()).rejects.toThrow(/^The responder cannot read its store\.$/);
  expect(broken.onFailure).toHaveBeenCalledWith(error);
});

const OLD_KEY = identityOf('old');
test.each([
  ['its key', sites[1], undefined, []],
  ['its earlier key', OLD_KEY, [sites[1], OLD_KEY], []],
  ["another site's key", sites[0], [sites[1], OLD_KEY], HELD],
])("a site's own passwords count only in others' queries: one marked with %s", async (_, key, ownKeys, digests) => {
  const { answer, seal, digestsFor } = rig();
  await answer(askFor({ ...QUERY, mark: markOf(consortium.current, key, QUERY.requesterKey) }), { ownKeys });
  expect(seal.mock.calls[0][1].digests).toEqual(digests);
  expect(digestsFor).toHaveBeenCalledOnce();
});

test('an unlisted site starts on its answer at the end of a slot', async () => {
  const { answer, seal } = rig();
  await answer(askFor(), withRoster({ member: () => ({ role: 'site' }), site: () => ({ unlisted: true }) }));
  expect(seal.mock.calls[0][2]).toBe(thread.now + 2);
});

test('a slot hides a quick read among the usual ones, and only a long rest is slept', async () => {
  const [schedule, slots] = [new ReadSchedule(), []];
  thread.slept = [];
  for (const tookMs of [4, 0, 8, 4]) {
    const start = thread.now;
    slots.push((await schedule.read(async () => (thread.now += tookMs))).notBefore - start);
  }
  expect({ slots, slept: thread.slept }).toEqual({ slots: [8, 16, 16, 16], slept: [13, 5, 9] });
});
