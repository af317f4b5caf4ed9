import { hex } from '../../crypto/bytes.js';
import type { AccountKey } from '../../protocol/account.js';
import type { Roster } from '../../protocol/roster.js';
import { UnalikeError } from '../../runtime/errors.js';
import type { SimilarPasswords } from '../api.js';
import type { PasswordSet } from '../store/record.js';
import { type Recipe, realCluster } from './clusters.js';
import type { PasswordsConfig } from './config.js';
import { type SlowHash, slowHash } from './digest.js';
import { HashQueue, hashQueue, type Lane } from './hash-queue.js';
import { normalizePassword } from './normalize.js';
import { type Hashed, makeSet } from './password-set.js';
import { rulesOf } from './rules.js';
import { siteNames } from './site-names.js';

/** Of new sets, and again of sets that wait to be filled in. Each holds a password in memory. */
export const MAX_WAITING_SETS = 1024;
/** When the waiting sets would take longer than this to make whole, only their first ranks are made at first. */
const BUSY_MS = 2000;

/**
 * Sets are made a few at a time and to the end, so that under load they finish one after another. The one more keeps
 * the hashing busy while another is being stored.
 */
const setQueue = new HashQueue(hashQueue.slots + 1);
/** Only one of those places goes to filling, so that a new set never waits for that. */
const fillings = new HashQueue(1);

export interface SetMakerOptions {
  readonly passwords: PasswordsConfig;
  readonly siteName: string;
  readonly roster: () => Roster;
  readonly similar?: SimilarPasswords;
}

/** One password's set, in two stages that share their hashes. */
export interface Draft {
  /** The password and its honey. */
  firstRank(lane: Lane, signal?: AbortSignal): Promise<PasswordSet>;
  whole(lane: Lane): Promise<PasswordSet>;
  /** The hashes of the password and its edits, in rank order. */
  cluster(lane: Lane): Promise<SlowHash[]>;
}

/** Does a site's hashing, and decides whose goes first. It stores nothing. */
export class SetMaker {
  /** New sets that wait or are being made. */
  waiting = 0;
  private readonly unfilled = new Map<string, Promise<void>>();
  private made?: { readonly roster: Roster; readonly recipe: Recipe };

  constructor(
    private readonly options: SetMakerOptions,
    private readonly closing: AbortSignal,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  get recipe(): Recipe {
    const { siteName, passwords, similar } = this.options;
    const roster = this.options.roster();
    if (this.made?.roster !== roster) {
      const names = siteNames(roster, siteName, passwords.names);
      this.made = { roster, recipe: { ...passwords, rules: rulesOf(roster.policy), names, similar } };
    }
    return this.made.recipe;
  }

  get isBusy(): boolean {
    const { honey, clusterSize } = this.options.passwords;
    const sets = this.waiting + this.unfilled.size;
    return this.waiting > 1 && hashQueue.timeFor(sets * (honey + 1) * clusterSize) > BUSY_MS;
  }

  get isHashing(): boolean {
    return this.waiting > 0 || hashQueue.isBusy;
  }

  get waitingToFill(): number {
    return this.unfilled.size;
  }

  async hash(account: AccountKey, typed: string, lane: Lane, signal = this.closing): Promise<Hashed> {
    const password = normalizePassword(typed);
    return { password, ...(await slowHash(this.options.roster().policy, account, password, lane, signal)) };
  }

  draft(account: AccountKey, real: Hashed, earlier: PasswordSet | undefined): Draft {
    const { recipe } = this;
    const hashes = new Map<string, SlowHash>([[real.password, real]]);
    let nonce = earlier?.nonce;
    const hashOf = async (password: string, lane: Lane, signal?: AbortSignal) => {
      const hashed = hashes.get(password) ?? (await this.hash(account, password, lane, signal));
      hashes.set(password, hashed);
      return hashed;
    };
    const make = async (ranks: number, lane: Lane, signal?: AbortSignal) => {
      const set = await makeSet(real, recipe, ranks, nonce, (password) => hashOf(password, lane, signal));
      nonce = set.nonce;
      return set;
    };
    return {
      firstRank: (lane, signal) => make(1, lane, signal),
      whole: (lane) => make(recipe.clusterSize, lane),
      cluster: (lane) => Promise.all(realCluster(real.password, recipe).map((password) => hashOf(password, lane))),
    };
  }

  /** Once it is taken, the work is done however long it waits, unless the site closes. */
  async inTurn(lane: Lane, work: () => Promise<void>): Promise<void> {
    if (this.waiting >= MAX_WAITING_SETS) {
      const advice = 'Enroll this one at its next login.';
      throw new UnalikeError('rate-limited', `${MAX_WAITING_SETS} new passwords wait to be hashed. ${advice}`);
    }
    this.waiting += 1;
    await setQueue.run(lane, 0, work, this.closing).finally(() => (this.waiting -= 1));
  }

  /** Makes the whole set that is to replace `partial`, once no new set waits. Never rejects. */
  fill(partial: PasswordSet, draft: Draft, save: (whole: PasswordSet) => Promise<void>): Promise<void> {
    return this.inBackground(hex(partial.fingerprint), async () => save(await draft.whole('filling')));
  }

  /** Likewise for other hashing, unless work of that name already waits. */
  afterwards(name: string, work: () => Promise<void>): Promise<void> {
    return this.unfilled.get(name) ?? this.inBackground(name, work);
  }

  private inBackground(name: string, work: () => Promise<void>): Promise<void> {
    // Past the limit, the next login makes up for it.
    if (this.unfilled.size >= MAX_WAITING_SETS) return Promise.resolve();
    const filled: Promise<void> = fillings
      .run('filling', 0, () => setQueue.run('filling', 0, work, this.closing), this.closing)
      .catch(this.onFailure)
      .finally(() => this.unfilled.get(name) === filled && this.unfilled.delete(name));
    this.unfilled.set(name, filled);
    return filled;
  }

  isFilling(partial: PasswordSet): boolean {
    return this.unfilled.has(hex(partial.fingerprint));
  }

  /** Resolves once nothing runs any more, after `closing` has fired. */
  async ended(): Promise<void> {
    await Promise.all(this.unfilled.values());
  }
}
