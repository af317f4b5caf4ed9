import type { Command } from 'commander';
import { wholeNumber } from './options.js';
import { stopSignal } from './stop-signal.js';

export function declareLocal(program: Command): void {
  program
    .command('demo')
    .description('run a whole check on a throw-away local cluster')
    .action(async () => {
      const { runDemo } = await import('../../cluster/local/demo-story.js');
      await runDemo((text) => process.stdout.write(text), stopSignal());
    });
  program
    .command('cluster')
    .description('a local cluster, for development and tests')
    .command('up')
    .description('run a local cluster in the foreground; a later run resumes it')
    .requiredOption('--dir <folder>', 'where its keys, configs, data and mail are kept')
    .option('--replicas <count>', 'replicas in a new cluster (default: 4)', wholeNumber)
    .option('--sites <count>', 'sites in a new cluster (default: 3)', wholeNumber)
    .option('--unlisted <count>', 'how many of them, the last ones, are unlisted (default: 0)', wholeNumber)
    .option('--policy <file>', "a TOML file with the values of a new cluster's policy")
    .option('--round-trip <ms>', 'put this distance between all parties, for this run (default: 0)', wholeNumber)
    .action(async (options) => {
      const { runInForeground } = await import('../../cluster/local/foreground.js');
      await runInForeground(options, stopSignal());
    });
}
