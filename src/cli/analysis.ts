import type { Command } from 'commander';
import { list, positive, whole, wholeNumber } from './options.js';
import { stopSignal } from './stop-signal.js';

const MAX_GOAL_SECONDS = 3600;
const MAX_HONEY = 127;
const MAX_USER_SITES = 10_000;
const MAX_BITS = 128;
const MAX_LOGINS = 256;
const MAX_CLUSTER = 10_000;
const MAX_QUERIES = 1000;
const MAX_REPEATS = 50;
/** These three are as in protocol/policy.ts, which `--help` should not have to load. */
const MAX_RESPONDERS = 64;
const MAX_SET_SIZE = 128;
const STANDING_QUERIES = 24;

const commands = () => import('../operator/commands/analysis.js');

export function declareAnalysis(program: Command): void {
  program
    .command('plan')
    .description('choose the set size and responders for a time goal; exit 1 where nothing fits')
    .requiredOption('--seconds <time>', 'the longest that a check should take', positive(MAX_GOAL_SECONDS))
    .requiredOption('--honey <count>', 'honey passwords for each account', whole(0, MAX_HONEY))
    .requiredOption('--sites <count>', 'other sites at which a user has an account', whole(1, MAX_USER_SITES))
    .requiredOption('--model <name-or-file>', 'paper-direct, paper-tor, or a file from calibrate')
    .option('--json', 'print JSON')
    .option('--svg <file>', 'also write a chart')
    .action(async (options) => (await commands()).plan(options));
  program
    .command('risk')
    .description("the best chance that an attacker gets into any one of a user's accounts")
    .requiredOption('--bits <entropy>', 'the attacker knows each password to be one of 2^bits', positive(MAX_BITS))
    .requiredOption('--responders <count>', 'sites that hold the account', whole(1, MAX_RESPONDERS))
    .requiredOption('--logins <count>', 'failed logins that each site allows', whole(1, MAX_LOGINS))
    .requiredOption('--cluster <size>', 'words in a cluster: a password and its edits', whole(1, MAX_CLUSTER))
    .requiredOption('--honey <count>', 'honey passwords for each account', whole(0, MAX_HONEY))
    .requiredOption('--queries <count>', 'queries that the attacker gets consent for', whole(0, MAX_QUERIES))
    .option(
      '--standing-queries <count>',
      "a standing consent's budget, whose figure the text gives too; 0 for none",
      whole(0, MAX_QUERIES),
      STANDING_QUERIES,
    )
    .option('--json', 'print JSON')
    .option('--svg <file>', 'also write a chart')
    .action(async (options) => (await commands()).risk(options));
  program
    .command('calibrate')
    .description('time real checks on a throw-away local cluster, and write a model for plan')
    .requiredOption('--out <file>', 'the model file to write')
    .option('--set-sizes <list>', 'set sizes to time', list(whole(1, MAX_SET_SIZE)), [5, 20, 40, 80])
    .option('--responders <list>', 'responder counts to time', list(whole(1, MAX_RESPONDERS)), [1, 8, 16, 26])
    .option('--repeats <count>', 'checks for each pair', whole(1, MAX_REPEATS), 5)
    .option('--replicas <count>', 'replicas in the cluster (default: 4)', wholeNumber)
    .option('--policy <file>', 'a TOML policy file, for the cost of its password hash')
    .option('--json', 'print JSON')
    .option('--svg <file>', 'also write a chart')
    .action(async (options) => {
      const { calibrate } = await import('../../cluster/local/calibrate-command.js');
      await calibrate(options, stopSignal());
    });
}
