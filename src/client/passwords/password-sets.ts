import { randomBytes } from 'node:crypto';
import { type AccountKey, accountKey, canonicalAccount } from '../../protocol/account.js';
import { hasCode, UnalikeError } from '../../runtime/errors.js';
import { sharedController, unlessAborted, withDeadline } from '../../runtime/waiting.js';
import { AccountLocks } from '../store/account-locks.js';
import type { StoreConfig } from '../store/config.js';
import { FINGERPRINT_BYTES, type PasswordSet, SET_NONCE_BYTES } from '../store/record.js';
import { isHeld, openRow, Store } from '../store/store.js';
import { checkPassword } from './check-password.js';
import { Holdings, type HoldingsOptions, type IsOwn, isSameOwner, NO_SET } from './holdings.js';
import { type Directory, isOverQuota, Listings } from './listings.js';
import { type Hashed, isHoneyIn, isSetOf, isUpToDate } from './password-set.js';
import { type Draft, SetMaker, type SetMakerOptions } from './set-maker.js';

/** Enrolments and removals that one site holds at a time. */
export const MAX_CHANGES = 2048;
/** For a caller that brings no signal. */
const LONGEST_CALL_MS = 600_000;

export interface PasswordSetsOptions extends SetMakerOptions, Omit<HoldingsOptions, 'onChanged'> {
  readonly store: StoreConfig;
  readonly directory: Directory;
}

export interface Enrolment {
  /**
   * Runs before the enrolment writes, with the password's hash and the set that is there. It may give another set that
   * is kept for this password, whose honey the new one then shares.
   */
  before?(real: Hashed, enrolled: PasswordSet | undefined): Promise<PasswordSet | undefined>;
  readonly owner?: Buffer;
  /** The site named the owner, who then gets the set even if it needs no other change. */
  readonly isUser?: boolean;
}

const LATE = {
  hashing: 'The site is too busy to hash the password in time. Try again.',
  queued: 'The site is busy hashing. A new password stays in the queue, and is stored and listed in its turn.',
  store: 'The store did not answer in time. Try again.',
  list: 'The password is stored, but the directory has not listed the account yet. The site keeps trying.',
  unlist: 'The password is erased, but the directory has not unlisted the account yet. The site keeps trying.',
};

/** What a site holds for its accounts, and the directory's entries for them. */
export class PasswordSets {
  private readonly closing = sharedController();
  private readonly locks = new AccountLocks();
  readonly listings: Listings;
  readonly holdings: Holdings;
  readonly maker: SetMaker;
  /** Opened in place of an unknown account's record. */
  private readonly blank: { readonly account: AccountKey; readonly sealed: Buffer };
  private changes = 0;
  private closed?: Promise<void>;

  private constructor(
    private readonly options: PasswordSetsOptions,
    readonly store: Store,
  ) {
    const size = (options.passwords.honey + 1) * options.passwords.clusterSize;
    const set = {
      nonce: randomBytes(SET_NONCE_BYTES),
      fingerprint: randomBytes(FINGERPRINT_BYTES),
      digests: Array.from({ length: size }, () => randomBytes(32)),
      marks: randomBytes(size),
    };
    const account = this.accountOf('nobody@example.invalid');
    this.blank = { account, sealed: store.rowOf(account, { set, told: true, retellAt: 0 }).sealed };
    this.listings = new Listings(store, options.directory, this.closing.signal, options.log);
    const onChanged = (changed: AccountKey) =>
      void this.listed(changed, LONGEST_CALL_MS).catch((error: unknown) => this.report(error));
    this.holdings = new Holdings(store, { ...options, onChanged });
    this.maker = new SetMaker(options, this.closing.signal, (error) => this.report(error));
  }

  static async open(options: PasswordSetsOptions): Promise<PasswordSets> {
    const owner = { consortiumId: options.roster().consortiumId, siteName: options.siteName };
    return new PasswordSets(options, await Store.open(options.store, owner));
  }

  /** A new password goes on to be stored and listed even if `signal` fires. */
  async enroll(email: string, password: string, signal?: AbortSignal, enrolment: Enrolment = {}): Promise<void> {
    const account = this.accountOf(email);
    checkPassword(password);
    await this.change(account, signal, [LATE.queued, LATE.list], () => this.put(account, password, enrolment));
  }

