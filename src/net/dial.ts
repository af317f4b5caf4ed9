import type { Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { CallCredentials, ChannelCredentials, Client, type experimental } from '@grpc/grpc-js';
import type { Identity } from '../crypto/signature.js';
import { type Endpoint, formatEndpoint, splitAddress } from '../protocol/address.js';
import { UnalikeError } from '../runtime/errors.js';
import { abortError, sharedController, unlessAborted } from '../runtime/waiting.js';
import { knownAddresses } from './known-addresses.js';
import { Link, type LinkOptions, MAX_FRAME_BYTES, OPEN_METHOD } from './link.js';
import { lookUp } from './look-up.js';
import { certifiedKey, tlsIdentity } from './tls-identity.js';

export interface SocksRoute {
  readonly proxy: Endpoint;
  /** Tor keeps streams with different SOCKS credentials on different circuits. */
  readonly isolation: string;
}

export interface DialOptions extends LinkOptions {
  readonly address: string;
  readonly peerKey: Buffer;
  readonly identity: Identity;
  /** For each stage: the look-up and connect, the TLS handshake, and the opening of the stream. */
  readonly timeoutMs: number;
  readonly signal?: AbortSignal;
  /** With a route, only the proxy is ever connected to, and it resolves the name. */
  readonly socks?: SocksRoute;
}

/** At one listener. Each instance of a site takes one at every replica. */
export const MAX_CONNECTIONS_PER_KEY = 64;

export const CHANNEL_OPTIONS = {
  'grpc.enable_channelz': 0,
  'grpc.max_receive_message_length': MAX_FRAME_BYTES,
} as const;

/** grpc-js checks certificates against roots only, so the handshake that pins a key is handed to it as credentials. */
class PinnedCredentials extends ChannelCredentials {
  constructor(private readonly secure: (socket: Socket) => Promise<Socket>) {
    super();
  }

  _isSecure(): boolean {
    return true;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: async (socket) => ({ socket: await this.secure(socket), secure: true }),
      waitForReady: () => Promise.resolve(),
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy: () => {},
    };
  }
}

async function passProxy(socket: Socket, { proxy, isolation }: SocksRoute, address: string): Promise<void> {
  const { SocksClient } = await import('socks');
  await SocksClient.createConnection({
    command: 'connect',
    existing_socket: socket,
    proxy: { ...proxy, type: 5, userId: isolation, password: 'unalike' },
    destination: splitAddress(address),
    timeout: 120_000,
  });
}

async function handshake(socket: Socket, { identity, peerKey }: DialOptions): Promise<Socket> {
  if (socket.destroyed) throw new Error('it hung up');
  return new Promise((resolve, reject) => {
    const secured = connectTls({ socket, ...tlsIdentity(identity) }, () => {
      if (certifiedKey(secured.getPeerCertificate().raw)?.equals(peerKey)) resolve(secured);
      else reject(new Error('it holds another key than the roster names'));
    });
    secured.on('error', reject).on('close', () => reject(new Error('it hung up')));
  });
}

/** Opens a link, or rejects with `unavailable` and the cause. */
export async function dial(options: DialOptions): Promise<Link> {
  const { address, socks, signal } = options;
  if (signal?.aborted) throw abortError(signal);
  const [attempt, connections] = [sharedController(), sharedController()];
  const giveUp = () => attempt.abort();
  const timer = setTimeout(giveUp, options.timeoutMs);
  signal?.addEventListener('abort', giveUp);
  const sockets = new Set<Socket>();
  let secured: Socket | undefined;
  let stage = 'its name does not resolve';
  let endStream = () => {};
  const hangUp = () => {
    endStream();
    // Not now: we may be inside this socket's read, and Node 20 frees its TLS state under that read and crashes.
    setImmediate(() => {
      for (const socket of sockets) socket.destroy();
      connections.abort();
    });
  };
  const credentials = new PinnedCredentials(async (socket) => {
    sockets.add(socket.on('error', () => {}));
    if (socks) {
      stage = 'Tor found no way there';
      await passProxy(socket, socks, address);
    }
    stage = 'it does not finish the TLS handshake';
    timer.refresh();
    secured = await handshake(socket, options).catch((error: NodeJS.ErrnoException) => {
      stage = error.code ? `${stage} (${error.code})` : error.message;
      throw error;
    });
    sockets.add(secured);
    stage = `it does not accept this key, or is full: at most ${MAX_CONNECTIONS_PER_KEY} instances may share a key`;
    timer.refresh();
    return secured;
  });
  try {
    const { host, port } = socks?.proxy ?? splitAddress(address);
    const known = knownAddresses(await lookUp(host, attempt.signal), port, connections.signal);
    stage = socks ? `Tor does not answer at ${formatEndpoint(socks.proxy)}` : 'nothing answers there';
    const client = new Client(known.target, credentials, {
      ...CHANNEL_OPTIONS,
      ...known.options,
      'grpc-node.flow_control_window': options.maxFrameBytes ?? MAX_FRAME_BYTES,
      'grpc.enable_http_proxy': 0,
      'grpc.enable_retries': 0,
      'grpc.use_local_subchannel_pool': 1,
    });
    const { path, requestSerialize, responseDeserialize } = OPEN_METHOD;
    const stream = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
    endStream = () => {
      stream.cancel();
      client.close();
    };
    const opened = new Promise<Link>((resolve, reject) => {
      stream
        .on('error', reject)
        .once('metadata', () => resolve(new Link(options.peerKey, stream, hangUp, options, secured)));
    });
    return await unlessAborted(opened, attempt.signal);
  } catch {
    hangUp();
    throw signal?.aborted ? abortError(signal) : new UnalikeError('unavailable', `Cannot reach ${address}: ${stage}.`);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', giveUp);
  }
}
