import { randomUUID } from 'node:crypto';
import { hash } from '../../crypto/hash.js';
import { type AccountKey, accountKey } from '../../protocol/account.js';
import { retryDelayMs } from '../../protocol/queries.js';
import type { Roster } from '../../protocol/roster.js';
import { hasCode, UnalikeError } from '../../runtime/errors.js';
import { pause, unlessAborted, withDeadline } from '../../runtime/waiting.js';
import type { PasswordSets } from '../passwords/password-sets.js';
import { Postponed } from '../requester/query-runner.js';
import type { Requester } from '../requester/requester.js';
import { type CheckEvent, type Event, REFUSALS, type Terms, type Work } from './check-events.js';
import type { ChecksConfig } from './config.js';
import { next, type Step } from './next.js';
import type { Turn } from './row-format.js';
import { Stalls } from './stalls.js';
import { UserRows } from './user-rows.js';
import { isUnderWay, type OpenCheck, type UserState } from './user-state.js';

const FIRST_POLL_MS = 2000;
const LAST_RETRY_MS = 60_000;
const LAST_REQUEST_MS = 3_600_000;
const LEASE_MARGIN_MS = 2000;
/** A check that keeps changing its phase then waits for the next pass. */
const PHASES_AT_ONCE = 4;
/** A withdrawal is kept in memory only. If it is lost, the link asks until it expires, and confirming it does nothing. */
const WITHDRAWAL_PAUSES_MS = [0, 5000, 30_000, 120_000];
/** A call waits this long for its withdrawal, so that the links have usually ended when it resolves. */
const WITHDRAWAL_GRACE_MS = 300;
const MAX_WITHDRAWALS = 1024;
const DAY_MS = 86_400_000;

export interface CheckStepsOptions {
  readonly sets: PasswordSets;
  readonly requester: Pick<
    Requester,
    'requestLater' | 'progress' | 'offerAgain' | 'resend' | 'withdraw' | 'checkDigest'
  >;
  readonly checks: ChecksConfig;
  readonly timeoutMs: number;
  /** Whether other instances may use the store. If not, work that another began died with its process. */
  readonly isShared: boolean;
  readonly closing: AbortSignal;
  roster(): Roster;
  onFailure(error: unknown): void;
}

/** The note that leads from a consent to its user's row. */
export const rowNote = (consent: Buffer) => hash('later-consent-note', consent);

const briefly = (work: Promise<void>) =>
  withDeadline(WITHDRAWAL_GRACE_MS, [], (grace) => unlessAborted(work, grace)).catch(() => {});

/**
 * Puts events through the rule, stores what comes of them, and then does the work. It owns the due times and leases,
 * so that any instance can go on where another stopped.
 */
export class CheckSteps {
  readonly rows: UserRows;
  readonly stalls: Stalls;
  private readonly worker = randomUUID();
  private withdrawals = 0;

  constructor(private readonly options: CheckStepsOptions) {
    this.rows = new UserRows(options.sets.store);
    this.stalls = new Stalls(this.rows);
  }

  terms(mayOffer = false): Terms {
    const { laterConfirmSeconds, confirmSeconds, grantSeconds, patienceSeconds } = this.options.roster().policy;
    const { offer, offerAgainDays, freshDays } = this.options.checks;
    return {
      now: Date.now(),
      heldMs: laterConfirmSeconds * 1000,
      waitingMs: (Math.max(laterConfirmSeconds, confirmSeconds) + 2 * grantSeconds) * 1000,
      grantMs: (patienceSeconds + grantSeconds) * 1000,
      mayOffer: mayOffer && offer,
      offerAgainMs: offerAgainDays * DAY_MS,
      freshMs: freshDays * DAY_MS,
    };
  }

  /** Stores what the event leads to, and leaves the work to `perform`. A check that enters a phase is due at once. */
  async store(id: Buffer, event: Event, mayOffer = false): Promise<Step> {
    const stored = await this.rows.update(
      id,
      (row) => {
        const step = next(row?.state, event, this.terms(mayOffer));
        const turns = { ...row?.turns };
        for (const work of step.work) if (work.kind === 'advance') turns[work.seed] = { dueAt: Date.now() };
        if (event.kind === 'postponed') turns[event.seed] = { dueAt: Date.now() + retryDelayMs(event.retryAt) };
        return { ...step, row: step.state && { state: step.state, turns } };
      },
      event.kind === 'remove',
    );
    this.stalls.note(id, stored.state);
    return stored;
  }