  /** The removal is stored before the directory is told, so it happens even if `signal` fires first. */
  async remove(email: string, signal?: AbortSignal, before?: () => Promise<IsOwn>): Promise<void> {
    const account = this.accountOf(email);
    await this.change(account, signal, [LATE.store, LATE.unlist], async () =>
      this.holdings.erase(account, await before?.()),
    );
  }

  /**
   * Makes the account's set this password's, at a login. It stores a first rank at most, and gives what is left to fill
   * in. With a set that is up to date it writes nothing.
   */
  async keep(account: AccountKey, real: Hashed, owner: Buffer, isWanted: () => Promise<boolean>) {
    const { maker } = this;
    const { set: enrolled, owner: earlier } = (await this.store.read(account)).record ?? {};
    const draft = maker.draft(account, real, enrolled);
    let partial = enrolled;
    if (enrolled && isSetOf(enrolled, real, maker.recipe)) {
      if (!isSameOwner(earlier, owner)) await this.holdings.adopt(account, { set: enrolled, owner }, isWanted);
      if (isUpToDate(enrolled, real, maker.recipe)) return undefined;
    } else {
      const lane = enrolled ? 'login' : 'new-set';
      await maker.inTurn(lane, async () => {
        partial = await draft.firstRank(lane);
        await this.holdings.adopt(account, { set: partial, owner }, isWanted);
      });
    }
    return partial && { partial, draft };
  }

