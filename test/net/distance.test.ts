import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { startRelay } from '../../cluster/local/relay.js';
import { lookUp } from '../../src/net/look-up.js';
import { roundTripTo, TIMERS, timerMs } from '../../src/protocol/timers.js';
import { loneListener, times } from './lone-listener.js';

test('on loopback every timer is at its floor, and at a distance above it', () => {
  for (const [timer, { floorMs }] of Object.entries(TIMERS)) {
    expect(timerMs(timer, 3)).toBe(floorMs);
    expect(timerMs(timer, 300)).toBeGreaterThanOrEqual(floorMs + 300);
  }
});

test('the round trip to a quorum ignores those who dawdle, and is unknown while too few are connected', () => {
  expect([roundTripTo(2, [90, 9000, 80]), roundTripTo(2, [undefined, 9000, undefined])]).toEqual([90, 0]);
});

test('a link measures the distance that a relay puts in', async () => {
  const { port, connect: dial } = await loneListener();
  const relay = await startRelay('127.0.0.1:0', `127.0.0.1:${port}`, { roundTripMs: 100 });
  onTestFinished(relay.close);
  const link = await dial({ address: `127.0.0.1:${relay.port}` });
  expect(link.roundTripMs).toBeUndefined();
  link.ping();
  await link.call('status', {}, {});
  expect(link.roundTripMs).toBeGreaterThanOrEqual(100);
});

describe.each(['dialler', 'listener'])('a mebibyte from the %s', (from) => {
  /** Sends it through a proxy whose two sockets `meddle` may take over, and waits until it has arrived. */
  async function send(meddle, options = {}) {
    const arrived = vi.fn();
    const served = { ...options, notes: { consensus: ({ bytes }) => arrived(bytes.length) } };
    const { port, accepted, connect: dial } = await loneListener(served);
    const ends = [];
    const proxy = createServer({ noDelay: true }, (dialler) => {
      ends.push(dialler, connect({ port, host: '127.0.0.1', noDelay: true }));
      for (const end of ends) end.on('error', () => {});
      dialler.pipe(ends[1]).pipe(dialler);
    }).listen(0, '127.0.0.1');
    await once(proxy, 'listening');
    onTestFinished(() => {
      for (const end of ends) end.destroy();
      proxy.close();
    });
    const link = await dial({ address: `127.0.0.1:${proxy.address().port}`, ...served });
    await link.call('status', {}, {});
    meddle(...(from === 'dialler' ? ends : ends.toReversed()));
    (from === 'dialler' ? link : accepted[0]).tell('consensus', { bytes: Buffer.alloc(2 ** 20) });
    await vi.waitFor(() => expect(arrived).toHaveBeenCalledWith(2 ** 20), { timeout: 20_000 });
  }

  test('is sent without waiting for a word from its peer', () => send((_sender, receiver) => receiver.unpipe()));

  test('arrives over a link so thin that it takes sixteen heartbeats', () => {
    const trickle = (sender, receiver) => {
      sender.unpipe().pause();
      const timer = setInterval(() => receiver.write(sender.read(64 * 1024) ?? sender.read() ?? ''), 50);
      onTestFinished(() => clearInterval(timer));
    };
    return send(trickle, { heartbeatMs: 50 });
  });
});

test('a process that gives up a dial which nobody answers has no socket left to keep it alive', async () => {
  // A listener that accepts nothing drops further packets once its backlog is full.
  const script = `const server = require('net').createServer().listen({ host: '127.0.0.1', port: 0, backlog: 1 }, () => {
    require('fs').writeSync(1, String(server.address().port));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60000);
  })`;
  const deaf = spawn(process.execPath, ['-e', script]);
  onTestFinished(() => deaf.kill('SIGKILL'));
  const port = Number(await once(deaf.stdout, 'data'));
  const fillers = times(4, () => connect(port, '127.0.0.1').on('error', () => {}));
  onTestFinished(() => fillers.map((socket) => socket.destroy()));
  await once(fillers[0], 'connect');
  const connecting = () => process.getActiveResourcesInfo().filter((kind) => kind === 'ConnectWrap').length;
  const { connect: dial } = await loneListener();
  const before = connecting();
  await expect(dial({ address: `127.0.0.1:${port}`, timeoutMs: 300 })).rejects.toThrow('nothing answers there');
  await vi.waitFor(() => expect(connecting()).toBeLessThanOrEqual(before));
});

describe('a name', () => {
  function slowResolver() {
    const asked = [];
    const resolve = () => new Promise((resolve, reject) => asked.push({ resolve, reject }));
    const cancel = vi.fn(() => asked.map(({ reject }) => reject(new Error('cancelled'))));
    return { asked, cancel, resolve4: resolve, resolve6: resolve };
  }
  const giveUp = (name, resolver) => lookUp(name, AbortSignal.timeout(20), () => resolver).catch(() => 'gave up');

  test('that is slow has one look-up, whose result a later dial gets, and holds up no other name', async () => {
    const resolver = slowResolver();
    for (const _ of [1, 2, 3]) await Promise.all(times(10, () => giveUp('slow.test', resolver)));
    await vi.waitFor(() => expect(resolver.asked).toHaveLength(2));
    const { port, connect: dial } = await loneListener();
    expect((await dial({ address: `localhost:${port}` })).isOpen).toBe(true);
    resolver.asked[0].resolve(['127.0.0.9']);
    expect(await lookUp('SLOW.test', new AbortController().signal, () => resolver)).toEqual(['127.0.0.9']);
  });

  test('that nobody wants any more is no longer looked up', async () => {
    const resolver = slowResolver();
    expect(await giveUp('unwanted.test', resolver)).toBe('gave up');
    await vi.waitFor(() => expect(resolver.cancel).toHaveBeenCalled(), { timeout: 10_000 });
  });
});
