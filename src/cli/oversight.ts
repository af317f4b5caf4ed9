import type { Command } from 'commander';
import { configured } from './options.js';

const commands = () => import('../operator/commands/oversight.js');

export function declareOversight(program: Command): void {
  configured(program, 'status', 'ask every replica; exit 1 unless all are healthy', 'member')
    .option('--json', 'print JSON')
    .action(async (options) => (await commands()).status(options));
  configured(program, 'doctor', 'check a set-up and say what to fix; exit 1 if anything needs it', 'member')
    .option('--mail <address>', "also send a real mail there, through a replica's relay")
    .action(async (options) => (await import('../operator/commands/doctor.js')).doctor(options));
  configured(program, 'audit', 'test whether sites answer "match" falsely; exit 1 if one does', 'replica')
    .option('--account <email>', 'audit the sites of this account (default: accounts drawn at random)')
    .action(async (options) => (await commands()).audit(options));
  const evidence = program.command('evidence').description('signed proof that a member misbehaved');
  configured(evidence, 'list', 'collect and verify the evidence that the replicas hold', 'replica')
    .option('--out <folder>', 'also write each piece as a file')
    .action(async (options) => (await commands()).listEvidence(options));
  evidence
    .command('verify <files...>')
    .description('verify evidence files, offline; exit 1 unless each proves what it says')
    .requiredOption('--consortium <file>', 'the consortium file')
    .action(async (files, options) => (await commands()).verifyEvidence(options, files));
}
