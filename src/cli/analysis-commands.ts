import { type Command, InvalidArgumentError } from 'commander';
import { lazily } from './lazy-action.js';

const MAX_GOAL_SECONDS = 3600;
const MAX_HONEY = 127;
const MAX_USER_SITES = 10_000;

function whole(min: number, max: number) {
  return (text: string): number => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
  };
}

function positive(max: number) {
  return (text: string): number => {
    if (/^[\d.]+(e[+-]?\d+)?$/i.test(text) && Number(text) > 0 && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`It must be a number above 0 and at most ${max}, such as 12.5.`);
  };
}

function withOutputs(command: Command): Command {
  return command.option('--json', 'print JSON').option('--svg <file>', 'also write a chart');
}

export function declareAnalysis(program: Command): void {
  withOutputs(
    program
      .command('plan')
      .description('choose the set size and responders for a time goal; exit 1 where nothing fits')
      .requiredOption('--seconds <time>', 'the longest that a check should take', positive(MAX_GOAL_SECONDS))
      .requiredOption('--honey <count>', 'honey passwords for each account', whole(0, MAX_HONEY))
      .requiredOption('--sites <count>', 'other sites at which a user has an account', whole(1, MAX_USER_SITES))
      .requiredOption('--model <name-or-file>', 'paper-direct, paper-tor, or a file from calibrate'),
  ).action(lazily(() => import('./plan.js')));
}
