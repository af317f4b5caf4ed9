/**
 * Puts this process's clocks, timers and randomness under a seed. Import it before any shipped code, which keeps the
 * functions that it finds on loading.
 */
import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';
import timers from 'node:timers/promises';
import { Random } from '../world/random.js';
import { Timeline } from '../world/timeline.js';

const START = Date.UTC(2030, 0);
let timeline = new Timeline();
let random = new Random(0);

/** A timer stays with the timeline of its making, so none from an earlier run ever fires. */
class Timer {
  private readonly timeline = timeline;
  private turn = 0;

  constructor(
    private readonly action: () => void,
    private readonly ms = 0,
  ) {
    this.refresh();
  }

  refresh() {
    const turn = ++this.turn;
    this.timeline.after(Math.max(1, Math.ceil(this.ms)), () => turn === this.turn && this.action());
  }

  clear() {
    this.turn = Number.NaN;
  }

  unref() {
    return this;
  }
}

export const sleep = (ms: number) => new Promise<void>((resolve) => new Timer(resolve, ms));

function repeating(action: () => void, ms: number) {
  const timer = new Timer(() => {
    timer.refresh();
    action();
  }, ms);
  return timer;
}

Object.assign(globalThis, {
  setInterval: repeating,
  clearInterval: (timer) => timer?.clear(),
  setTimeout: (action, ms) => new Timer(action, ms),
  clearTimeout: (timer) => timer?.clear(),
});
Object.assign(timers, { setTimeout: sleep });
Object.assign(os, { availableParallelism: () => 2 });
Object.assign(crypto, {
  randomBytes: (length) => random.bytes(length),
  randomInt: (first, end) => (end === undefined ? random.between(0, first - 1) : random.between(first, end - 1)),
});
Math.random = () => random.fraction();
Date.now = () => START + timeline.now;
performance.now = () => timeline.now;
process.hrtime.bigint = () => BigInt(timeline.now * 1e6);
syncBuiltinESMExports();

/** Runs `script` in simulated time. Each timer fires only after all that the last one set off has come to rest. */
export async function simulate<T>(seed: number, script: (random: Random) => Promise<T>, hours = 1): Promise<T> {
  [timeline, random] = [new Timeline(), new Random(seed)];
  let over = false;
  const outcome = script(random);
  const end = () => {
    over = true;
  };
  outcome.then(end, end);
  for (await timers.setImmediate(); !over; await timers.setImmediate()) {
    if (!timeline.runNext(hours * 3_600_000))
      throw new Error(`The script did not end within ${hours} simulated hours.`);
  }
  return outcome;
}
