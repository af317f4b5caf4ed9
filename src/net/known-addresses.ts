import { type ChannelOptions, experimental } from '@grpc/grpc-js';

const SCHEME = 'unalike';
const OPTION = 'unalike.addresses';

/**
 * grpc-js hands each address to `net.connect` as it is, and keeps no hold on a socket until that has connected. The
 * signal is the only way to end a connect that a host leaves unanswered, which keeps a process alive for two minutes.
 */
interface Address {
  readonly host: string;
  readonly port: number;
  readonly signal: AbortSignal;
}

class KnownAddresses implements experimental.Resolver {
  private told = false;

  constructor(
    _target: experimental.GrpcUri,
    private readonly listener: experimental.ResolverListener,
    private readonly options: ChannelOptions,
  ) {}

  static getDefaultAuthority(): string {
    return SCHEME;
  }

  updateResolution(): void {
    if (this.told) return;
    this.told = true;
    const addresses: Address[] = this.options[OPTION]();
    const endpoints = addresses.map((address) => ({ addresses: [address] }));
    process.nextTick(() => this.listener(experimental.statusOrFromValue(endpoints), {}, null, ''));
  }

  destroy(): void {
    this.told = false;
  }
}

experimental.registerResolver(SCHEME, KnownAddresses);

/** The target and options of a gRPC client that looks nothing up, and whose sockets end when the signal aborts. */
export function knownAddresses(hosts: readonly string[], port: number, signal: AbortSignal) {
  const addresses: Address[] = hosts.map((host) => ({ host, port, signal }));
  // grpc-js tries once more after a back-off, even for a closed client, and Node connects in spite of a spent signal.
  // An impossible port stops that try before it has a socket.
  signal.addEventListener('abort', () => {
    for (const address of addresses) Object.assign(address, { port: -1, signal: undefined });
  });
  return { target: `${SCHEME}:peer`, options: { [OPTION]: () => addresses } };
}
