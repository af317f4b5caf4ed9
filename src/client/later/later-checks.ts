import { randomUUID } from 'node:crypto';
import { hex } from '../../crypto/bytes.js';
import { hash } from '../../crypto/hash.js';
import { UnalikeError } from '../../runtime/errors.js';
import { unlessAborted, withDeadline } from '../../runtime/waiting.js';
import type { LaterCheck, LaterOptions } from '../api.js';
import { checkPassword } from '../passwords/check-password.js';
import { type Hashed, isRealIn } from '../passwords/password-set.js';
import { checkLaterOptions } from '../requester/consent-options.js';
import type { PasswordSet } from '../store/record.js';
import { CheckRecords, ended, isOpen, type OpenCheck, type StoredCheck, spellingOf } from './check-records.js';
import { CheckRunner } from './check-runner.js';
import { CheckSteps, type CheckStepsOptions } from './check-steps.js';

/** Held and waiting checks, of all instances together. */
export const MAX_OPEN_CHECKS = 50_000;
const RECOUNT_MS = 10_000;
/** After it is stored, `checkLater` stays this long for the code, and this long for the rest of the set. */
const CODE_GRACE_MS = 300;
const FILL_GRACE_MS = 600;
/** While a person's page asks about a waiting check, its consent is read this often. */
const WATCHED_MS = 5000;

const tagOf = (id: string, { secret }: Hashed) => hash('later-tag', secret, id).readUInt16BE();

const current = (check: StoredCheck) =>
  isOpen(check) && Date.now() >= check.endsAt ? ended(check, { state: 'expired' }) : check;

function viewOf(stored: StoredCheck | undefined): LaterCheck {
  if (!stored) return { state: 'none' };
  const check = current(stored);
  if (isOpen(check)) return { state: check.state, ...check.shown };
  return { state: check.state, ...(check.verdict && { verdict: check.verdict }) };
}

/**
 * A new check replaces the earlier ones, unless it could be a stranger's and they are the owner's. Then one that asks by
 * mail waits beside them until it is confirmed. A held one is not kept: the owner's next login would release it.
 */
function withCheck(earlier: readonly StoredCheck[], check: OpenCheck): StoredCheck[] | undefined {
  const [first] = earlier;
  if (check.state === 'held') return first && first.proof !== 'none' ? undefined : [check];
  return check.proof === 'none' && first?.proof === 'site' ? [first, check] : [check];
}

/** Checks that finish after the sign-up has: the calls that a site makes about them. */
export class LaterChecks {
  readonly runner: CheckRunner;
  private readonly records: CheckRecords;
  private readonly steps: CheckSteps;
  private counted = { at: 0, open: 0 };
  private watched = { since: 0, rows: new Set<string>() };

  constructor(
    private readonly options: CheckStepsOptions,
    closing: AbortSignal,
  ) {
    const { store } = options.sets;
    this.records = new CheckRecords(store);
    this.steps = new CheckSteps(this.records, options);
    this.runner = new CheckRunner(store, this.records, this.steps, closing, options.onFailure);
  }

