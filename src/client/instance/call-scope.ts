import { hasCode, UnalikeError } from '../../runtime/errors.js';
import { abortError, sharedController, withDeadline } from '../../runtime/waiting.js';

const LONGEST_TIMER_MS = 2 ** 31 - 1;
/** After its signal, a call has this long to end with a reason of its own. */
const LAST_WORD_MS = 50;

/** Gives each public call its deadline, ends it when the site closes, and lets only `UnalikeError` out. */
export class CallScope {
  private readonly stop = sharedController();

  constructor(private readonly timeoutMs: number) {}

  get closing(): AbortSignal {
    return this.stop.signal;
  }

  call<T>(caller: AbortSignal | undefined, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return this.bounded(this.timeoutMs, caller, work);
  }

  /** For a call that has an end of its own. */
  wait<T>(caller: AbortSignal | undefined, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return this.bounded(LONGEST_TIMER_MS, caller, work);
  }

  close(): void {
    this.stop.abort(new UnalikeError('closed', 'The site is closed.'));
  }

  private async bounded<T>(ms: number, caller: AbortSignal | undefined, work: (signal: AbortSignal) => Promise<T>) {
    if (caller != null && !(caller instanceof AbortSignal)) {
      throw new UnalikeError('invalid-argument', 'signal must be an AbortSignal.');
    }
    let timer: NodeJS.Timeout | undefined;
    try {
      return await withDeadline(ms, [this.stop.signal, caller], (signal) => {
        const cutOff = new Promise<never>((_, reject) => {
          signal.addEventListener('abort', () => {
            timer = setTimeout(() => reject(abortError(signal)), LAST_WORD_MS);
          });
        });
        return Promise.race([work(signal), cutOff]);
      });
    } catch (error) {
      // A caller that retries at once would otherwise keep the event loop from the work that it waits behind.
      if (hasCode(error, 'rate-limited')) await new Promise((resolve) => setTimeout(resolve, 1));
      if (error instanceof UnalikeError) throw error;
      throw new UnalikeError('unavailable', 'The call failed unexpectedly; see its cause.', { cause: error });
    } finally {
      clearTimeout(timer);
    }
  }
}
