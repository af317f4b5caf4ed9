import { describe, expect, onTestFinished, test } from 'vitest';
import {
  MAX_FRAME_BYTES,
  MAX_FRAME_ENVELOPES,
  MAX_HELD_BYTES,
  MAX_OPEN_CALLS,
  MAX_UNSENT_BYTES,
} from '../../src/net/link.js';
import { encode, MAX_FRAME_FIELDS } from '../../src/protocol/codec.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { EVENTUALLY } from '../support/keyed-cluster.js';
import { field, frameOfSize, heartbeats, repeated, sendRaw, survives } from '../support/raw-frames.js';
import { loneListener, OTHER_MEMBER, outcomesOf, times } from './lone-listener.js';

const frameOf = (...envelopes) => encode('OpenRequest', { envelopes });
const MIB = 1024 * 1024;
const unknownFields = (count: number) => repeated(field(15, Buffer.of()), count);
const never = () => new Promise(() => {});

describe('a frame', () => {
  test.each([
    ['is cut short', frameOf({ id: 1, call: { address: { address: 'text' } } }).subarray(0, -1)],
    ['has a wire type that does not exist', Buffer.of(0x17, 0)],
    ['claims 4 GiB of content', Buffer.of(0x0a, 0xff, 0xff, 0xff, 0xff, 0x0f)],
    ['has a number that never ends', field(1, Buffer.concat([Buffer.of(0x08), Buffer.alloc(64, 0xff)]))],
    ['nests 100,000 groups', repeated(Buffer.of(0x13), 100_000)],
    ['is one byte too long', frameOfSize(MAX_FRAME_BYTES + 1)],
    ['is 8 times too long', frameOfSize(8 * MAX_FRAME_BYTES)],
    ['has one field too many', unknownFields(MAX_FRAME_FIELDS + 1)],
    ['has one envelope too many', heartbeats(MAX_FRAME_ENVELOPES + 1)],
    ['has 100 times too many envelopes', heartbeats(100 * MAX_FRAME_ENVELOPES)],
  ])('that %s ends its own link and no other, whichever end sent it', async (_what, frame) => {
    const { connect, accepted } = await loneListener();
    const [bystander, sender] = [await connect(), await connect()];
    expect(await survives(sender, frame)).toBe(false);
    await connect();
    expect(await survives(accepted[2], frame)).toBe(false);
    expect(await bystander.call('status', {}, {})).toMatchObject({ phase: 'normal' });
  });

  test.each([
    ['is empty', Buffer.of()],
    ['has the largest size', frameOfSize(MAX_FRAME_BYTES)],
    ['has the most fields', unknownFields(MAX_FRAME_FIELDS)],
    ['has the most envelopes', heartbeats(MAX_FRAME_ENVELOPES)],
    ['replies to no call', frameOf({ id: 999, reply: { status: {} } }, { id: 998, failure: {} })],
    [
      'holds a call and a note of a later release',
      field(1, Buffer.concat([2, 5].map((at) => field(at, field(99, Buffer.of()))))),
    ],
  ])('that %s is taken', async (_what, frame) => {
    expect(await survives(await (await loneListener()).connect(), frame)).toBe(true);
  });
});

