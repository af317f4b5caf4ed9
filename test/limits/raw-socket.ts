import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { expect, onTestFinished } from 'vitest';
import { EVENTUALLY } from '../support/keyed-cluster.js';

/** A loopback connection that keeps what it hears. It closes with the test. */
export async function rawSocket(port: number, localAddress = '127.0.0.1') {
  const socket = connect({ host: '127.0.0.1', port, localAddress }).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  const peer = {
    socket,
    heard: '',
    hears: (pattern: RegExp) => expect.poll(() => peer.heard, { ...EVENTUALLY, interval: 5 }).toMatch(pattern),
  };
  socket.setEncoding('latin1').on('data', (text) => {
    peer.heard += text;
  });
  await once(socket, 'connect');
  return peer;
}

/** Writes the piece over and over, until that many bytes are sent or the other end hangs up. */
export async function pour(socket: Socket, piece: Buffer, bytes: number): Promise<void> {
  for (let sent = 0; sent < bytes && socket.writable; sent += piece.length) {
    await new Promise((written) => socket.write(piece, written));
  }
}
