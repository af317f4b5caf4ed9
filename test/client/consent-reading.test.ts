import { expect, test } from 'vitest';
import { readUnordered } from '../../src/client/requester/consent-reading.js';

const said = (state, more = {}, sender = '') => ({
  view: { state, confirmations: 0, mailed: 2, needed: 2, queriesLeft: 6, ...more },
  sender,
});
const [PENDING, GRANTED, EXPIRED, DENIED] = ['pending', 'granted', 'expired', 'denied'].map((state) => said(state));

/** Four replicas. One that is `silent` never replies, and one that is `down` has no link. */
function read(...replies) {
  const linkOf = (reply) => ({ call: () => (reply === 'silent' ? new Promise(() => {}) : Promise.resolve(reply)) });
  const replicas = replies.map((reply) => ({
    tried: async () => {},
    link: reply === 'down' ? undefined : linkOf(reply),
  }));
  const directory = { consortium: { current: { faults: 1, replicas } }, replicas };
  return readUnordered(directory, Buffer.alloc(16), new AbortController().signal);
}

test.each([
  ['one liar grants', [GRANTED, PENDING, PENDING, PENDING], 'pending'],
  ['one liar ends it, and one is silent', [DENIED, 'silent', GRANTED, GRANTED], 'granted'],
  ['a liar sides with a replica that lags', [PENDING, PENDING, GRANTED, GRANTED], undefined],
  ['all say that it has ended', [EXPIRED, EXPIRED, EXPIRED, EXPIRED], undefined],
  ['only one replies', [GRANTED, 'down', 'down', 'down'], undefined],
  ['replies have no view', [{ sender: '' }, { sender: '' }, 'down', GRANTED], undefined],
])('an unordered read decides only a live state that f+1 replicas give: %s', async (_, replies, state) => {
  expect((await read(...replies)).view?.state).toBe(state);
});

test('a sender that is no address is left out', async () => {
  const senders = ['consent@one.example', '<script>', 'a@b.example\r\n', 'consent@two.example'];
  const { from } = await read(...senders.map((sender) => said('pending', {}, sender)));
  expect(from).toEqual([senders[0], senders[3]]);
});
