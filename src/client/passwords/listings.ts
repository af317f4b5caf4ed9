import { setTimeout as sleep } from 'node:timers/promises';
import type { AccountKey } from '../../protocol/account.js';
import { errorOfReason } from '../../protocol/refusals.js';
import { REQUEST_WINDOW_MS } from '../../protocol/request.js';
import { hasCode, UnalikeError } from '../../runtime/errors.js';
import { withDeadline } from '../../runtime/waiting.js';
import type { SiteLog } from '../instance/site-log.js';
import { AccountLocks } from '../store/account-locks.js';
import type { AccountRecord } from '../store/record.js';
import { isHeld, type Reading, type Store } from '../store/store.js';

/**
 * A request that timed out can still be ordered until it lapses, so a listing may take effect after the removal that
 * followed it. An account that changed sides is therefore told once more, after this long: by then every earlier request
 * has lapsed, even one from an instance whose clock is off.
 */
export const RETELL_AFTER_MS = 5 * REQUEST_WINDOW_MS;
const PASS_INTERVAL_MS = 2000;
const MAX_PASS_INTERVAL_MS = 10_000;
const POSTPONE_MS = 3_600_000;
const CALL_TIMEOUT_MS = 15_000;
const CALLS_AT_ONCE = 32;

export interface Directory {
  list(account: AccountKey, signal: AbortSignal): Promise<void>;
  unlist(account: AccountKey, signal: AbortSignal): Promise<void>;
}

const withoutFigures = (text: string) => text.replace(/\d+/g, '');

/** Whether the directory refused a listing because the site has all the entries that it may. */
export function isOverQuota(error: unknown): boolean {
  const { code, message } = errorOfReason('too-many-entries', 0);
  return hasCode(error, code) && withoutFigures(error.message) === withoutFigures(message);
}

/** The record that follows `before` when the account's set becomes this one, or goes. */
export function nextRecord(before: Reading, { set, owner }: Pick<AccountRecord, 'set' | 'owner'>): AccountRecord {
  if (before.record && Boolean(before.record.set) === Boolean(set)) return { ...before.record, set, owner };
  // No removal can be on its way for an account that has no record.
  const isFirstListing = before.kind === 'absent' && set !== undefined;
  return { set, owner, told: false, retellAt: isFirstListing ? 0 : Date.now() + RETELL_AFTER_MS };
}

/**
 * Tells the directory of each account that comes or goes. The store is written first and says what the directory has not
 * acknowledged, so any instance can finish what a crash or an outage interrupted.
 */
export class Listings {
  private readonly locks = new AccountLocks();
  private readonly reconciling: Promise<void>;

  constructor(
    private readonly store: Store,
    private readonly directory: Directory,
    private readonly closing: AbortSignal,
    private readonly log?: SiteLog,
  ) {
    this.reconciling = this.reconcile();
  }

  /** Resolves once the directory has acknowledged what the store holds for the account. */
  settle(account: AccountKey, signal: AbortSignal): Promise<void> {
    return this.locks.run(account, () => this.send(account, signal, false));
  }

  /** Tells the directory what the store holds for the account, whatever it has acknowledged before. */
  tell(account: AccountKey): Promise<void> {
    return withDeadline(CALL_TIMEOUT_MS, [this.closing], (signal) =>
      this.locks.run(account, () => this.send(account, signal, true)),
    );
  }

  /** Resolves once nothing runs any more, after `closing` has fired. */
  async ended(): Promise<void> {
    await this.reconciling;
    await this.locks.idle();
  }

  private async send(account: AccountKey, signal: AbortSignal, always: boolean): Promise<void> {
    for (let lastSent: 'list' | 'unlist' | undefined; ; ) {
      signal.throwIfAborted();
      const reading = await this.store.read(account);
      if (reading.kind === 'damaged') {
        if (always) return this.directory.list(account, signal);
        throw new UnalikeError('store-failure', 'A record in the store is damaged.');
      }
      const { set, owner, told = true, retellAt = 0 } = reading.record ?? {};
      const request = isHeld(reading) ? 'list' : 'unlist';
      const isRetelling = retellAt !== 0 && retellAt <= Date.now();
      // If another instance changed the account while we sent, our request may have been ordered after its opposite one.
      const inDoubt = lastSent ? lastSent !== request : always;
      if (told && !isRetelling && !inDoubt) return;

      await this.directory[request](account, signal);
      lastSent = request;
      const next = { set, owner, told: true, retellAt: isRetelling ? 0 : retellAt };
      // A removed account keeps its record only until it has been told again.
      if (await this.store.replace(reading, set || next.retellAt ? next : undefined)) return;
    }
  }

  private async reconcile(): Promise<void> {
    // The first pause lets the caller finish starting the directory's client.
    for (let pause = 0; ; ) {
      await sleep(pause, undefined, { signal: this.closing, ref: false }).catch(() => {});
      if (this.closing.aborted) return;
      const failure = await this.pass().catch((error: unknown) => error);
      if (failure && !this.closing.aborted) {
        const cause = failure instanceof Error ? failure.message : 'unknown';
        this.log?.warn(`Some accounts still wait to be listed or unlisted: ${cause}`);
      }
      pause = failure ? Math.min(pause + PASS_INTERVAL_MS, MAX_PASS_INTERVAL_MS) : PASS_INTERVAL_MS;
    }
  }

  /** Settles each account that is due, and gives the last failure. */
  private async pass(): Promise<unknown> {
    let failure: unknown;
    let after: AccountKey | undefined;
    do {
      const due: AccountKey[] = await this.store.due(after, CALLS_AT_ONCE, Date.now());
      const idle = due.filter((account) => !this.locks.held(account));
      const results = await Promise.allSettled(idle.map((account) => this.retry(account)));
      const failures = results.flatMap((result) => (result.status === 'rejected' ? [result.reason] : []));
      failure = failures.at(-1) ?? failure;
      // When a whole page fails, the directory is down, and the rest can wait.
      after = failures.length === CALLS_AT_ONCE ? undefined : due.at(-1);
    } while (after && !this.closing.aborted);
    return failure;
  }

  private async retry(account: AccountKey): Promise<void> {
    try {
      await withDeadline(CALL_TIMEOUT_MS, [this.closing], (signal) => this.settle(account, signal));
    } catch (error) {
      if (!hasCode(error, 'consent-pending', 'store-failure')) throw error;
      // An onion entry needs a consent, and a damaged record a login. Neither may hold up the accounts behind it.
      await this.store.postpone(account, Date.now() + POSTPONE_MS);
      if (error.code === 'store-failure') throw error;
    }
  }
}
