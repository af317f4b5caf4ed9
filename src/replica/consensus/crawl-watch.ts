import type { Settings } from './settings.js';

/** How long requests may be late, in all, before the primary is suspected. */
const LATENESS_LIMIT_MS = 2000;
/** The share of the time for which a primary may be late without ever reaching that limit. */
const FORGIVEN = 0.02;
const TIGHTEN_MS = 600_000;

/**
 * Notices a primary that meets every timeout, but only just. A timeout must allow for the worst case, so a primary
 * could otherwise keep the service that slow for ever (Clement and others, "Making Byzantine Fault Tolerant Systems
 * Tolerate Byzantine Faults", NSDI 2009).
 *
 * What is late is learnt by trying another primary, since any time that a backup could measure is one that the primary
 * can stretch. The allowance doubles with each slow view, and halves every ten minutes.
 */
export class CrawlWatch {
  /** In units of `promptMs`, which follows the distance. */
  private allowance = 1;
  private latenessMs = 0;
  private untilTighterMs = TIGHTEN_MS;

  constructor(private readonly settings: Settings) {}

  get isCrawling(): boolean {
    return this.latenessMs >= LATENESS_LIMIT_MS;
  }

  /** `longestWait` is that of the forwarded requests for which the primary is to blame. */
  tick(longestWait: number | undefined): void {
    const { tickMs, promptMs } = this.settings;
    const late = longestWait !== undefined && longestWait >= this.allowance * promptMs;
    // The cap ends a suspicion that no peer shares within half a minute.
    this.latenessMs = Math.min(
      Math.max(this.latenessMs + (late ? 1 : -FORGIVEN) * tickMs, 0),
      1.25 * LATENESS_LIMIT_MS,
    );
    this.untilTighterMs -= tickMs;
    if (this.untilTighterMs <= 0) this.allow(Math.max(1, this.allowance / 2));
  }

  viewEnded(): void {
    const { maxTimeoutMs, promptMs } = this.settings;
    if (this.latenessMs >= LATENESS_LIMIT_MS / 2) this.allow(Math.min(2 * this.allowance, maxTimeoutMs / promptMs));
    this.latenessMs = 0;
  }

  private allow(allowance: number): void {
    this.allowance = allowance;
    this.untilTighterMs = TIGHTEN_MS;
  }
}
