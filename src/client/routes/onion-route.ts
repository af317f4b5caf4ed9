import { hex } from '../../crypto/bytes.js';
import type { DirectoryClient } from '../../net/directory-client.js';
import type { AccountKey } from '../../protocol/account.js';
import type { Endpoint } from '../../protocol/address.js';
import { headerOf, queryDigest } from '../../protocol/admission.js';
import type { Consortium } from '../../protocol/consortium.js';
import type { Query } from '../../protocol/generated/messages.js';
import { onionEntryStatement } from '../../protocol/mix-statements.js';
import type { CheckResult } from '../api.js';
import type { SiteConfig } from '../config.js';
import type { OwnConsent } from '../requester/handle.js';
import { Responder } from '../responder/responder.js';
import type { Contact } from './contact.js';
import { onionKeyFromSeed } from './onion-key.js';
import { MAX_ONION_ACCOUNTS, OnionResponders, personaOf } from './onion-responders.js';
import { OnionServices } from './onion-services.js';
import { lessOwnAnswer, type Route, type RouteOptions } from './route.js';
import { TorAsking } from './tor-asking.js';

/** Onion mode: a new key and circuits for each consent, and an onion address and key for each account. */
export class OnionRoute implements Route {
  consortium: Consortium;
  private readonly asking: TorAsking;
  private readonly services: OnionServices;
  private readonly responders: OnionResponders;
  /** The latest granted consent for each account, which pays for its entry. */
  private readonly grants = new Map<string, OwnConsent>();
  /** This site's own queries, by digest, and whether one has come back to it. */
  private readonly ownQueries = new Map<string, { returned: boolean }>();

  constructor(
    private readonly options: RouteOptions,
    tor: NonNullable<SiteConfig['tor']> & { readonly control: Endpoint },
  ) {
    const { identity, pool, onFailure } = options;
    this.consortium = options.consortium;
    const onConsortium = (chain: Consortium) => {
      if (chain.current.epoch <= this.consortium.current.epoch) return;
      this.consortium = chain;
      options.onConsortium(chain);
    };
    this.asking = new TorAsking({ ...options, onConsortium }, tor.socks, () => this.consortium);
    this.services = new OnionServices(tor, onFailure);
    const responder = new Responder({
      pool,
      onFailure,
      digestsFor: async (account, admitted) => {
        const digests = await options.digestsFor(account, admitted);
        const own = this.ownQueries.get(hex(admitted.queryDigest));
        if (own) own.returned = true;
        return own ? [] : digests;
      },
    });
    this.responders = new OnionResponders({
      identity,
      responder,
      services: this.services,
      consortium: () => this.consortium,
      onFailure,
    });
  }

  async start(known: Consortium, accounts: AsyncIterable<AccountKey>): Promise<void> {
    this.consortium = known;
    this.asking.checkAllowed();
    await this.services.refuseSecondInstance(
      onionKeyFromSeed(this.options.identity.derive('onion-instance', known.id)),
    );
    await this.responders.restore(accounts);
  }

  contact(): Contact {
    const { trouble } = this.services;
    return { isEnough: trouble === undefined, trouble };
  }

  withDirectory<T>(nonce: Buffer, work: (directory: DirectoryClient) => Promise<T>): Promise<T> {
    return this.asking.withDirectory(nonce, work);
  }

  pay(nonce: Buffer, account: AccountKey, signal: AbortSignal) {
    return this.asking.pay(nonce, account, signal);
  }

  granted(account: AccountKey, own: OwnConsent): void {
    this.grants.delete(hex(account));
    this.grants.set(hex(account), own);
    const [oldest] = this.grants.keys();
    if (oldest && this.grants.size > MAX_ONION_ACCOUNTS) this.grants.delete(oldest);
  }

  /** Naming its own entry to the directory would join the two, so the site is asked too, and answers "no". */
  async withoutOwnEntry(query: Query, run: () => Promise<CheckResult>): Promise<CheckResult> {
    const digest = hex(queryDigest(this.consortium.id, headerOf(query)));
    const own = this.ownQueries.get(digest) ?? { returned: false };
    this.ownQueries.set(digest, own);
    // It stays known after a failure, since its answer may yet be sealed and the query sent again.
    const [oldest] = this.ownQueries.keys();
    if (oldest && this.ownQueries.size > MAX_ONION_ACCOUNTS) this.ownQueries.delete(oldest);
    const result = await run();
    this.ownQueries.delete(digest);
    return own.returned ? lessOwnAnswer(result) : result;
  }

  async list(account: AccountKey, signal: AbortSignal): Promise<void> {
    const { id } = this.consortium;
    const { identity, onion } = personaOf(this.options.identity, id, account);
    const entry = { key: identity.publicKey, host: onion.host };
    const own = this.grants.get(hex(account));
    const statement = own && onionEntryStatement(id, account, entry, own.id);
    const signature = statement && this.asking.consentKey(Buffer.from(own.nonce, 'hex')).sign(statement);
    await this.responders.open(account);
    await this.asking.callers.as(identity, async (directory) => {
      const { work, issuedAt } = await this.asking.work(identity, account, signal);
      await directory.order(
        { addEntry: { account, onion: entry, consent: own?.id, signature, work } },
        { signal, issuedAt },
      );
    });
  }

  async unlist(account: AccountKey, signal: AbortSignal): Promise<void> {
    const { identity } = personaOf(this.options.identity, this.consortium.id, account);
    await this.asking.callers.as(identity, async (directory) => {
      const { work, issuedAt } = await this.asking.work(identity, account, signal);
      await directory.order({ removeEntry: { account, work } }, { signal, issuedAt });
    });
    await this.responders.shut(account);
  }

  async close(): Promise<void> {
    this.asking.callers.close();
    this.services.close();
    await this.responders.close();
  }
}
