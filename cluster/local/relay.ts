import { connect, createServer, type Socket } from 'node:net';
import { bind } from '../../src/net/listen.js';
import { splitAddress } from '../../src/protocol/address.js';

export const MAX_ROUND_TRIP_MS = 1000;
/** A sender is held up once this much is on its way in one direction. */
const MAX_BYTES_UNDER_WAY = 16 * 1024 * 1024;

/** It may be changed while a relay runs. */
export interface SimulatedDistance {
  roundTripMs: number;
  /** Each delay is up to this share longer or shorter. */
  jitter?: number;
}

/** Passes on what `from` sends, and its end, half a round trip later and in order. */
function carry(from: Socket, to: Socket, distance: SimulatedDistance): void {
  const underWay: { readonly dueAt: number; readonly bytes: Buffer | undefined }[] = [];
  let held = 0;
  let timer: NodeJS.Timeout | undefined;
  const deliver = () => {
    clearTimeout(timer);
    for (let next = underWay[0]; next && next.dueAt <= performance.now(); next = underWay[0]) {
      underWay.shift();
      const { bytes } = next;
      if (!bytes) to.destroySoon();
      else {
        to.write(bytes, () => {
          held -= bytes.length;
          if (held < MAX_BYTES_UNDER_WAY) from.resume();
        });
      }
    }
    if (underWay[0]) timer = setTimeout(deliver, underWay[0].dueAt - performance.now()).unref();
  };
  const send = (bytes?: Buffer) => {
    const { roundTripMs, jitter = 0 } = distance;
    const delayMs = (roundTripMs / 2) * (1 + jitter * (2 * Math.random() - 1));
    held += bytes?.length ?? 0;
    if (held >= MAX_BYTES_UNDER_WAY) from.pause();
    if (underWay.push({ dueAt: performance.now() + delayMs, bytes }) === 1) deliver();
  };
  from
    .on('data', send)
    .on('close', () => send())
    .on('error', () => {});
}

/** Listens at one address and delays all that passes to and from another. It hides TCP's windows, and loses nothing. */
export async function startRelay(address: string, target: string, distance: SimulatedDistance) {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ ...splitAddress(target), noDelay: true });
    for (const socket of [near, far]) sockets.add(socket.on('close', () => sockets.delete(socket)));
    carry(near, far, distance);
    carry(far, near, distance);
  });
  const port = await bind(server, splitAddress(address));
  return {
    port,
    close(): Promise<void> {
      for (const socket of sockets) socket.destroy();
      return new Promise((resolve) => server.close(() => resolve()));
    },
  };
}
