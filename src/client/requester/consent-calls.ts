import { hex } from '../../crypto/bytes.js';
import type { Identity } from '../../crypto/signature.js';
import type { DirectoryClient } from '../../net/directory-client.js';
import { firstSuccesses } from '../../net/failover.js';
import { accountKey } from '../../protocol/account.js';
import type { ConsentView, OperationInit } from '../../protocol/generated/messages.js';
import { hasCode, UnalikeError } from '../../runtime/errors.js';
import { withDeadline } from '../../runtime/waiting.js';
import type { ConsentState } from '../api.js';
import type { Route } from '../routes/route.js';
import { readUnordered } from './consent-reading.js';
import type { OwnConsent } from './handle.js';

const STATES: readonly ConsentState[] = ['pending', 'granted', 'denied', 'expired'];
const WAYS = ['link', 'mail', 'standing'] as const;
const ADDRESS_OFFER_MS = 30_000;
const FORGOTTEN = {
  state: 'expired',
  by: undefined,
  standingReady: false,
  mailed: 0,
  confirmations: 0,
  needed: 0,
  queriesLeft: 0,
  expiresAt: 0,
};

export interface Request {
  /** Canonical. */
  readonly address: string;
  readonly isVerified: boolean;
  readonly locale?: string;
  /** 32 random bytes, which give the nonce and the code. The same request again gets the same consent. */
  readonly secret: Buffer;
  readonly responders?: number;
  /** Nobody is waiting at a form, so the person gets `laterConfirmSeconds` to confirm. */
  readonly later?: true;
}

/** What a site says to the directory about one consent, each over that consent's own route. */
export class ConsentCalls {
  constructor(
    private readonly route: Route,
    private readonly closing: AbortSignal,
  ) {}

  through<T>(own: OwnConsent, work: (directory: DirectoryClient) => Promise<T>): Promise<T> {
    return this.route.withDirectory(Buffer.from(own.nonce, 'hex'), work, own.identity);
  }

  order(own: OwnConsent, operation: OperationInit, signal: AbortSignal): Promise<ConsentView> {
    return this.through(own, (directory) => orderView(directory, operation, signal));
  }

  request(
    { address, isVerified, locale, secret, responders, later }: Request,
    identity: Identity,
    signal: AbortSignal,
  ) {
    const { route } = this;
    const [nonce, code] = [secret.subarray(0, 16), String(secret.readUIntBE(16, 6) % 1_000_000).padStart(6, '0')];
    const { id: consortiumId, current } = route.consortium;
    const account = accountKey(consortiumId, address);
    return route.withDirectory(
      nonce,
      async (directory): Promise<OwnConsent> => {
        const { work, issuedAt } = await route.pay(nonce, account, signal, identity);
        const limit = Math.min(responders ?? 0, current.policy.maxResponders);
        const request = { account, code, nonce, work, verified: isVerified || undefined, later, responders: limit };
        const { consent, expiresAt, standingDays } = await orderView(
          directory,
          { requestConsent: request },
          signal,
          issuedAt,
        );
        return { id: consent, address, code, confirmBy: expiresAt, nonce: hex(nonce), locale, standingDays, identity };
      },
      identity,
    );
  }

  /** Orders nothing while the consent is pending or granted. */
  async read(own: OwnConsent, signal: AbortSignal) {
    const { view, from } = await this.through(own, (directory) => readUnordered(directory, own.id, signal));
    const agreed =
      view ??
      (await this.order(own, { readConsent: { consent: own.id } }, signal).catch((error: unknown) => {
        // Replicas order nothing for an anonymous caller whose consent they have forgotten.
        if (hasCode(error, 'consent-expired')) return FORGOTTEN;
        throw error;
      }));
    const state = STATES.find((known) => known === agreed.state) ?? 'expired';
    if (state === 'granted') this.noteGranted(own);
    return { ...agreed, state, by: WAYS.find((known) => known === agreed.by), from };
  }

  noteGranted(own: OwnConsent): void {
    const { route } = this;
    route.granted(accountKey(route.consortium.id, own.address), own);
  }

  /**
   * Waits until N−f replicas have the address, by when a standing consent has granted. The offer to the rest stands a
   * while, in case they are restarting.
   */
  async offerAddress(own: OwnConsent, signal: AbortSignal): Promise<void> {
    const { id, address, locale } = own;
    await this.through(own, (directory) =>
      firstSuccesses({
        candidates: directory.replicas,
        needed: directory.replicas.length - directory.consortium.current.faults,
        patienceMs: 0,
        signal,
        attempt: (kept) =>
          withDeadline(ADDRESS_OFFER_MS, [this.closing], async (offer) => {
            for (;;) {
              const link = await kept.ready(offer);
              try {
                return await link.call('address', { consent: id, address, locale }, { signal: offer });
              } catch (error) {
                if (link.isOpen || offer.aborted) throw error;
              }
            }
          }),
      }),
    );
  }
}

async function orderView(
  directory: DirectoryClient,
  operation: OperationInit,
  signal: AbortSignal,
  issuedAt?: number,
): Promise<ConsentView> {
  const { consent } = await directory.order(operation, { signal, issuedAt });
  if (!consent)
    throw new UnalikeError('unavailable', 'The directory gave a result of the wrong kind. Upgrade Unalike.');
  return consent;
}
