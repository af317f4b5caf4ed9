import { randomInt } from 'node:crypto';
import type { Verdict } from '../api.js';

/** Every consent is padded to this many queries, so a responder cannot tell whether up to two passwords were refused. */
export const PADDED_QUERIES = 3;
const MAX_PADDED_CONSENTS = 10_000;
/** About how long a person takes to think of another password. */
const GAP_MS = [4000, 25_000] as const;
/** After a refusal the person is expected back, and the budget is theirs first. */
const AFTER_REFUSAL_MS = 60_000;

export interface Padded {
  /** Queries spent and left, from whichever instance of the site. */
  usage(): Promise<{ spent: number; left: number }>;
  send(): Promise<void>;
}

/** Sends decoy queries in the background, at a human pace. */
export class Decoys {
  private readonly timers = new Map<string, NodeJS.Timeout>();
  private closed = false;

  constructor(private readonly onFailure: (error: unknown) => void) {}

  afterCheck(consent: string, verdict: Verdict, padded: Padded): void {
    this.hold(consent);
    if (this.closed || this.timers.size >= MAX_PADDED_CONSENTS) return;
    const next = async () => {
      this.timers.delete(consent);
      const { spent, left } = await padded.usage();
      // The last query of the budget is never a decoy's.
      if (spent >= PADDED_QUERIES || left <= 1) return;
      await padded.send();
      if (!this.timers.has(consent)) this.afterCheck(consent, 'fresh', padded);
    };
    const waitMs = randomInt(...GAP_MS) + (verdict === 'reused' ? AFTER_REFUSAL_MS : 0);
    this.timers.set(
      consent,
      setTimeout(() => next().catch(this.onFailure), waitMs),
    );
  }

  hold(consent: string): void {
    clearTimeout(this.timers.get(consent));
    this.timers.delete(consent);
  }

  close(): void {
    this.closed = true;
    for (const timer of this.timers.values()) clearTimeout(timer);
  }
}
