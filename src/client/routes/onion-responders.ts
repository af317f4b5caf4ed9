import { hex } from '../../crypto/bytes.js';
import { type Identity, identityFromSeed } from '../../crypto/signature.js';
import { type Link, type LinkOptions, MAX_FRAME_TO_SITE_BYTES } from '../../net/link.js';
import { type Listener, listen } from '../../net/listen.js';
import { TOR_HEARTBEAT_MS } from '../../net/tor.js';
import type { AccountKey } from '../../protocol/account.js';
import { type Consortium, followHandovers } from '../../protocol/consortium.js';
import { hasCode, UnalikeError } from '../../runtime/errors.js';
import type { Responder } from '../responder/responder.js';
import { type OnionKey, onionKeyFromSeed } from './onion-key.js';
import { type OnionServices, SERVICES_AT_ONCE } from './onion-services.js';

export const MAX_ONION_ACCOUNTS = 1000;
const HELLO_MS = 10_000;

/** One account's face. Both keys follow from the site's secret, so a restart restores them and nothing joins two. */
export function personaOf(
  site: Identity,
  consortiumId: Buffer,
  account: AccountKey,
): { identity: Identity; onion: OnionKey } {
  return {
    identity: identityFromSeed(site.derive('onion-responder', consortiumId, account)),
    onion: onionKeyFromSeed(site.derive('onion-service', consortiumId, account)),
  };
}

export interface OnionRespondersOptions {
  readonly identity: Identity;
  readonly responder: Responder;
  readonly services: OnionServices;
  consortium(): Consortium;
  onFailure(error: unknown): void;
}

/** An onion service and a loopback port for each account. The port, not anything that a caller says, names the account. */
export class OnionResponders {
  private readonly listeners = new Map<string, Promise<Listener>>();

  constructor(private readonly options: OnionRespondersOptions) {}

  async open(account: AccountKey): Promise<void> {
    await this.options.services.add(...(await this.prepare(account)));
  }

  /** Serves the accounts of a site that starts. All but the first few reach Tor in the background. */
  async restore(accounts: AsyncIterable<AccountKey> | Iterable<AccountKey>): Promise<void> {
    const { services, onFailure } = this.options;
    let [count, failed] = [0, false];
    for await (const account of accounts) {
      try {
        const service = await this.prepare(account);
        if (++count > SERVICES_AT_ONCE) services.addInTurn(...service);
        else await services.add(...service);
      } catch (error) {
        if (hasCode(error, 'invalid-config')) throw error;
        if (!failed) onFailure(error);
        failed = true;
      }
    }
    void services.keep();
  }

  async shut(account: AccountKey): Promise<void> {
    const { identity, consortium, services } = this.options;
    const listener = this.listeners.get(hex(account));
    this.listeners.delete(hex(account));
    await services.delete(personaOf(identity, consortium().id, account).onion.host);
    await (await listener)?.close();
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.listeners.values()].map(async (listener) => (await listener).close()));
  }

  private async prepare(account: AccountKey): Promise<[OnionKey, port: number]> {
    const { identity, consortium } = this.options;
    const persona = personaOf(identity, consortium().id, account);
    let listener = this.listeners.get(hex(account));
    if (!listener) {
      if (this.listeners.size >= MAX_ONION_ACCOUNTS) {
        throw new UnalikeError(
          'rate-limited',
          `A site in onion mode answers for at most ${MAX_ONION_ACCOUNTS} accounts.`,
        );
      }
      listener = this.listenFor(account, persona.identity);
      this.listeners.set(hex(account), listener);
      listener.catch(() => this.listeners.delete(hex(account)));
    }
    return [persona.onion, (await listener).port];
  }

  private listenFor(account: AccountKey, identity: Identity): Promise<Listener> {
    const { responder, onFailure } = this.options;
    // Each account follows the roster by itself. Else a replica could tell one of a new epoch, and see if another knows.
    let chain = this.options.consortium();
    const catchUp = async (link: Link) => {
      for (let epoch = -1; epoch < chain.current.epoch; ) {
        epoch = chain.current.epoch;
        const news = await link.call('hello', { epoch }, { timeoutMs: HELLO_MS });
        chain = followHandovers(chain, news);
      }
    };
    const isReplica = (key: Buffer) => chain.current.member(key)?.role === 'replica';
    const served: LinkOptions = {
      calls: {
        async ask(call, link) {
          // A replica that joined after this account last heard of the roster brings the handovers that name it.
          if (!isReplica(link.peerKey)) await catchUp(link);
          if (!isReplica(link.peerKey)) throw new UnalikeError('unauthorized', 'Only a replica may ask.');
          return responder.answer(call, link, { identity, account, consortium: () => chain, catchUp });
        },
      },
      maxFrameBytes: MAX_FRAME_TO_SITE_BYTES,
      heartbeatMs: TOR_HEARTBEAT_MS,
      onBug: onFailure,
    };
    return listen({
      endpoint: { host: '127.0.0.1', port: 0 },
      identity,
      admit: (key) => ({ ...served, anonymous: !isReplica(key) }),
    });
  }
}