  async checkLater(email: string, password: string, given: LaterOptions | undefined, signal: AbortSignal) {
    const { sets } = this.options;
    const { address, account, row } = this.spelling(email);
    checkPassword(password);
    const options = checkLaterOptions(given);
    await this.makeRoom();
    const real = await sets.maker.hash(account, password, 'login', signal);
    const draft = sets.maker.draft(account, real, (await sets.store.read(account)).record?.set);
    const set = await draft.firstRank('login', signal);

    const [id, state] = [randomUUID(), options.address === 'verifying' ? 'held' : 'waiting'] as const;
    const check: OpenCheck = {
      id,
      state,
      proof: options.address === 'verified' ? 'site' : 'none',
      tag: tagOf(id, real),
      address,
      locale: options.locale,
      digest: real.digest,
      set,
      consents: 0,
      ...this.steps.lifetime(state),
    };
    if (!(await this.records.update(row, (earlier) => withCheck(earlier, check)))) return viewOf(undefined);
    const filled = sets.maker.fill(set, draft, async (whole) => {
      // In this order, one of the two finds the first rank wherever it is by now.
      await this.records.amend(row, id, (now) => now.set && { ...now, set: whole });
      await sets.complete(account, set, whole);
    });
    if (state === 'waiting') await this.start(row, check);

    const isAsked = (grace: AbortSignal) =>
      this.runner.progress.until(() => !this.runner.isBusyWith(row) || undefined, grace);
    await Promise.allSettled([
      withDeadline(CODE_GRACE_MS, [signal], isAsked),
      withDeadline(FILL_GRACE_MS, [signal], (grace) => unlessAborted(filled, grace)),
    ]);
    return viewOf((await this.records.read(row)).find((stored) => stored.id === id));
  }

  async addressVerified(email: string): Promise<void> {
    const { row } = this.spelling(email);
    const [held] = await this.records.read(row);
    if (held?.state !== 'held') return;
    const released = await this.records.amend(row, held.id, (check): OpenCheck | undefined =>
      current(check).state === 'held'
        ? { ...check, state: 'waiting', proof: 'site', ...this.steps.lifetime('waiting') }
        : undefined,
    );
    if (released) await this.start(row, released);
  }

  async lastCheck(email: string): Promise<LaterCheck> {
    const { row } = this.spelling(email);
    const [check] = await this.records.read(row);
    if (check && isOpen(check) && check.shown) this.watch(row);
    return viewOf(check);
  }

  /** Enrols, and erases the checks of any other password, so that none of them can be enrolled over it. */
  async enroll(email: string, password: string, signal: AbortSignal): Promise<void> {
    const { row } = this.spelling(email);
    await this.options.sets.enroll(email, password, signal, async (real, enrolled) => {
      let pending: PasswordSet | undefined;
      const isLike = (check: StoredCheck) => {
        const own = isOpen(check) ? check.set : undefined;
        const set = own ?? (check.proof === 'none' ? undefined : enrolled);
        return set ? isRealIn(set, real) : check.tag === tagOf(check.id, real);
      };
      await this.records.update(row, (checks) => {
        const kept = checks.filter(isLike);
        pending = kept.find(isOpen)?.set;
        return kept.length < checks.length ? kept : undefined;
      });
      return pending;
    });
  }

  async remove(email: string, signal: AbortSignal): Promise<void> {
    const { row } = this.spelling(email);
    await this.options.sets.remove(email, signal, async () => {
      let hadOpen = false;
      await this.records.update(row, (checks) => {
        hadOpen = checks.some(isOpen);
        return [];
      });
      return hadOpen;
    });
  }

  private spelling(email: string) {
    return spellingOf(this.options.roster().consortiumId, email);
  }

  private async start(row: Buffer, check: OpenCheck): Promise<void> {
    if (check.proof === 'site') await this.steps.enrol(row, check);
    this.runner.wake(row);
  }

  private watch(row: Buffer): void {
    if (Date.now() > this.watched.since + WATCHED_MS) this.watched = { since: Date.now(), rows: new Set() };
    if (this.watched.rows.has(hex(row))) return;
    this.watched.rows.add(hex(row));
    this.runner.wake(row);
  }

  /** Other instances' checks are seen only at a recount, so together they can pass the limit by a little. */
  private async makeRoom(): Promise<void> {
    if (Date.now() > this.counted.at + RECOUNT_MS) {
      this.counted = { at: Date.now(), open: await this.options.sets.store.table.checks.countOpen() };
    }
    if (this.counted.open >= MAX_OPEN_CHECKS) {
      throw new UnalikeError('rate-limited', `${MAX_OPEN_CHECKS} later checks are held or waiting. Try again later.`);
    }
    this.counted.open += 1;
  }
}