describe('a link', () => {
  test('splits a burst into frames that the peer takes, and keeps its order', async () => {
    const heard = [];
    const { connect } = await loneListener({ notes: { consensus: ({ bytes }) => heard.push(bytes.readUInt32BE()) } });
    const link = await connect();
    const numbers = times(10 * MAX_FRAME_ENVELOPES, (at) => at);
    for (const number of numbers) {
      const bytes = Buffer.alloc(number % 1000 === 0 ? MIB : 4);
      bytes.writeUInt32BE(number);
      link.tell('consensus', { bytes });
    }
    await link.call('status', {}, {});
    expect(heard).toEqual(numbers);
  });

  test('serves the most open calls, refuses the rest at once, and serves again when they end', async () => {
    let release;
    const held = new Promise((resolve) => (release = resolve));
    const link = await (await loneListener({ calls: { address: () => held } })).connect();
    const calls = times(10 * MAX_OPEN_CALLS, () => link.call('address', {}, {}));
    expect(await outcomesOf(calls.slice(MAX_OPEN_CALLS))).toEqual({ 'rate-limited': 9 * MAX_OPEN_CALLS });
    release({});
    expect(await outcomesOf(calls.slice(0, MAX_OPEN_CALLS))).toEqual({ ok: MAX_OPEN_CALLS });
    await expect(link.call('address', {}, {})).resolves.toEqual({});
  });

  test('holds the most bytes that are not yet sent, and closes rather than hold more', async () => {
    const link = await (await loneListener()).connect();
    const tell = (mebibytes) => times(mebibytes, () => link.tell('consensus', { bytes: Buffer.alloc(MIB) }));
    tell(MAX_UNSENT_BYTES / MIB - 1);
    await link.call('status', {}, {});
    tell((2 * MAX_UNSENT_BYTES) / MIB);
    expect(link.isOpen).toBe(false);
  });

  test("holds the most bytes for one key's open calls, over all its links, and still serves another key", async () => {
    let held = 0;
    const ended = new Promise((resolve) => onTestFinished(() => resolve({})));
    const { connect } = await loneListener({ calls: { shuffle: () => ++held && ended } });
    const [first, second] = [await connect(), await connect()];
    const call = (link) => link.call('shuffle', { list: Buffer.alloc(MIB) }, {});
    while (held < MAX_HELD_BYTES / MIB) {
      const before = held;
      call(first).catch(() => {});
      await expect.poll(() => held, { ...EVENTUALLY, interval: 2 }).toBe(before + 1);
    }
    expect(await outcomesOf(times(24, () => call(second)))).toEqual({ 'rate-limited': 24 });
    expect(await (await connect({ identity: OTHER_MEMBER })).call('status', {}, {})).toMatchObject({ phase: 'normal' });
  });

  test('closes when the peer falls silent, and ends the calls that wait', async () => {
    const { connect, accepted } = await loneListener({ calls: { address: never } });
    const link = await connect({ heartbeatMs: 20 });
    accepted[0].send = () => {};
    await expect(link.call('address', {}, {})).rejects.toMatchObject({ code: 'unavailable' });
    expect(link.isOpen).toBe(false);
  });

  test('ends a call at its deadline or signal, and stays open', async () => {
    const link = await (await loneListener({ calls: { address: never } })).connect();
    await expect(link.call('address', {}, { timeoutMs: 5 })).rejects.toMatchObject({ code: 'unavailable' });
    await expect(link.call('address', {}, { signal: AbortSignal.timeout(5) })).rejects.toMatchObject({
      code: 'aborted',
    });
    expect(link.isOpen).toBe(true);
  });

  test("passes on a handler's refusal, and keeps a bug's text to itself", async () => {
    const bugs = [];
    const fail = (error) => () => {
      throw error;
    };
    const { connect } = await loneListener({
      calls: { address: fail(new TypeError('private')), run: fail(new UnalikeError('budget-spent', 'All gone.')) },
      notes: { evidence: fail(new RangeError('private')) },
      onBug: (error) => bugs.push(error.name),
    });
    const link = await connect();
    link.tell('evidence', {});
    await expect(link.call('run', {}, {})).rejects.toMatchObject({ code: 'budget-spent', message: 'All gone.' });
    await expect(link.call('address', {}, {})).rejects.toMatchObject({
      code: 'unavailable',
      message: expect.not.stringContaining('private'),
    });
    await expect(link.call('audit', {}, {})).rejects.toMatchObject({ code: 'unauthorized' });
    expect(bugs).toEqual(['RangeError', 'TypeError']);
  });

  test("refuses a reply of the wrong kind, and tames a peer's failure", async () => {
    const { connect, accepted } = await loneListener({ calls: { address: never } });
    const link = await connect();
    const outcomes = Promise.allSettled(times(2, () => link.call('address', {}, {})));
    await expect.poll(() => accepted.length, EVENTUALLY).toBe(1);
    const failure = { code: 'of-a-later-release', message: `\u001b[2J\n${'x'.repeat(100_000)}` };
    sendRaw(accepted[0], frameOf({ id: 1, reply: { status: {} } }, { id: 2, failure }));
    expect((await outcomes).map(({ reason }) => reason)).toMatchObject([
      { code: 'unavailable', message: expect.stringContaining('wrong kind') },
      { code: 'unavailable', message: ` [2J ${'x'.repeat(395)}` },
    ]);
  });
});
