import type { Identity } from '../../crypto/signature.js';
import { DirectoryClient } from '../../net/directory-client.js';
import type { Link } from '../../net/link.js';
import type { AccountKey } from '../../protocol/account.js';
import type { Consortium } from '../../protocol/consortium.js';
import type { Query } from '../../protocol/generated/messages.js';
import { isUnlisted } from '../../protocol/roster.js';
import { allKeys } from '../../protocol/site-keys.js';
import { withDeadline } from '../../runtime/waiting.js';
import type { CheckResult } from '../api.js';
import { Responder } from '../responder/responder.js';
import { type Contact, contactOf } from './contact.js';
import { lessOwnAnswer, type Route, type RouteOptions } from './route.js';

/** A site opens without the directory, but gives it this long, so that it is answering when `openSite` resolves. */
const FIRST_CONTACT_MS = 2000;

/** Direct mode: one link to each replica, under the site's own key, for asking and answering alike. */
export class DirectRoute implements Route {
  private connected: DirectoryClient | undefined;

  constructor(protected readonly options: RouteOptions) {}

  get consortium(): Consortium {
    return this.connected?.consortium ?? this.options.consortium;
  }

  async start({ handovers }: Consortium): Promise<void> {
    this.directory().adopt({ firstEpoch: 1, handovers: [...handovers] });
    // The first replica that answers may bring a roster that names another of the site's keys, and so new links.
    const tried = async (signal: AbortSignal): Promise<void> => {
      const { replicas } = this.directory();
      await Promise.all(replicas.map((kept) => kept.tried(signal)));
      if (this.directory().replicas.some((kept) => !replicas.includes(kept))) await tried(signal);
    };
    await withDeadline(FIRST_CONTACT_MS, [], tried).catch(() => {});
  }

  contact(): Contact {
    return contactOf(this.directory());
  }

  withDirectory<T>(_nonce: Buffer, work: (directory: DirectoryClient) => Promise<T>, _site?: Identity): Promise<T> {
    return work(this.directory());
  }

  /** Members are limited by name, and pay nothing. */
  async pay(_nonce: Buffer, _account: AccountKey, _signal: AbortSignal, _site?: Identity): ReturnType<Route['pay']> {
    return {};
  }

  /** Members list accounts without consent, so they need not remember one. */
  granted(): void {}

  /** The directory leaves a listed member out of its own check. An unlisted one is asked, and answers "no". */
  async withoutOwnEntry(_query: Query, run: () => Promise<CheckResult>): Promise<CheckResult> {
    const result = await run();
    return isUnlisted(this.consortium.current, this.directory().identity.publicKey) ? lessOwnAnswer(result) : result;
  }

  async list(account: AccountKey, signal: AbortSignal): Promise<void> {
    await this.directory().order({ addEntry: { account } }, { signal });
  }

  async unlist(account: AccountKey, signal: AbortSignal): Promise<void> {
    await this.directory().order({ removeEntry: { account } }, { signal });
  }

  async close(): Promise<void> {
    this.connected?.close();
  }

  directory(): DirectoryClient {
    if (this.connected) return this.connected;
    const { identity, oldKeys, consortium, onConsentChanged, onConsortium, onFailure } = this.options;
    const catchUp = (link: Link) => this.directory().catchUp(link);
    const responder = new Responder(this.options);
    this.connected = new DirectoryClient({
      identity,
      oldKeys,
      consortium,
      onConsentChanged,
      onConsortium,
      onBug: onFailure,
      ask: (call, link) =>
        responder.answer(call, link, {
          identity: this.directory().identity,
          ownKeys: allKeys(this.options),
          consortium: () => this.consortium,
          catchUp,
        }),
    });
    return this.connected;
  }
}