  /** Does all but `advance`, which is the runner's. */
  async perform(id: Buffer, all: readonly Work[]): Promise<void> {
    const { sets, requester } = this.options;
    for (const work of all) {
      if (work.kind === 'withdraw') await briefly(this.withdraw(work.handle));
      else if (work.kind === 'enrol') await this.enrol(id, work.check);
      else if (work.kind === 'resend') await requester.resend(work.handle);
      else if (work.kind === 'unenrol') {
        await sets.holdings.release(
          Buffer.from(work.account, 'base64') as AccountKey,
          ({ owner }) => owner?.equals(id) === true,
        );
      }
    }
  }

  async apply(id: Buffer, event: Event): Promise<UserState | undefined> {
    const { state, work } = await this.store(id, event);
    await this.perform(id, work);
    return state;
  }

  /** Takes a user's checks as far as they can go now. `isEarly`: there is reason to look before they are due. */
  async advance(id: Buffer, isEarly: boolean): Promise<void> {
    const results = await Promise.allSettled(
      (await this.apply(id, { kind: 'time' }))?.checks.filter(isUnderWay).map(async (first) => {
        let check: OpenCheck | undefined = first;
        for (let phases = 0; check && phases < PHASES_AT_ONCE; phases++) check = await this.move(id, check, isEarly);
      }) ?? [],
    );
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  /** Does the work of one phase, and gives the check if that led to another. */
  private async move(id: Buffer, check: OpenCheck, isEarly: boolean): Promise<OpenCheck | undefined> {
    const { seed, phase } = check;
    const claim = await this.claim(id, check, isEarly);
    if (!claim) return undefined;
    try {
      const event = await this.attempt(id, claim.check, claim.isDue).catch((error: unknown): CheckEvent => {
        if (error instanceof Postponed && 'handle' in phase) {
          return { kind: 'postponed', seed, handle: phase.handle, retryAt: error.retryAt };
        }
        const cause = REFUSALS.find((code) => hasCode(error, code));
        if (!cause || !('handle' in phase)) throw error;
        return { kind: 'refused', seed, handle: phase.handle, cause };
      });
      const after = (await this.apply(id, event))?.checks.find((each) => each.seed === seed);
      return after?.phase.name === phase.name ? undefined : after;
    } catch (error) {
      this.stalls.noteFailure(id, error);
      // Each refused request is ordered, and a limit such as the quiet after a denial can last a day.
      const isLimited = phase.name === 'requesting' && hasCode(error, 'rate-limited');
      const dueAt =
        Date.now() + this.pauseMs(check, isLimited ? LAST_REQUEST_MS : Math.min(this.pollMs(check), LAST_RETRY_MS));
      await this.reschedule(id, seed, (_, turn) => (this.isTaken(turn) ? undefined : { dueAt }));
      throw error;
    }
  }

  private async attempt(id: Buffer, check: OpenCheck & { isVerified: boolean }, isDue: boolean): Promise<CheckEvent> {
    const { requester, sets, timeoutMs, onFailure } = this.options;
    const { seed, phase, consents } = check;
    switch (phase.name) {
      case 'requesting': {
        const request = { ...check, secret: hash('later-consent', seed, consents) };
        const made = await requester.requestLater(request, (consent, until) => this.noteRow(id, consent, until));
        return { kind: 'requested', seed, consents, ...made };
      }
      case 'confirming': {
        const { handle } = phase;
        const { consent, state, by, standingReady, shown } = await requester.progress(handle);
        if (standingReady) await requester.resend(handle);
        // Replicas keep addresses in memory only, and the row may have had another id when it asked.
        else if (state === 'pending' && isDue && phase.shown) {
          await this.noteRow(id, consent, check.endsAt);
          // A sender that does not reply is down, and the replica that stands in for it may have restarted.
          if (Math.min(shown.mailed, shown.from.length) < shown.needed) requester.offerAgain(handle).catch(onFailure);
        }
        return { kind: 'read', seed, handle, state, isStanding: by === 'standing', shown };
      }
      case 'querying':
      case 'postponed': {
        // No audit is repeated after its patience. So once the person has been asked after all, the query is a new one.
        const querySeed = hash('later-query', seed, Number(phase.isStanding));
        const result = await requester.checkDigest(phase.handle, check.digest, querySeed);
        // An onion entry can be made only now, under the consent.
        await sets.listed(this.accountOf(check), timeoutMs).catch(onFailure);
        return { kind: 'answered', seed, result };
      }
      default:
        throw new UnalikeError('store-failure', 'A check that waits for a call was taken up as work.');
    }
  }

  /**
   * Of the instances that find a check due, the one that moves its time on does the work. A request or a query also
   * keeps the others off for as long as it may take. A consent can be read by any, at any time.
   */
  private async claim(id: Buffer, { seed, phase }: OpenCheck, isEarly: boolean) {
    let claim: { check: OpenCheck & { isVerified: boolean }; isDue: boolean } | undefined;
    await this.reschedule(id, seed, (check, turn, { user }) => {
      const isDue = Date.now() >= (turn?.dueAt ?? 0);
      const isVerified = check.proof === 'site' || (check.proof === 'mail' && user !== undefined);
      // No hint is about a member that is back, so a postponed check keeps to its time.
      const isTime = isDue || (isEarly && phase.name !== 'postponed');
      const isOurs = check.phase.name === phase.name && !this.isTaken(turn) && isTime;
      claim = isOurs ? { check: { ...check, isVerified }, isDue } : undefined;
      if (!claim) return undefined;
      if (phase.name === 'confirming') return isDue ? { dueAt: Date.now() + this.pollMs(check) } : undefined;
      return { worker: this.worker, dueAt: Date.now() + this.options.timeoutMs + LEASE_MARGIN_MS };
    });
    return claim;
  }

  private async reschedule(
    id: Buffer,
    seed: string,
    change: (check: OpenCheck, turn: Turn | undefined, state: UserState) => Turn | undefined,
  ): Promise<void> {
    await this.rows.update(id, (row) => {
      const check = row?.state.checks.find((each) => each.seed === seed);
      const turn = row && check && change(check, row.turns[seed], row.state);
      return { row: row && turn ? { ...row, turns: { ...row.turns, [seed]: turn } } : row };
    });
  }

  /** Makes the check's set the account's, and drops it from the check. The directory is told in the background. */
  private async enrol(id: Buffer, check: OpenCheck): Promise<void> {
    const { seed, set } = check;
    if (!set) return;
    const isWanted = async () => (await this.rows.read(id))?.state.checks.some((each) => each.seed === seed) === true;
    await this.options.sets.holdings.adopt(this.accountOf(check), { set, owner: id }, isWanted);
    // If the set was filled in meanwhile, this leads to enrolling it again.
    await this.apply(id, { kind: 'enrolled', seed, set });
  }

  private async noteRow(id: Buffer, consent: Buffer, until: number): Promise<void> {
    const { sets } = this.options;
    if (!(await sets.recall(rowNote(consent)))?.equals(id)) await sets.remember(rowNote(consent), id, until);
  }

  private async withdraw(handle: string): Promise<void> {
    const { requester, closing } = this.options;
    if (this.withdrawals >= MAX_WITHDRAWALS) return;
    this.withdrawals += 1;
    for (const pauseMs of WITHDRAWAL_PAUSES_MS) {
      const failure = await pause(pauseMs, closing)
        .then(() => requester.withdraw(handle))
        .catch((error: unknown) => error);
      if (!hasCode(failure, 'unavailable', 'rate-limited')) break;
    }
    this.withdrawals -= 1;
  }

  private isTaken(turn: Turn | undefined): boolean {
    return (
      this.options.isShared && turn?.worker !== undefined && turn.worker !== this.worker && Date.now() < turn.dueAt
    );
  }

  /** Replicas hint at a grant, but hints can be lost. So the consent is also read, often enough to catch any grant. */
  private pollMs(check: OpenCheck): number {
    return this.pauseMs(check, (this.options.roster().policy.grantSeconds * 1000) / 3);
  }

  /** It grows with the check's age. */
  private pauseMs({ since }: OpenCheck, longestMs: number): number {
    return Math.min(Math.max((Date.now() - since) / 4, FIRST_POLL_MS), longestMs);
  }

  private accountOf({ address }: OpenCheck): AccountKey {
    return accountKey(this.options.roster().consortiumId, address);
  }
}
