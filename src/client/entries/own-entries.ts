import type { DirectoryClient } from '../../net/directory-client.js';
import type { AccountKey } from '../../protocol/account.js';
import type { StoreView } from '../../protocol/generated/messages.js';
import type { Roster } from '../../protocol/roster.js';
import { UnalikeError } from '../../runtime/errors.js';
import { withDeadline } from '../../runtime/waiting.js';
import type { SiteConfig } from '../config.js';
import type { SiteLog } from '../instance/site-log.js';
import type { Directory, Listings } from '../passwords/listings.js';
import type { Route } from '../routes/route.js';
import { lostStore } from '../store/header.js';
import type { Store } from '../store/store.js';
import { EntryReader } from './entry-reader.js';
import { leaveMark, refuseLostStore } from './lost-store.js';
import { Mender } from './mender.js';
import { StoreClaim } from './store-claim.js';

const ORDER_MS = 15_000;

function refuseStranger(): never {
  throw new UnalikeError('store-failure', 'The directory lists an account of which the store has no trace.');
}

export interface OwnEntriesOptions {
  readonly config: Pick<SiteConfig, 'name' | 'markFile'>;
  readonly route: Route;
  /** The links under the site's own key. Absent in onion mode, where no replica knows which entries are the site's. */
  readonly direct?: () => DirectoryClient;
  readonly closing: AbortSignal;
  readonly log?: SiteLog;
}

/** A site's entries in the directory: whether it has any, and what keeps them equal to its store. */
export class OwnEntries implements Directory {
  mender: Mender | undefined;
  private claim: StoreClaim | undefined;
  private readonly started: Promise<void>;
  private onStarted = () => {};
  private marked: Promise<void> | undefined;

  constructor(private readonly options: OwnEntriesOptions) {
    this.started = new Promise((resolve) => {
      this.onStarted = resolve;
    });
  }

  /** Throws `store-failure` for a store that was lost. */
  async start(store: Store, listings: Listings): Promise<void> {
    const { config, direct, closing, log } = this.options;
    const entries = direct && new EntryReader(direct(), closing);
    const isListed = () => this.isListed();
    const isNew = (await store.header()).origin === 'new';
    const listed = isNew && isListed() ? await entries?.count().catch(() => undefined) : undefined;
    await refuseLostStore(store.table.place, store, config.markFile, listed);
    this.claim = direct && new StoreClaim(direct(), store, closing);
    // A site opens while the directory is down, and then answers nothing until it has been able to ask.
    if (!(await this.isOwnStore().catch(() => true))) throw lostStore(store.table.place);
    if (listed === 0) await store.accept();
    if (!(await store.isEmpty())) this.marked = leaveMark(config.markFile);
    await this.marked;
    const onAgreed = () => this.reportRelisted();
    const isOwnStore = () => this.isOwnStore();
    this.onStarted();
    this.mender = entries && new Mender({ store, listings, entries, isListed, isOwnStore, onAgreed, closing, log });
  }

  async list(account: AccountKey, signal: AbortSignal): Promise<void> {
    if (this.isListed()) await this.options.route.list(account, signal);
  }

  async unlist(account: AccountKey, signal: AbortSignal): Promise<void> {
    if (this.isListed()) await this.options.route.unlist(account, signal);
  }

  noteStored(): Promise<void> {
    if (!this.marked) {
      // The store now has something to lose. If it cannot be registered at once, the mender's next round does that.
      this.claim?.forget();
      this.isOwnStore().catch(() => {});
    }
    this.marked ??= leaveMark(this.options.config.markFile);
    return this.marked;
  }

  /**
   * Throws unless the site may answer from its store. Otherwise it gives what to do for an account of which the store
   * has no trace. A listed site is asked only about accounts that it listed, so there "no match" would be a guess.
   */
  async beforeAnswer(): Promise<(() => never) | undefined> {
    if (!this.options.direct) return undefined;
    await this.started;
    const { own, alwaysAsked } = await this.standing();
    if (!alwaysAsked) return refuseStranger;
    if (own) return undefined;
    throw new UnalikeError('store-failure', 'The directory has another store registered for this site.');
  }

  private async standing(): Promise<StoreView> {
    return this.claim && this.wasEverUnlisted() ? this.claim.view() : { own: true, alwaysAsked: false };
  }

  private async isOwnStore(): Promise<boolean> {
    const { own, alwaysAsked } = await this.standing();
    return own || !alwaysAsked;
  }

  /** The directory asks a site that was unlisted in every check, until it says that all its accounts are listed. */
  private async reportRelisted(): Promise<void> {
    const { direct, closing } = this.options;
    if (!this.isListed() || !(await this.standing()).alwaysAsked) return;
    await withDeadline(ORDER_MS, [closing], async (signal) => direct?.().order({ relisted: {} }, { signal }));
    this.claim?.forget();
  }

  private wasEverUnlisted(): boolean {
    return this.options.route.consortium.rosters.some((roster) => !this.isListed(roster));
  }

  private isListed(roster: Roster = this.options.route.consortium.current): boolean {
    return !roster.site(this.options.config.name)?.unlisted;
  }
}
