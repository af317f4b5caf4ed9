import { hex } from '../../crypto/bytes.js';
import { hasCode, UnalikeError } from '../../runtime/errors.js';
import { pause, withDeadline } from '../../runtime/waiting.js';
import type { ConsentStatus } from '../api.js';

/** Hints can be lost with a link, so the status is also read this often. */
const POLL_MS = 4000;
const FIRST_GAP_MS = 10;

/** Waits for consents to be decided. A replica's hint only says when to look; the read decides. */
export class ConsentWatch {
  private readonly waiters = new Map<string, Set<() => void>>();

  hint(consent: Buffer): void {
    for (const wake of this.waiters.get(hex(consent)) ?? []) wake();
  }

  async granted(
    consent: Buffer,
    confirmBy: number,
    read: () => Promise<ConsentStatus>,
    signal: AbortSignal,
  ): Promise<void> {
    const name = hex(consent);
    let hinted = new AbortController();
    const wake = () => hinted.abort();
    const waiters = this.waiters.get(name) ?? new Set();
    this.waiters.set(name, waiters.add(wake));
    try {
      for (let gapMs = FIRST_GAP_MS; ; ) {
        hinted = new AbortController();
        const status = await read().catch((error: unknown) => {
          if (!hasCode(error, 'unavailable', 'rate-limited') || Date.now() >= confirmBy) throw error;
        });
        if (status?.state === 'granted') return;
        if (status?.state === 'denied')
          throw new UnalikeError('consent-denied', 'The owner of the mailbox denied the consent.');
        if (status?.state === 'expired')
          throw new UnalikeError('consent-expired', 'The consent has expired. Ask for a new one.');
        await pause(gapMs, signal);
        const waitMs = Math.min(POLL_MS, Math.max(confirmBy - Date.now(), 200));
        await withDeadline(waitMs, [signal, hinted.signal], (either) => pause(waitMs, either)).catch(() => {});
        // False hints slow the reads down instead of speeding them up.
        if (hinted.signal.aborted) gapMs = Math.min(2 * gapMs, POLL_MS / 2);
      }
    } finally {
      waiters.delete(wake);
      if (waiters.size === 0) this.waiters.delete(name);
    }
  }
}