  /** For work that hashes, and goes on when `signal` fires. The caller is then told so. */
  outlasting<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    const working = work();
    working.catch((error: unknown) => signal.aborted && this.report(error));
    return this.until(
      signal,
      () => (this.maker.isHashing ? LATE.queued : LATE.store),
      () => working,
    );
  }

  /** Resolves once the directory has acknowledged what the store holds for the account. */
  listed(account: AccountKey, timeoutMs: number): Promise<void> {
    return withDeadline(timeoutMs, [this.closing.signal], (signal) =>
      unlessAborted(this.listings.settle(account, signal), signal),
    );
  }

  /** Takes one slow hash whether or not the account is known. */
  async isHoney(email: string, attempt: string, signal?: AbortSignal): Promise<boolean> {
    const account = this.accountOf(email);
    checkPassword(attempt);
    return this.until(
      signal,
      () => LATE.hashing,
      async (joined) => {
        const hashed = await this.maker.hash(account, attempt, 'login', joined);
        const set = await this.setOf(account);
        return set !== undefined && isHoneyIn(set, hashed);
      },
    );
  }

  /** In rank order, and none for an unknown account. `onNoTrace` is called where not even a removal is on record. */
  async digestsFor(account: AccountKey, onNoTrace?: () => void): Promise<Buffer[]> {
    return [...((await this.setOf(account, onNoTrace))?.digests ?? [])];
  }

  /** Each account that is held here, including one whose record is damaged. */
  async *accounts(): AsyncGenerator<AccountKey> {
    for await (const page of this.store.pages()) {
      for (const reading of page) if (isHeld(reading)) yield reading.account;
    }
  }

  /** Keeps a small value, encrypted, for every instance of the site until `expiresAt`. */
  remember(id: Buffer, value: Buffer, expiresAt: number): Promise<void> {
    return this.store.remember(id, value, expiresAt);
  }

  recall(id: Buffer): Promise<Buffer | undefined> {
    return this.store.recall(id);
  }

  /**
   * Calls that are under way reject with `closed`. What they had stored is listed after the next start. The store
   * stays open until its `otherUsers` have ended.
   */
  close(otherUsers?: Promise<unknown>): Promise<void> {
    this.closed ??= (async () => {
      this.closing.abort(new UnalikeError('closed', 'The site is closed.'));
      await otherUsers;
      await this.locks.idle();
      await this.maker.ended();
      await this.listings.ended();
      await this.store.close();
    })();
    return this.closed;
  }

  private accountOf(email: string): AccountKey {
    return accountKey(this.options.roster().consortiumId, canonicalAccount(email));
  }

  private report(error: unknown): void {
    // An onion entry waits for its consent.
    if (hasCode(error, 'closed', 'consent-pending')) return;
    this.options.log?.warn(`An enrolment is not finished: ${(error as Error).message}`);
  }

  private async setOf(account: AccountKey, onNoTrace?: () => void): Promise<PasswordSet | undefined> {
    this.closing.signal.throwIfAborted();
    const { kind, record } = await this.store.read(account);
    if (kind === 'damaged') {
      throw new UnalikeError(
        'store-failure',
        `A record in ${this.store.table.place} is damaged, or under a key that this instance lacks. ` +
          'Enrolling the account again replaces it.',
      );
    }
    if (kind === 'absent') onNoTrace?.();
    if (!record?.set) openRow(this.store.keyring, this.blank.account, this.blank.sealed);
    return record?.set;
  }

  /** Ends with `signal` or with closing. `late` says how far the work had come when time ran out. */
  private async until<T>(
    signal: AbortSignal | undefined,
    late: () => string,
    work: (signal: AbortSignal) => Promise<T>,
  ) {
    try {
      return await withDeadline(LONGEST_CALL_MS, [this.closing.signal, signal], (joined) =>
        unlessAborted(work(joined), joined),
      );
    } catch (error) {
      if (hasCode(error, 'unavailable', 'aborted')) {
        const why = signal?.aborted ? '' : ` ${error.message}`;
        throw new UnalikeError('unavailable', late() + why, {
          cause: error,
          stillHashing: late() === LATE.queued && this.maker.isHashing,
        });
      }
      throw error;
    }
  }

  /** Writes in the order of the calls. The directory is told outside the lock, so that its outage delays no write. */
  private async change(
    account: AccountKey,
    signal: AbortSignal | undefined,
    late: readonly [writing: string, telling: string],
    write: () => Promise<void>,
  ): Promise<void> {
    if (this.changes >= MAX_CHANGES) {
      throw new UnalikeError('rate-limited', `${MAX_CHANGES} enrolments and removals are under way. Try again later.`);
    }
    let written = false;
    await this.until(
      signal,
      () => late[written ? 1 : 0],
      async (joined) => {
        this.changes += 1;
        try {
          await this.locks.run(account, write);
          written = true;
          await this.listings.settle(account, joined).catch((error: unknown) => this.refused(account, error));
        } finally {
          this.changes -= 1;
        }
      },
    );
  }

  /** `rate-limited` means that nothing happened. So the set is taken back, or else the failure is another. */
  private async refused(account: AccountKey, error: unknown): Promise<never> {
    if (isOverQuota(error)) await this.holdings.write(account, ({ record }) => record?.set && !record.told && NO_SET);
    else if (hasCode(error, 'rate-limited')) throw new UnalikeError('unavailable', error.message);
    throw error;
  }

  private async put(account: AccountKey, password: string, { before, owner, isUser }: Enrolment): Promise<void> {
    const { maker } = this;
    const { set: enrolled } = (await this.store.read(account)).record ?? {};
    const fill = (partial: PasswordSet, draft: Draft) =>
      void maker.fill(partial, draft, (whole) => this.holdings.complete(account, partial, whole));
    const make = async (lane: 'login' | 'new-set', real: Hashed, earlier: PasswordSet | undefined) => {
      const draft = maker.draft(account, real, earlier);
      const isStaged = maker.isBusy;
      if (isStaged && enrolled && isSetOf(enrolled, real, maker.recipe)) return fill(enrolled, draft);
      const set = await (isStaged ? draft.firstRank(lane) : draft.whole('new-set'));
      await this.holdings.write(account, () => ({ set, owner }));
      if (isStaged) fill(set, draft);
    };
    if (!enrolled) {
      return maker.inTurn('new-set', async () => {
        const real = await maker.hash(account, password, 'new-set');
        await make('new-set', real, await before?.(real, undefined));
      });
    }

    const real = await maker.hash(account, password, 'login');
    await before?.(real, enrolled);
    if (owner && isUser && isSetOf(enrolled, real, maker.recipe)) {
      await this.holdings.claim(account, enrolled, owner, (present) => !isSameOwner(present, owner));
    }
    if (isUpToDate(enrolled, real, maker.recipe)) return;
    if (isSetOf(enrolled, real, maker.recipe)) {
      if (maker.isFilling(enrolled) && maker.waitingToFill > 1) return;
      if (maker.isBusy) return make('login', real, enrolled);
    }
    await maker.inTurn('login', () => make('login', real, enrolled));
  }
}
