import type { Logger } from 'pino';
import type { DirectoryClient } from '../../net/directory-client.js';
import type { AccountKey } from '../../protocol/account.js';
import type { Roster } from '../../protocol/roster.js';
import { UnalikeError } from '../../runtime/errors.js';
import { withDeadline } from '../../runtime/waiting.js';
import type { SiteConfig } from '../config.js';
import type { Directory, Listings } from '../passwords/listings.js';
import type { Route } from '../routes/route.js';
import type { Store } from '../store/store.js';
import { EntryReader } from './entry-reader.js';
import { leaveMark, refuseLostStore } from './lost-store.js';
import { Mender } from './mender.js';

const ORDER_MS = 15_000;

export interface OwnEntriesOptions {
  readonly config: Pick<SiteConfig, 'name' | 'markFile'>;
  readonly route: Route;
  /** The links under the site's own key. Absent in onion mode, where no replica knows which entries are the site's. */
  readonly direct?: () => DirectoryClient;
  readonly closing: AbortSignal;
  readonly log?: Logger;
}

/** A site's entries in the directory: whether it has any, and what keeps them equal to its store. */
export class OwnEntries implements Directory {
  mender: Mender | undefined;
  private relistedIn: Roster | undefined;
  private marked: Promise<void> | undefined;

  constructor(private readonly options: OwnEntriesOptions) {}

  /** Throws `store-failure` for a store that was lost. */
  async start(store: Store, listings: Listings): Promise<void> {
    const { config, direct, closing, log } = this.options;
    const entries = direct && new EntryReader(direct(), closing);
    const isListed = () => this.isListed();
    const isNew = (await store.header()).origin === 'new';
    const listed = isNew && isListed() ? await entries?.count().catch(() => undefined) : undefined;
    await refuseLostStore(store.table.place, store, config.markFile, listed);
    if (listed === 0) await store.accept();
    if (!(await store.isEmpty())) await this.noteStored();
    const onAgreed = () => this.reportRelisted();
    this.mender = entries && new Mender({ store, listings, entries, isListed, onAgreed, closing, log });
  }

  async list(account: AccountKey, signal: AbortSignal): Promise<void> {
    if (this.isListed()) await this.options.route.list(account, signal);
  }

  async unlist(account: AccountKey, signal: AbortSignal): Promise<void> {
    if (this.isListed()) await this.options.route.unlist(account, signal);
  }

  noteStored(): Promise<void> {
    this.marked ??= leaveMark(this.options.config.markFile);
    return this.marked;
  }

  /**
   * A listed site is asked only about accounts that it listed. If its store has no trace of one, "no match" would be a
   * guess, so this throws. A site that is or was unlisted is asked about everyone.
   */
  askedForStranger(_account: AccountKey): void {
    if (!this.options.direct || this.wasEverUnlisted()) return;
    throw new UnalikeError('store-failure', 'The directory lists an account of which the store has no trace.');
  }

  /** The directory asks a site that was unlisted in every check, until it says that all its accounts are listed. */
  private async reportRelisted(): Promise<void> {
    const { direct, route, closing } = this.options;
    const roster = route.consortium.current;
    if (this.relistedIn === roster || !this.isListed() || !this.wasEverUnlisted()) return;
    await withDeadline(ORDER_MS, [closing], async (signal) => direct?.().order({ relisted: {} }, { signal }));
    this.relistedIn = roster;
  }

  private wasEverUnlisted(): boolean {
    return this.options.route.consortium.rosters.some((roster) => !this.isListed(roster));
  }

  private isListed(roster: Roster = this.options.route.consortium.current): boolean {
    return !roster.site(this.options.config.name)?.unlisted;
  }
}
