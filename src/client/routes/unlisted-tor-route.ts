import type { Identity } from '../../crypto/signature.js';
import type { DirectoryClient } from '../../net/directory-client.js';
import type { AccountKey } from '../../protocol/account.js';
import type { Endpoint } from '../../protocol/address.js';
import type { Consortium } from '../../protocol/consortium.js';
import { isUnlisted } from '../../protocol/roster.js';
import { UnalikeError } from '../../runtime/errors.js';
import { DirectRoute } from './direct-route.js';
import type { RouteOptions } from './route.js';
import { TorAsking } from './tor-asking.js';

/** An unlisted member that answers under its own name, which shows nothing, and asks through Tor. */
export class UnlistedTorRoute extends DirectRoute {
  private readonly asking: TorAsking;

  constructor(options: RouteOptions, socks: Endpoint) {
    super(options);
    // The named link brings the rosters. Taking them from an anonymous one would let a replica join the two.
    this.asking = new TorAsking({ ...options, onConsortium: () => {} }, socks, () => this.consortium);
  }

  override async start(known: Consortium): Promise<void> {
    await super.start(known);
    this.asking.checkAllowed();
    if (isUnlisted(this.consortium.current, this.directory().identity.publicKey)) return;
    throw new UnalikeError(
      'invalid-config',
      'The [tor] section has no control, which only an unlisted member can do without. Add it, for onion mode.',
    );
  }

  override withDirectory<T>(
    nonce: Buffer,
    work: (directory: DirectoryClient) => Promise<T>,
    site?: Identity,
  ): Promise<T> {
    return this.asking.withDirectory(nonce, work, site);
  }

  override pay(nonce: Buffer, account: AccountKey, signal: AbortSignal, site?: Identity) {
    return this.asking.pay(nonce, account, signal, site);
  }

  override async close(): Promise<void> {
    this.asking.callers.close();
    await super.close();
  }
}
