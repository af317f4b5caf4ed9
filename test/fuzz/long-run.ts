/** Fuzzes a range of seeds: npm run fuzz -- --from SEED --count N */
import { parseArgs } from 'node:util';
import { DECODERS } from './decoders.js';
import { assertSound, fuzzLive } from './live.js';
import { liveRig } from './live-rig.js';

const USAGE = 'Usage: npm run fuzz -- [--from SEED] [--count N] [--decoders-only]';
const PROGRESS_MS = 5000;

function readOptions() {
  try {
    const whole = (fallback: string) => ({ type: 'string', default: fallback }) as const;
    const { values } = parseArgs({
      options: { from: whole('0'), count: whole('200'), 'decoders-only': { type: 'boolean' } },
    });
    if (!/^\d{1,15} [1-9]\d{0,14}$/.test(`${values.from} ${values.count}`))
      throw new Error('Give whole numbers, and a count from 1 up.');
    return { from: Number(values.from), count: Number(values.count), live: !values['decoders-only'] };
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}

const { from, count, live } = readOptions();
const reached = new Map<string, number>();
const note = (what: string) => void reached.set(what, (reached.get(what) ?? 0) + 1);
const rig = live ? await liveRig() : undefined;
let [seed, shownAt] = [from, performance.now()];

// The sites run in this process, so an error that would have ended one of them arrives here.
async function fail(error: unknown) {
  console.error(`Seed ${seed} failed.`, error);
  console.error(`Replay it: npm run fuzz -- --from ${seed} --count 1, or start earlier if it needs what came before.`);
  if (rig) await assertSound(rig).catch((fault) => console.error(fault.message));
  await rig?.close();
  process.exit(1);
}
process.once('uncaughtException', fail);

try {
  for (; seed < from + count; seed++) {
    for (const fuzz of Object.values(DECODERS)) fuzz(seed, note);
    if (rig) await fuzzLive(rig, seed, note);
    if (performance.now() - shownAt < PROGRESS_MS) continue;
    shownAt = performance.now();
    console.error(`${seed - from + 1} of ${count} seeds`);
  }
} catch (error) {
  await fail(error);
}
await rig?.close();
for (const what of [...reached.keys()].sort()) console.log(what.padEnd(50) + String(reached.get(what)).padStart(10));
console.log(`${count} seeds from ${from}, and no fault.`);
