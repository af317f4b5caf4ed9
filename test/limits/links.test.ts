import { expect, onTestFinished, test } from 'vitest';
import { DirectoryClient } from '../../src/net/directory-client.js';
import { MAX_FRAME_TO_SITE_BYTES, MAX_HELD_BYTES } from '../../src/net/link.js';
import { ONION_PORT } from '../../src/net/tor.js';
import { splitAddress } from '../../src/protocol/address.js';
import { foundConsortium } from '../../src/protocol/consortium.js';
import { PROTOCOL } from '../../src/protocol/policy.js';
import { draftRoster } from '../../src/protocol/roster.js';
import {
  anonymousCalls,
  MAX_ANONYMOUS_CALLS,
  MAX_CALLS_PER_ANONYMOUS_KEY,
} from '../../src/replica/calls/anonymous-calls.js';
import { askOnion } from '../../src/replica/links/onion-asker.js';
import { consortiumOf } from '../consensus/toy-consortium.js';
import { loneListener, MEMBER, outcomesOf, SERVER, times } from '../net/lone-listener.js';
import { mockTor } from '../onion/mock-tor.js';
import { EVENTUALLY } from '../support/keyed-cluster.js';
import { frameOfSize, survives } from '../support/raw-frames.js';

const MIB = 1024 * 1024;

test.each([
  [MAX_FRAME_TO_SITE_BYTES, true],
  [MAX_FRAME_TO_SITE_BYTES + 1, false],
  [16 * MAX_FRAME_TO_SITE_BYTES, false],
])("a site stays linked after a replica's frame of %i bytes: %s", async (bytes, stays) => {
  const { port, accepted } = await loneListener({ calls: { hello: () => ({ protocol: PROTOCOL }) } });
  const { current } = consortiumOf(4);
  const replicas = current.replicas.map((replica) => ({ ...replica, address: `127.0.0.1:${port}` }));
  replicas[0].key = SERVER.publicKey;
  const consortium = foundConsortium(draftRoster({ ...current, replicas }));
  const client = new DirectoryClient({ consortium, identity: MEMBER });
  onTestFinished(() => client.close());
  await expect.poll(() => accepted.length, EVENTUALLY).toBeGreaterThan(0);
  expect(await survives(accepted[0], frameOfSize(bytes))).toBe(stays);
});

test.each([
  [4000, true],
  [4097, false],
  [MIB, false],
])("a replica takes an onion responder's answer of %i bytes: %s", async (bytes, taken) => {
  const stop = new AbortController();
  let asks = 0;
  const ask = () => {
    // A second ask shows that the first answer was not taken.
    if (++asks > 1) stop.abort();
    return { sealed: Buffer.alloc(bytes) };
  };
  const [{ port }, tor] = [await loneListener({ calls: { ask } }), await mockTor()];
  onTestFinished(() => tor.stop());
  const onionHost = `${'a'.repeat(56)}.onion`;
  tor.services.set(`${onionHost}:${ONION_PORT}`, port);
  const asker = { identity: MEMBER, socks: splitAddress(tor.socks), stopping: stop.signal };
  const answer = await askOnion(asker, { key: SERVER.publicKey, onionHost }, {});
  expect([answer?.sealed.length, asks]).toEqual(taken ? [bytes, 1] : [undefined, 2]);
});

test("a key's open calls count against it until they end, though it hangs up and dials again", async () => {
  const held = [];
  const { connect, accepted } = await loneListener({
    calls: { shuffle: () => new Promise((resolve) => held.push(resolve)) },
  });
  const release = () => held.map((resolve) => resolve({}));
  onTestFinished(() => void release());
  const first = await connect();
  // In two halves, since all at once would be too much unsent.
  for (const count of [MAX_HELD_BYTES / MIB / 2, MAX_HELD_BYTES / MIB]) {
    times(count - held.length, () => first.call('shuffle', { list: Buffer.alloc(MIB) }, {}).catch(() => {}));
    await expect.poll(() => held.length, EVENTUALLY).toBe(count);
  }
  first.close();
  await accepted[0].closed;

  const second = await connect();
  await expect(second.call('status', {}, {})).rejects.toMatchObject({ code: 'rate-limited' });
  release();
  await expect(second.call('status', {}, {})).resolves.toMatchObject({ phase: 'normal' });
});

test.each([
  ['one anonymous key has', () => 0, MAX_CALLS_PER_ANONYMOUS_KEY],
  ['all anonymous keys together have', (at) => at, MAX_ANONYMOUS_CALLS],
])('%s the most calls open, and room again when they end', async (_who, keyOf, limit) => {
  const calls = anonymousCalls({}, { run: async () => ({}), address: async () => ({}) });
  const call = (at) => calls[at % 2 ? 'run' : 'address']({}, { peerKey: Buffer.from(`${keyOf(at)}`) });
  expect(await outcomesOf(times(10 * limit, call))).toEqual({ ok: limit, 'rate-limited': 9 * limit });
  expect(await outcomesOf(times(limit, call))).toEqual({ ok: limit });
});
