/** Which sidecar posts when. webhook.test.ts has real stores and receivers. */
import { Registry } from 'prom-client';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { Webhook } from '../../src/client/sidecar/webhook.js';
import { freezeClock, NOW, pass } from './frozen-clock.js';

freezeClock();
afterEach(() => vi.unstubAllGlobals());
const LEASED = { worker: 'another', leaseUntil: NOW + 1 };

/** The first step of a sidecar. `meanwhile` is what another stores between this one's read and its write. */
async function firstStep(webhook, { meanwhile = {}, isShared = true, next = 'next', isIdle = false } = {}) {
  const [closing, fetch] = [new AbortController(), vi.fn(() => new Promise(() => {}))];
  vi.stubGlobal('fetch', fetch);
  onTestFinished(() => closing.abort());
  const store = {
    table: { events: {} },
    header: async () => ({ webhook }),
    changeHeader: vi.fn(async (change) => change({ webhook: { ...webhook, ...meanwhile } })),
    events: { entries: async () => ({ next, entries: isIdle ? [] : [{ event: {}, next }] }) },
  };
  new Webhook({ secrets: [] }, { store, isShared, closing: closing.signal, metrics: new Registry() });
  await pass();
  return { writes: store.changeHeader.mock.calls.length, posts: fetch.mock.calls.length };
}

test.each([
  ['nobody posts', {}, {}, 1, 1],
  ["another's lease holds", LEASED, {}, 0, 0],
  ["another's lease has just ended", { ...LEASED, leaseUntil: NOW }, {}, 1, 1],
  ['a dead process left a lease in a store of its own', LEASED, { isShared: false }, 1, 1],
  ['the receiver wants a pause', { notBefore: NOW + 1 }, {}, 0, 0],
  ["the receiver's pause has just ended", { notBefore: NOW }, {}, 1, 1],
  ['another takes the lease first', {}, { meanwhile: LEASED }, 1, 0],
  ['another posts the event first', {}, { meanwhile: { cursor: 'next' } }, 1, 0],
  ['there is no event', { cursor: 'next' }, { isIdle: true }, 0, 0],
  ['there were only events that are gone', { cursor: 'earlier' }, { isIdle: true }, 1, 0],
])('when %s', async (_, webhook, options, writes, posts) => {
  expect(await firstStep(webhook, options)).toEqual({ writes, posts });
});
