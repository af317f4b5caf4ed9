import { withDeadline } from '../../runtime/waiting.js';
import type { PasswordSets } from '../passwords/password-sets.js';
import { AccountLocks } from '../store/account-locks.js';
import type { Work } from './check-events.js';
import { CheckRunner } from './check-runner.js';
import { CheckSteps, type CheckStepsOptions } from './check-steps.js';
import { nameOf, type Person } from './person.js';
import { Rooms } from './rooms.js';
import type { UserState } from './user-state.js';

/** A call that starts a check stays this long for its code. */
const CODE_GRACE_MS = 300;

/** What all of a site's calls about users share: their order, their limits, and the runner that finishes them. */
export class CheckDesk {
  readonly sets: PasswordSets;
  readonly steps: CheckSteps;
  readonly runner: CheckRunner;
  readonly rooms: Rooms;
  private readonly locks = new AccountLocks();

  constructor(options: CheckStepsOptions) {
    this.sets = options.sets;
    this.steps = new CheckSteps(options);
    this.rooms = new Rooms(options.sets.store.table.checks);
    this.runner = new CheckRunner(options.sets.store, this.steps, options.closing, options.onFailure);
  }

  /** One instance's calls about a user take effect in the order in which they were made, however long each hashes. */
  inTurn<T>(id: Buffer, work: () => Promise<T>): Promise<T> {
    return this.locks.run(id, work);
  }

  async perform(id: Buffer, work: readonly Work[]): Promise<void> {
    await this.steps.perform(id, work);
    if (work.some(({ kind }) => kind === 'advance')) this.runner.begin(id);
  }

  /** Resolves once the runner has done what it can for the row, or after a short while. */
  async asked(id: Buffer, signal: AbortSignal): Promise<void> {
    const isAsked = (grace: AbortSignal) =>
      this.runner.progress.until(() => !this.runner.isBusyWith(id) || undefined, grace);
    await withDeadline(CODE_GRACE_MS, [signal], isAsked).catch(() => {});
  }

  /**
   * Moves the row of `from`'s spelling into `to`'s row, and gives the result if there was one to move. The copy is stored
   * before the original goes, so a crash loses no flag.
   */
  async takeOver(from: Person, to: Person): Promise<UserState | undefined> {
    const taken = from.spelled.equals(to.id) ? undefined : (await this.steps.rows.readIfWhole(from.spelled))?.state;
    if (!taken) return undefined;
    const event = { kind: 'takeOver', user: to.user, taken, account: nameOf(from.account) } as const;
    const { state, work } = await this.steps.store(to.id, event);
    await this.steps.rows.update(from.spelled, () => ({ row: undefined }));
    if (work.some(({ kind }) => kind === 'advance')) this.runner.begin(to.id);
    return state;
  }

  /** Resolves once nothing runs any more, after `closing` has fired. */
  async ended(): Promise<void> {
    await Promise.all([this.runner.ended, this.locks.idle()]);
  }
}
