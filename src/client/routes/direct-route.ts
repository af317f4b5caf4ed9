import { DirectoryClient } from '../../net/directory-client.js';
import type { Link } from '../../net/link.js';
import type { AccountKey } from '../../protocol/account.js';
import type { Consortium } from '../../protocol/consortium.js';
import type { Query } from '../../protocol/generated/messages.js';
import { isUnlisted } from '../../protocol/roster.js';
import { withDeadline } from '../../runtime/waiting.js';
import type { CheckResult } from '../api.js';
import { Responder } from '../responder/responder.js';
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
    const tried = (signal: AbortSignal) => Promise.all(this.directory().replicas.map((kept) => kept.tried(signal)));
    await withDeadline(FIRST_CONTACT_MS, [], tried).catch(() => {});
  }

  withDirectory<T>(_nonce: Buffer, work: (directory: DirectoryClient) => Promise<T>): Promise<T> {
    return work(this.directory());
  }

  /** Members are limited by name, and pay nothing. */
  async pay(_nonce: Buffer, _account: AccountKey, _signal: AbortSignal): ReturnType<Route['pay']> {
    return {};
  }

  /** Members list accounts without consent, so they need not remember one. */
  granted(): void {}

  /** The directory leaves a listed member out of its own check. An unlisted one is asked, and answers "no". */
  async withoutOwnEntry(_query: Query, run: () => Promise<CheckResult>): Promise<CheckResult> {
    const result = await run();
    return isUnlisted(this.consortium.current, this.options.identity.publicKey) ? lessOwnAnswer(result) : result;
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
    const { identity, consortium, onConsentChanged, onConsortium, onFailure } = this.options;
    const catchUp = (link: Link) => this.directory().catchUp(link);
    const responder = new Responder(this.options);
    this.connected = new DirectoryClient({
      identity,
      consortium,
      onConsentChanged,
      onConsortium,
      onBug: onFailure,
      ask: (call, link) => responder.answer(call, link, { identity, consortium: () => this.consortium, catchUp }),
    });
    return this.connected;
  }
}
