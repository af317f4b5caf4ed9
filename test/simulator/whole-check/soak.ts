/** Runs a range of seeds: npm run soak:checks -- --from SEED --count N */
import './runtime.js';
import { soak, soakCommand } from '../soaking.js';
import { runDays } from './days.js';
import { runSeed } from './seed.js';

const options = soakCommand('soak:checks', 'Runs whole checks under simulated faults, one run for each seed.', 100)
  .option('--days', 'run later checks over simulated days, through outages')
  .parse()
  .opts();

await soak(
  options,
  (seed) => `npm run soak:checks -- --from ${seed} --count 1 --trace${options.days ? ' --days' : ''}`,
  async (seed, print) => {
    const { reached, log } = await (options.days ? runDays : runSeed)(seed, { print });
    return { reached, totals: { operations: log.length - 1, 'simulated seconds': performance.now() / 1000 } };
  },
);
