import { hex } from '../../crypto/bytes.js';
import { hasCode } from '../../runtime/errors.js';
import { Condition, pause, withDeadline } from '../../runtime/waiting.js';
import type { Store } from '../store/store.js';
import { type CheckSteps, rowNote } from './check-steps.js';

const ROWS_AT_ONCE = 16;
const PASS_MS = 1000;
/** Lets the hints of all replicas about one change arrive together. */
const GAP_MS = 20;
const MAX_WOKEN = 4096;
/** A replica that hints falsely cannot make a check read its consent more often than this in a minute. */
const HINTS_A_MINUTE = 30;
/** At a start, the checks that would be due within this time are looked at, since their hints found no site. */
const START_HORIZON_MS = 3_600_000;
const START_ROWS = 256;
const UNREADABLE_RETRY_MS = 3_600_000;
/** While the store fails, one row is tried after each pause, and the pause doubles up to this. */
const LONGEST_PAUSE_MS = 16_000;

/** Runs the later checks that are due, or that something has woken. Each open instance of a site has one. */
export class CheckRunner {
  /** Notified whenever work on a row has ended. */
  readonly progress = new Condition();
  readonly ended: Promise<void>;
  private readonly running = new Map<string, Promise<void>>();
  private readonly woken = new Set<string>();
  private readonly hinted = new Set<string>();
  private readonly wakes = new Condition();
  private hints = { since: 0, byRow: new Map<string, number>() };
  private backOff: { readonly pauseMs: number; readonly until: number } | undefined;

  constructor(
    private readonly store: Store,
    private readonly steps: CheckSteps,
    private readonly closing: AbortSignal,
    private readonly onFailure: (error: unknown) => void,
  ) {
    this.ended = this.run();
  }

  /** A call has stored a check that is due, which also shows that the store works. */
  begin(row: Buffer): void {
    this.backOff = undefined;
    this.wake(row);
  }

  wake(row: Buffer): void {
    if (this.woken.size < MAX_WOKEN) this.woken.add(hex(row));
    this.wakes.notify();
  }

  /** A replica says that this consent has changed. It may be no later check's. */
  hint(consent: Buffer): void {
    if (this.hinted.size < MAX_WOKEN) this.hinted.add(hex(rowNote(consent)));
    this.wakes.notify();
  }

  isBusyWith(row: Buffer): boolean {
    return this.woken.has(hex(row)) || this.running.has(hex(row));
  }

  private async run(): Promise<void> {
    const missed = this.store.table.checks.due(Date.now() + START_HORIZON_MS, START_ROWS);
    await missed.then((rows) => rows.map((row) => this.wake(row)), this.onFailure);
    while (!this.closing.aborted) {
      const hasMore = !this.isPaused() && (await this.pass().catch((error: unknown) => this.failed(error)));
      const hasWork = () => (!this.isPaused() && (hasMore || this.woken.size + this.hinted.size > 0)) || undefined;
      await withDeadline(PASS_MS, [this.closing], (signal) => this.wakes.until(hasWork, signal)).catch(() => {});
      await pause(GAP_MS, this.closing).catch(() => {});
    }
    await Promise.all(this.running.values());
  }

  /** Says whether more rows are due than could start. */
  private async pass(): Promise<boolean> {
    await this.followHints();
    for (const name of this.woken) if (this.start(name, true)) this.woken.delete(name);
    if (this.running.size >= ROWS_AT_ONCE) return true;
    const due = await this.store.table.checks.due(Date.now(), 2 * ROWS_AT_ONCE);
    for (const row of due) this.start(hex(row), false);
    return due.length > ROWS_AT_ONCE;
  }

  private async followHints(): Promise<void> {
    if (Date.now() > this.hints.since + 60_000) this.hints = { since: Date.now(), byRow: new Map() };
    const notes = [...this.hinted];
    this.hinted.clear();
    for (const note of notes) {
      const row = await this.store.recall(Buffer.from(note, 'hex'));
      if (!row || this.woken.has(hex(row))) continue;
      const count = (this.hints.byRow.get(hex(row)) ?? 0) + 1;
      this.hints.byRow.set(hex(row), count);
      if (count <= HINTS_A_MINUTE) this.wake(row);
    }
  }

  private start(name: string, isEarly: boolean): boolean {
    const room = this.backOff ? 1 : ROWS_AT_ONCE;
    if (this.running.has(name) || this.running.size >= room || this.closing.aborted) return false;
    const work = this.work(Buffer.from(name, 'hex'), isEarly).catch((error: unknown) => this.failed(error));
    this.running.set(
      name,
      work.finally(() => {
        this.running.delete(name);
        this.progress.notify();
      }),
    );
    return true;
  }

  private async work(row: Buffer, isEarly: boolean): Promise<void> {
    const { rows } = this.steps;
    await rows.read(row).catch(async (error: unknown) => {
      if (!(await rows.postponeIfDamaged(row, Date.now() + UNREADABLE_RETRY_MS))) throw error;
      this.onFailure(error);
    });
    await this.steps.advance(row, isEarly);
    // Only a row that was due is sure to have been written.
    if (!isEarly) this.backOff = undefined;
  }

  private failed(error: unknown): void {
    this.onFailure(error);
    if (!hasCode(error, 'store-failure') || this.isPaused()) return;
    const pauseMs = Math.min(2 * (this.backOff?.pauseMs ?? PASS_MS / 2), LONGEST_PAUSE_MS);
    this.backOff = { pauseMs, until: performance.now() + pauseMs };
  }

  private isPaused(): boolean {
    return this.backOff !== undefined && performance.now() < this.backOff.until;
  }
}
