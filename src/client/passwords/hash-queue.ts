import { availableParallelism } from 'node:os';
import { UnalikeError } from '../../runtime/errors.js';

/** For all slow hashes of the process together. One hash that needs more runs alone. */
export const HASH_MEMORY_KIB = 256 * 1024;
/** For each lane. */
export const MAX_WAITING_HASHES = 4096;
const THREADS_LEFT_FOR_IO = 2;

/** In order of precedence: a check's digest, a known user's or a sign-up's, a new set, and the rest of a set. */
const LANES = ['check', 'login', 'new-set', 'filling'] as const;
export type Lane = (typeof LANES)[number];

interface Waiting {
  readonly memoryKib: number;
  start(): void;
}

/** Admits slow hashes to libuv's thread pool, which they share with the store, files and name look-ups. */
export class HashQueue {
  private readonly lanes: Record<Lane, Set<Waiting>> = {
    check: new Set(),
    login: new Set(),
    'new-set': new Set(),
    filling: new Set(),
  };
  private running = 0;
  private memoryKib = 0;
  private usualMs = 0;

  constructor(readonly slots: number) {}

  get isBusy(): boolean {
    return this.running > 0;
  }

  /** About how many milliseconds that many more would take. */
  timeFor(count: number): number {
    return (count * this.usualMs) / this.slots;
  }

  /** The signal withdraws a hash that has not started, and the promise then rejects with the signal's reason. */
  async run<T>(lane: Lane, memoryKib: number, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    signal?.throwIfAborted();
    const queue = this.lanes[lane];
    if (queue.size >= MAX_WAITING_HASHES) {
      throw new UnalikeError('rate-limited', `${MAX_WAITING_HASHES} passwords wait to be hashed. Try again later.`);
    }
    await new Promise<void>((resolve, reject) => {
      const withdraw = () => {
        queue.delete(waiting);
        reject(signal?.reason);
      };
      const start = () => {
        signal?.removeEventListener('abort', withdraw);
        resolve();
      };
      const waiting = { memoryKib, start };
      signal?.addEventListener('abort', withdraw, { once: true });
      queue.add(waiting);
      this.admit();
    });
    const started = performance.now();
    try {
      return await work();
    } finally {
      const tookMs = performance.now() - started;
      this.usualMs = this.usualMs ? this.usualMs + (tookMs - this.usualMs) / 8 : tookMs;
      this.running -= 1;
      this.memoryKib -= memoryKib;
      this.admit();
    }
  }

  private admit(): void {
    while (this.running < this.slots) {
      const lane = LANES.find((name) => this.lanes[name].size > 0);
      const [next] = lane ? this.lanes[lane] : [];
      if (!lane || !next || (this.running > 0 && this.memoryKib + next.memoryKib > HASH_MEMORY_KIB)) return;
      this.lanes[lane].delete(next);
      this.running += 1;
      this.memoryKib += next.memoryKib;
      next.start();
    }
  }
}

const threads = Number(process.env.UV_THREADPOOL_SIZE) || 4;

/** One for the process, however many sites it opens. */
export const hashQueue = new HashQueue(Math.max(1, Math.min(availableParallelism(), threads - THREADS_LEFT_FOR_IO)));
