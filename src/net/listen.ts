import { constants } from 'node:crypto';
import type { Http2Server } from 'node:http2';
import type { AddressInfo, Server as NetServer, Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { createServer, type TLSSocket } from 'node:tls';
import { Metadata, Server, ServerCredentials, type ServerDuplexStream, status } from '@grpc/grpc-js';
import { hex } from '../crypto/bytes.js';
import type { Identity } from '../crypto/signature.js';
import { type Endpoint, formatEndpoint } from '../protocol/address.js';
import { UnalikeError } from '../runtime/errors.js';
import { CHANNEL_OPTIONS, MAX_CONNECTIONS_PER_KEY } from './dial.js';
import { Link, type LinkOptions, MAX_FRAME_BYTES, OPEN_METHOD } from './link.js';
import { certifiedKey, tlsIdentity } from './tls-identity.js';

export const MAX_ANONYMOUS_CONNECTIONS = 2048;
export const MAX_HANDSHAKES = 1024;
const HANDSHAKE_MS = 10_000;
const IDLE_CONNECTION_MS = 30_000;
const STREAMS_PER_CONNECTION = 2;

export interface ListenOptions {
  readonly endpoint: Endpoint;
  readonly identity: Identity;
  /** How to serve the holder of this key; undefined hangs up right after the handshake. */
  admit(key: Buffer): LinkOptions | undefined;
  onLink?(link: Link): void;
  /** Adds further gRPC services for the same callers. */
  extend?(server: Server): void;
}

export interface Listener {
  readonly port: number;
  close(): Promise<void>;
}

/** Binds a server, or says in one line why it cannot. */
export function bind(server: NetServer, endpoint: Endpoint): Promise<number> {
  return new Promise((resolve, reject) => {
    // The listener stays, so that a later failure to accept (no descriptors left) does not end the process.
    server.on('error', (error: NodeJS.ErrnoException) => {
      const cause = error.code === 'EADDRINUSE' ? 'the port is in use' : (error.code ?? error.message);
      reject(new UnalikeError('unavailable', `Cannot listen on ${formatEndpoint(endpoint)}: ${cause}.`));
    });
    server.listen(endpoint.port, endpoint.host, () => resolve((server.address() as AddressInfo).port));
  });
}

/**
 * grpc-js gives a server no setting for HTTP/2's windows, and at 64 KiB a sender waits a round trip for each of them.
 * This gives the next session room for one frame, which its peer could make us hold in any case.
 */
function widenNextSession(grpc: Server, bytes: number): void {
  const { http2Servers } = grpc as unknown as { http2Servers: Map<Http2Server, unknown> };
  const [injected] = http2Servers.keys();
  injected?.once('session', (session) => {
    session.settings({ initialWindowSize: bytes });
    session.setLocalWindowSize(bytes);
  });
}

/** Accepts links over mutual TLS. gRPC sees a connection only after its key was admitted. */
export async function listen(options: ListenOptions): Promise<Listener> {
  const links = new Set<Link>();
  /** By what gRPC calls the peer. */
  const admitted = new Map<string, Socket>();
  const grpc = new Server({
    ...CHANNEL_OPTIONS,
    'grpc.max_concurrent_streams': STREAMS_PER_CONNECTION,
    'grpc.max_connection_idle_ms': IDLE_CONNECTION_MS,
  });
  const open = (stream: ServerDuplexStream<Buffer, Buffer>) => {
    const key = certifiedKey(stream.getAuthContext().sslPeerCertificate?.raw);
    const served = key && options.admit(key);
    const refuse = () => stream.emit('error', { code: status.UNAVAILABLE, details: 'The link is closed.' });
    if (!key || !served) return void refuse();
    stream.sendMetadata(new Metadata());
    const link = new Link(key, stream, refuse, served, admitted.get(stream.getPeer()));
    links.add(link);
    void link.closed.then(() => links.delete(link));
    options.onLink?.(link);
  };
  grpc.addService({ open: OPEN_METHOD }, { open });
  options.extend?.(grpc);
  // "Insecure" only tells gRPC not to add a second TLS layer.
  const injector = grpc.createConnectionInjector(ServerCredentials.createInsecure());

  const server = createServer({
    ...tlsIdentity(options.identity),
    requestCert: true,
    noDelay: true,
    handshakeTimeout: HANDSHAKE_MS,
    secureOptions: constants.SSL_OP_NO_TICKET,
  });
  const sockets = new Set<Socket>();
  const handshaking = new Map<string, Socket>();
  const connections = new Map<string, number>();
  const nameOf = (socket: Socket) => `${socket.localAddress} ${socket.remoteAddress} ${socket.remotePort}`;
  server.on('connection', (socket: Socket) => {
    const name = nameOf(socket);
    // The oldest goes, so that idle strangers cannot keep a member out.
    if (handshaking.size >= MAX_HANDSHAKES) {
      for (const [oldest, waiting] of handshaking) {
        handshaking.delete(oldest);
        waiting.destroy();
        break;
      }
    }
    sockets.add(socket);
    handshaking.set(name, socket);
    socket.on('close', () => {
      sockets.delete(socket);
      if (handshaking.get(name) === socket) handshaking.delete(name);
    });
  });
  server.on('tlsClientError', (_error, socket) => socket.destroy());
  server.on('secureConnection', (socket: TLSSocket) => {
    socket.on('error', () => socket.destroy());
    handshaking.delete(nameOf(socket));
    const key = certifiedKey(socket.getPeerCertificate()?.raw);
    const served = key && options.admit(key);
    const id = key && !served?.anonymous ? hex(key) : '';
    const count = connections.get(id) ?? 0;
    if (!served || count >= (served.anonymous ? MAX_ANONYMOUS_CONNECTIONS : MAX_CONNECTIONS_PER_KEY))
      return void socket.destroy();
    connections.set(id, count + 1);
    const peer = `${socket.remoteAddress}:${socket.remotePort}`;
    admitted.set(peer, socket);
    socket.on('close', () => {
      if (admitted.get(peer) === socket) admitted.delete(peer);
      const left = (connections.get(id) ?? 1) - 1;
      if (left > 0) connections.set(id, left);
      else connections.delete(id);
    });
    // gRPC reports the certificate only of an authorized socket.
    socket.authorized = true;
    if (!served.anonymous) widenNextSession(grpc, served.maxFrameBytes ?? MAX_FRAME_BYTES);
    injector.injectConnection(socket);
  });

  const port = await bind(server, options.endpoint);
  return {
    port,
    close: async () => {
      const stopped = new Promise((resolve) => server.close(resolve));
      for (const link of links) link.close();
      // As in `dial`, no socket is destroyed from within a TLS read.
      await setImmediate();
      grpc.forceShutdown();
      for (const socket of sockets) socket.destroy();
      await stopped;
    },
  };
}
