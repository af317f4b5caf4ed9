import { afterEach, beforeEach, vi } from 'vitest';

export const NOW = Date.UTC(2030, 0);

/** Each test of the file starts at `NOW`, and its time moves only by `pass`. */
export function freezeClock() {
  beforeEach(() => {
    vi.useFakeTimers({ now: NOW, toFake: ['setTimeout', 'clearTimeout', 'Date', 'performance'] });
  });
  afterEach(() => void vi.useRealTimers());
}

export const pass = (ms = 0) => vi.advanceTimersByTimeAsync(ms);
