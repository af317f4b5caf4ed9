import { hex } from '../../crypto/bytes.js';
import { hasCode } from '../../runtime/errors.js';
import type { LaterCheck, LaterOptions, LeaveOptions, UserOptions } from '../api.js';
import { checkPassword } from '../passwords/check-password.js';
import { checkLaterOptions, checkLeaveOptions, checkUserOptions } from '../requester/consent-options.js';
import { belongingsOf } from './belongings.js';
import { CheckDesk } from './check-desk.js';
import type { Event } from './check-events.js';
import type { CheckStepsOptions } from './check-steps.js';
import { PasswordCalls } from './password-calls.js';
import { nameOf, type Person, personOf } from './person.js';
import { ownCheck } from './user-state.js';
import { viewOf } from './view.js';

/** While a person's page asks about a waiting check, its consent is read this often. */
const WATCHED_MS = 5000;

/** The calls that a site makes about its users. `next.ts` has the rule for what each of them does. */
export class LaterChecks {
  readonly desk: CheckDesk;
  private readonly passwords: PasswordCalls;
  private watched = { since: 0, rows: new Set<string>() };

  constructor(private readonly options: CheckStepsOptions) {
    this.desk = new CheckDesk(options);
    this.passwords = new PasswordCalls(this.desk);
  }

  checkLater(email: string, password: string, given: LaterOptions | undefined, signal: AbortSignal) {
    const person = this.person(email, given);
    return this.passwords.checkLater(person, checkPassword(password), checkLaterOptions(given), signal);
  }

  loggedIn(email: string, password: string, given: LaterOptions | undefined, signal: AbortSignal) {
    const person = this.person(email, given);
    const [typed, options] = [checkPassword(password), checkLaterOptions(given)];
    return this.options.sets.outlasting(signal, () => this.passwords.loggedIn(person, typed, options));
  }

  enroll(email: string, password: string, given: UserOptions | undefined, signal: AbortSignal): Promise<void> {
    return this.passwords.enroll(this.person(email, given), password, signal);
  }

  async isHoney(email: string, attempt: string, given: UserOptions | undefined, signal: AbortSignal): Promise<boolean> {
    const { id, user } = this.person(email, given);
    const { sets, onFailure } = this.options;
    const isHoney = await sets.isHoney(email, attempt, signal);
    // The caller must hear of a theft even when the store takes no writes.
    if (isHoney) await sets.store.events.add(id, { type: 'honey.used', user }).catch(onFailure);
    return isHoney;
  }

  async lastCheck(email: string, given: UserOptions | undefined): Promise<LaterCheck> {
    const { id } = this.person(email, given);
    const view = viewOf((await this.desk.steps.rows.read(id))?.state, Date.now());
    if (view.code) this.watch(id);
    return view;
  }

  async addressVerified(email: string, given: UserOptions | undefined): Promise<void> {
    await this.atAddress(this.person(email, given), { kind: 'addressVerified' });
  }

  async askNow(email: string, given: LaterOptions | undefined, signal: AbortSignal): Promise<LaterCheck> {
    const person = this.person(email, given);
    const { locale } = checkLaterOptions(given);
    await this.atAddress(person, { kind: 'askNow', locale });
    await this.desk.asked(person.id, signal);
    return this.lastCheck(email, given);
  }

  async cancelCheck(email: string, given: UserOptions | undefined): Promise<void> {
    const { id } = this.person(email, given);
    await this.desk.inTurn(id, () => this.desk.steps.apply(id, { kind: 'cancelCheck' }));
  }

  /** Waits for the store only. The directory is told in the background. */
  async addressChanged(oldEmail: string, newEmail: string, given: LeaveOptions | undefined): Promise<void> {
    const [from, to] = [this.person(oldEmail, given), this.person(newEmail, given)];
    const { desk } = this;
    await desk.inTurn(to.id, async () => {
      const { isOwn, hasSpelling } = await this.belongings(from, checkLeaveOptions(given));
      // The set goes first: once the row has moved, a repeated call could not tell that the set was this user's.
      if (!from.account.equals(to.account) || !from.id.equals(to.id))
        await desk.sets.holdings.release(from.account, isOwn);
      if (hasSpelling) await desk.takeOver(from, to);
      await desk.steps.apply(to.id, { kind: 'addressChanged', account: nameOf(to.account) });
    });
  }

  remove(email: string, given: LeaveOptions | undefined, signal: AbortSignal): Promise<void> {
    const person = this.person(email, given);
    const { desk } = this;
    const { id, account, spelled } = person;
    const options = checkLeaveOptions(given);
    return desk.sets.remove(email, signal, () =>
      desk.inTurn(id, async () => {
        const { isOwn, hasSpelling, leavesTrace, state } = await this.belongings(person, options);
        // The user may have a set under an address that the site changed without saying so.
        if (state?.account && state.account !== nameOf(account)) {
          await desk.steps.perform(id, [{ kind: 'unenrol', account: state.account }]);
        }
        await desk.steps.apply(id, { kind: 'remove', leavesTrace });
        if (hasSpelling && !spelled.equals(id)) await desk.steps.apply(spelled, { kind: 'remove', leavesTrace: false });
        // After the rows, since an event is written only with a row that is there.
        for (const owner of hasSpelling && !spelled.equals(id) ? [id, spelled] : [id])
          await desk.sets.store.events.forget(owner);
        return isOwn;
      }),
    );
  }

  private async belongings(person: Person, { address }: LeaveOptions) {
    const { steps, sets } = this.desk;
    const [own, spelled, { record }] = await Promise.all([
      steps.rows.readIfWhole(person.id),
      steps.rows.readIfWhole(person.spelled),
      sets.store.read(person.account),
    ]);
    return { state: own?.state, ...belongingsOf(person, own?.state, spelled !== undefined, record, address) };
  }

  /** An event that says something about one address, and so means nothing once the user's check is for another. */
  private async atAddress({ id, address }: Person, event: Event): Promise<void> {
    const { desk } = this;
    const work = await desk.inTurn(id, async () => {
      const state = (await desk.steps.rows.read(id))?.state;
      const check = state && ownCheck(state);
      if (check?.address !== address) return [];
      if (event.kind === 'askNow' && check.phase.name === 'offered') await desk.rooms.require('asked');
      return (await desk.steps.store(id, event)).work;
    });
    await desk.perform(id, work).catch((error: unknown) => {
      // Asking for more mails too often, or when the consent has just ended, changes nothing.
      if (!hasCode(error, 'rate-limited', 'consent-denied', 'consent-expired')) throw error;
    });
  }

  private person(email: string, given: UserOptions | undefined): Person {
    return personOf(
      this.options.roster().consortiumId,
      this.options.sets.store.ids,
      email,
      checkUserOptions(given).user,
    );
  }

  private watch(id: Buffer): void {
    if (Date.now() > this.watched.since + WATCHED_MS) this.watched = { since: Date.now(), rows: new Set() };
    if (this.watched.rows.has(hex(id))) return;
    this.watched.rows.add(hex(id));
    this.desk.runner.wake(id);
  }
}
