import { randomBytes } from 'node:crypto';
import { hex } from '../../crypto/bytes.js';
import type { Identity } from '../../crypto/signature.js';
import { DirectoryClient, type DirectoryClientOptions } from '../../net/directory-client.js';
import { checkTor } from '../../net/tor.js';
import type { Endpoint } from '../../protocol/address.js';
import { UnalikeError } from '../../runtime/errors.js';

export const MAX_ANONYMOUS_CALLERS = 256;
/** A consent's circuits are kept for its next call this long. */
const IDLE_MS = 120_000;

interface Caller {
  readonly client: DirectoryClient;
  users: number;
  idle?: NodeJS.Timeout;
}

/** A directory client for each made-up key, each on circuits of its own. None ever connects but through Tor. */
export class AnonymousCallers {
  private readonly callers = new Map<string, Caller>();
  private closed = false;

  constructor(
    private readonly socks: Endpoint,
    private readonly options: () => Omit<DirectoryClientOptions, 'identity' | 'socks'>,
  ) {}

  async as<T>(identity: Identity, work: (directory: DirectoryClient) => Promise<T>): Promise<T> {
    await checkTor(this.socks);
    if (this.closed) throw new UnalikeError('closed', 'The site is closed.');
    const id = hex(identity.publicKey);
    const caller = this.callers.get(id) ?? this.connect(id, identity);
    clearTimeout(caller.idle);
    caller.users++;
    try {
      return await work(caller.client);
    } finally {
      if (--caller.users === 0 && !this.closed) caller.idle = setTimeout(() => this.drop(id), IDLE_MS);
    }
  }

  close(): void {
    this.closed = true;
    for (const id of [...this.callers.keys()]) this.drop(id);
  }

  private connect(id: string, identity: Identity): Caller {
    if (this.callers.size >= MAX_ANONYMOUS_CALLERS) {
      const [unused] = [...this.callers].find(([, { users }]) => users === 0) ?? [];
      if (!unused)
        throw new UnalikeError(
          'rate-limited',
          `More than ${MAX_ANONYMOUS_CALLERS} consents are in use. Try again shortly.`,
        );
      this.drop(unused);
    }
    const socks = { proxy: this.socks, isolation: hex(randomBytes(16)) };
    const caller = { client: new DirectoryClient({ ...this.options(), identity, socks }), users: 0 };
    this.callers.set(id, caller);
    return caller;
  }

  private drop(id: string): void {
    const caller = this.callers.get(id);
    clearTimeout(caller?.idle);
    caller?.client.close();
    this.callers.delete(id);
  }
}
