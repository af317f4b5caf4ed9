import { once } from 'node:events';
import { connect as connectTcp, Socket } from 'node:net';
import { connect as connectTls, TLSSocket } from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../cluster/local/free-ports.js';
import { MAX_CONNECTIONS_PER_KEY } from '../../src/net/dial.js';
import { MAX_HANDSHAKES } from '../../src/net/listen.js';
import { tlsIdentity } from '../../src/net/tls-identity.js';
import { EVENTUALLY } from '../support/keyed-cluster.js';
import { loneListener, MEMBER, OTHER_MEMBER, outcomesOf, SERVER, STRANGER, times } from './lone-listener.js';

const host = '127.0.0.1';
const unavailable = (words: string) => ({ code: 'unavailable', message: expect.stringContaining(words) });

/** Whether the listener starts to speak HTTP/2 on this connection, or hangs up. */
function isServed(port: number, tls): Promise<boolean> {
  const socket = connectTls({ host, port, ALPNProtocols: ['h2'], rejectUnauthorized: false, ...tls });
  return new Promise<boolean>((resolve) => {
    socket.on('data', () => resolve(true)).on('close', () => resolve(false));
    socket.on('error', () => {});
  }).finally(() => socket.destroy());
}

test('hangs up on an unknown certificate, on none, and on TLS 1.2, before any gRPC', async () => {
  const { port, connect, accepted } = await loneListener();
  const member = tlsIdentity(MEMBER);
  expect(await isServed(port, member)).toBe(true);
  expect(await isServed(port, tlsIdentity(STRANGER))).toBe(false);
  expect(await isServed(port, {})).toBe(false);
  expect(await isServed(port, { ...member, minVersion: 'TLSv1.2', maxVersion: 'TLSv1.2' })).toBe(false);
  await expect(connect({ identity: STRANGER })).rejects.toMatchObject(unavailable('it does not accept this key'));
  expect(accepted).toEqual([]);
});

test('hangs up on what is not TLS, and on a member that does not speak HTTP/2', async () => {
  const { port, connect } = await loneListener();
  const sockets = [connectTcp(port, host), connectTls({ host, port, ...tlsIdentity(MEMBER) })];
  for (const socket of sockets) socket.on('error', () => {}).write('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n');
  await Promise.all(sockets.map((socket) => new Promise((closed) => socket.resume().on('close', closed))));
  expect(await (await connect()).call('status', {}, {})).toMatchObject({ phase: 'normal' });
});

test('a caller refuses a server with another key than the roster names, and names a dead address', async () => {
  const { connect, accepted } = await loneListener();
  await expect(connect({ peerKey: STRANGER.publicKey })).rejects.toMatchObject(unavailable('it holds another key'));
  const address = `${host}:${await freePort()}`;
  await expect(connect({ address })).rejects.toMatchObject(unavailable(`${address}: nothing answers there`));
  expect(accepted).toEqual([]);
  expect((await connect()).peerKey).toEqual(SERVER.publicKey);
  expect(accepted[0].peerKey).toEqual(MEMBER.publicKey);
});

test("takes the most connections for one key and no more, without touching another key's", async () => {
  const { connect } = await loneListener();
  const links = [];
  while (links.length < MAX_CONNECTIONS_PER_KEY) links.push(await connect());
  for (let surplus = 0; surplus < MAX_CONNECTIONS_PER_KEY; surplus++) {
    await expect(connect()).rejects.toMatchObject(unavailable('at most 64 instances'));
  }
  await connect({ identity: OTHER_MEMBER });
  expect(await outcomesOf(links.map((link) => link.call('status', {}, {})))).toEqual({ ok: MAX_CONNECTIONS_PER_KEY });
  links[0].close();
  await vi.waitFor(() => connect(), EVENTUALLY);
});

test('a dial that was refused makes no later handshake, which would take a place', async () => {
  const { connect } = await loneListener();
  const admissions = vi.spyOn(TLSSocket.prototype, 'getPeerCertificate');
  const dials = vi.spyOn(Socket.prototype, 'connect');
  onTestFinished(() => vi.restoreAllMocks());
  await expect(connect({ identity: STRANGER })).rejects.toMatchObject({ code: 'unavailable' });
  const handshakes = admissions.mock.calls.length;
  await vi.waitUntil(() => dials.mock.results[1]?.type === 'throw', EVENTUALLY);
  expect(admissions).toHaveBeenCalledTimes(handshakes);
});

test('drops the oldest idle strangers past the most handshakes, so that a member still gets in', async () => {
  // Or idle strangers would also go for being slow, as they are on a busy machine.
  vi.spyOn(TLSSocket.prototype, '_handleTimeout').mockImplementation(() => {});
  const { port, connect } = await loneListener();
  const earlier = await connect();
  const strangers = [];
  onTestFinished(() => {
    vi.restoreAllMocks();
    for (const socket of strangers) socket.destroy();
  });
  // The system's queue is short, so a member's connection behind each group shows that the group was accepted.
  const crowd = async (size: number) => {
    while (strangers.length < size) {
      const more = times(Math.min(384, size - strangers.length), () => connectTcp(port, host).on('error', () => {}));
      strangers.push(...more);
      await Promise.all(more.map((socket) => once(socket.resume(), 'connect')));
      (await connect()).close();
    }
  };
  const firstOpen = () => strangers.findIndex((socket) => !socket.destroyed);
  await crowd(MAX_HANDSHAKES - 1);
  expect(firstOpen()).toBe(0);
  await crowd(3 * MAX_HANDSHAKES);
  // The member took the last place for a moment.
  await expect.poll(firstOpen, EVENTUALLY).toBe(2 * MAX_HANDSHAKES + 1);
  expect(await earlier.call('status', {}, {})).toMatchObject({ phase: 'normal' });
});
