import { type Identity, identityFromSeed } from '../../crypto/signature.js';
import type { DirectoryClient } from '../../net/directory-client.js';
import type { AccountKey } from '../../protocol/account.js';
import type { Endpoint } from '../../protocol/address.js';
import type { Consortium } from '../../protocol/consortium.js';
import { doWork, workChallenge } from '../../protocol/proof-of-work.js';
import { UnalikeError } from '../../runtime/errors.js';
import { AnonymousCallers } from './anonymous-callers.js';
import type { RouteOptions } from './route.js';

/** Asks for consents and checks without a name: under a new key, on new circuits, for each consent. */
export class TorAsking {
  readonly callers: AnonymousCallers;

  constructor(
    private readonly options: Pick<RouteOptions, 'identity' | 'onConsentChanged' | 'onConsortium' | 'onFailure'>,
    socks: Endpoint,
    private readonly consortium: () => Consortium,
  ) {
    const { onConsentChanged, onConsortium, onFailure: onBug } = options;
    this.callers = new AnonymousCallers(socks, () => ({
      consortium: consortium(),
      onConsentChanged,
      onConsortium,
      onBug,
    }));
  }

  checkAllowed(): void {
    if (this.consortium().current.policy.allowAnonymous) return;
    throw new UnalikeError(
      'invalid-config',
      "The config has a [tor] section, but the consortium file's policy does not allow anonymous callers. Ask the operators for allow_anonymous, and a new file.",
    );
  }

  withDirectory<T>(nonce: Buffer, work: (directory: DirectoryClient) => Promise<T>, site?: Identity): Promise<T> {
    return this.callers.as(this.consentKey(nonce, site), work);
  }

  pay(nonce: Buffer, account: AccountKey, signal: AbortSignal, site?: Identity) {
    return this.work(this.consentKey(nonce, site), account, signal);
  }

  consentKey(nonce: Buffer, site = this.options.identity): Identity {
    return identityFromSeed(site.derive('onion-consent', this.consortium().id, nonce));
  }

  async work({ publicKey }: Identity, account: AccountKey, signal: AbortSignal) {
    const { id, current } = this.consortium();
    const issuedAt = Date.now();
    return {
      issuedAt,
      work: await doWork(workChallenge(id, publicKey, account, issuedAt), current.policy.workBits, signal),
    };
  }
}
