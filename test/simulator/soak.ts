/** Runs a range of seeds: npm run soak -- --from SEED --count N */
import { Command, InvalidArgumentError } from 'commander';
import { Violation } from './checks/violation.js';
import { replayCommand, runSeed } from './seed.js';

const PROGRESS_MS = 5000;

function atLeast(least: number) {
  return (text: string) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} up, of at most 15 digits.`);
  };
}

const { from, count, trace, keepGoing } = new Command('npm run soak --')
  .description('Runs the consensus and the directory under simulated faults, one run for each seed.')
  .option('--from <seed>', 'the first seed', atLeast(0), 0)
  .option('--count <n>', 'how many seeds', atLeast(1), 1000)
  .option('--trace', 'print every message, fault and execution')
  .option('--keep-going', 'go on after a failure')
  .parse()
  .opts();

const reached = new Map<string, { seeds: number; times: number }>();
const totals = { seeds: 0, failures: 0, requests: 0, batches: 0, messages: 0, simulatedMs: 0 };
const began = process.cpuUsage();
let shownAt = performance.now();

for (let seed = from; seed < from + count && (keepGoing || totals.failures === 0); seed++) {
  totals.seeds++;
  try {
    const world = runSeed(seed, trace ? console.log : undefined);
    for (const [what, times] of world.reached) {
      const before = reached.get(what) ?? { seeds: 0, times: 0 };
      reached.set(what, { seeds: before.seeds + 1, times: before.times + times });
    }
    totals.requests += world.history.runs.length;
    totals.batches += world.history.top;
    totals.messages += world.network.sent;
    totals.simulatedMs += world.timeline.now;
  } catch (error) {
    totals.failures++;
    console.log(`Seed ${seed} failed. ${error instanceof Violation ? error.message : error.stack}`);
    console.log(`Replay it: ${replayCommand(seed)}`);
  }
  if (performance.now() - shownAt < PROGRESS_MS) continue;
  shownAt = performance.now();
  console.error(`${totals.seeds} of ${count} seeds, ${totals.failures} failed`);
}

const figure = (value: number) => Math.round(value).toLocaleString('en-US');
const row = (...cells: string[]) => console.log(cells[0].padEnd(58) + cells[1].padStart(9) + cells[2].padStart(12));
if (reached.size > 0) row('Reached', 'seeds', 'times');
for (const what of [...reached.keys()].sort())
  row(what, figure(reached.get(what).seeds), figure(reached.get(what).times));
const { user, system } = process.cpuUsage(began);
console.log(
  `${figure(totals.seeds)} seeds from ${from}, ${totals.failures} failed: ${figure(totals.requests)} requests in`,
  `${figure(totals.batches)} batches, ${figure(totals.messages)} messages, ${figure(totals.simulatedMs / 1000)}`,
  `simulated seconds. ${figure((user + system) / 1000 / totals.seeds)} ms of CPU a seed.`,
);
process.exitCode = totals.failures > 0 ? 1 : 0;
