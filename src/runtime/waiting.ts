import { setMaxListeners } from 'node:events';
import delay from 'delay';
import { abortError, lateError, UnalikeError } from './errors.js';

export { abortError };

/** A controller whose signal any number of waiters may share. */
export function sharedController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/** Settles as `work` does, or rejects as soon as the signal aborts. The work itself goes on. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(abortError(signal));
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Unlike node:timers/promises, `delay` uses the global timers, and so follows a test's or a simulator's clock. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return delay<void>(ms, { signal }).catch(() => Promise.reject(abortError(signal)));
}

/**
 * Runs `work` with a signal that aborts after `ms`, when a parent aborts, or when the work is over. Work that ends
 * promptly on that signal may give a better reason than "late".
 */
export async function withDeadline<T>(
  ms: number,
  parents: readonly (AbortSignal | undefined)[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = sharedController();
  const follow = (event: Event) => controller.abort(abortError(event.target as AbortSignal));
  for (const parent of parents) if (parent?.aborted) throw abortError(parent);
  for (const parent of parents) parent?.addEventListener('abort', follow, { once: true });
  const timer = setTimeout(() => controller.abort(lateError(ms)), ms);
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    for (const parent of parents) parent?.removeEventListener('abort', follow);
    controller.abort(OVER);
  }
}

const OVER = new UnalikeError('aborted', 'The call is over.');

/** Lets tasks wait for a condition that is checked again each time something may have changed it. */
export class Condition {
  private readonly waiters = new Set<() => void>();

  notify(): void {
    for (const waiter of [...this.waiters]) waiter();
  }

  async until<T>(read: () => T | undefined, signal: AbortSignal): Promise<T> {
    const now = read();
    if (now !== undefined) return now;
    let waiter = () => {};
    const met = new Promise<T>((resolve, reject) => {
      waiter = () => {
        try {
          const value = read();
          if (value !== undefined) resolve(value);
        } catch (error) {
          reject(error);
        }
      };
    });
    this.waiters.add(waiter);
    try {
      return await unlessAborted(met, signal);
    } finally {
      this.waiters.delete(waiter);
    }
  }
}

export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}
