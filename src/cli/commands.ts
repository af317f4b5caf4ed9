import type { Command } from 'commander';
import { declareAnalysis } from './analysis-commands.js';
import { lazily } from './lazy-action.js';
import { repeated, wholeNumber } from './option-values.js';

function configured(parent: Command, usage: string, description: string, whose: string): Command {
  return parent.command(usage).description(description).requiredOption('--config <file>', whose);
}

const REPLICA = "the replica's config file";
const SITE = "the site's config file";
const MEMBER = "a replica's or a site's config file";

function declareLocal(program: Command): void {
  program
    .command('demo')
    .description('run a whole check on a throw-away local cluster')
    .action(lazily(() => import('./demo.js')));
  program
    .command('cluster')
    .description('a local cluster, for development and tests')
    .command('up')
    .description('run a local cluster in the foreground; a later run resumes it')
    .requiredOption('--dir <folder>', 'where its keys, configs, data and mail are kept')
    .option('--replicas <count>', 'replicas in a new cluster (default: 4)', wholeNumber)
    .option('--sites <count>', 'sites in a new cluster (default: 3)', wholeNumber)
    .action(lazily(() => import('./cluster-up.js')));
}

function declareReplica(replica: Command): void {
  configured(replica, 'run', 'run one replica until SIGTERM', REPLICA).action(lazily(() => import('./replica-run.js')));
  configured(replica, 'backup', "copy a running replica's state to a file", REPLICA)
    .requiredOption('--out <file>', 'the file to write')
    .action(lazily(() => import('./replica-backup.js')));
  configured(replica, 'restore', "verify a backup, and make a stopped replica's data folder of it", REPLICA)
    .requiredOption('--from <file>', 'the backup')
    .action(lazily(() => import('./replica-restore.js')));
  replica
    .command('init')
    .description("make a replica's key, config and public card")
    .requiredOption('--dir <folder>', 'where to write them')
    .requiredOption('--name <name>', 'its name in the roster')
    .requiredOption('--address <host:port>', 'where peers and sites reach it')
    .option('--listen <host:port>', 'where it listens (default: all interfaces, at the port of --address)')
    .option('--metrics <host:port>', 'where it serves metrics', '127.0.0.1:7201')
    .option('--data <folder>', 'where it keeps its state, relative to --dir', 'data')
    .requiredOption('--pages-url <url>', 'the public URL of its consent pages')
    .option('--pages-listen <host:port>', 'where it serves those pages', '127.0.0.1:7101')
    .requiredOption('--mail-from <address>', 'the sender of its consent mails')
    .requiredOption('--smtp <host:port>', 'its mail relay')
    .option('--smtp-security <kind>', 'starttls, tls or none', 'starttls')
    .action(lazily(() => import('./replica-init.js')));
}

function declareSite(site: Command): void {
  site
    .command('init')
    .description("make a site's keys, config and public card")
    .requiredOption('--dir <folder>', 'where to write them')
    .requiredOption('--name <name>', 'its name in the roster')
    .option('--title <text>', 'what consent mails call it (default: its name)')
    .option('--sidecar <host:port>', 'where its sidecar listens', '127.0.0.1:7300')
    .action(lazily(() => import('./site-init.js')));
  configured(site, 'run', 'run a site as an HTTP sidecar, until SIGTERM', SITE).action(
    lazily(() => import('./site-run.js')),
  );
  configured(site, 'backup', 'write the store to one encrypted file; a Level store needs its site stopped', SITE)
    .requiredOption('--out <file>', 'the file to write')
    .action(lazily(() => import('./site-backup.js')));
  configured(site, 'restore', 'verify a backup, and fill an empty store from it', SITE)
    .requiredOption('--from <file>', 'the backup')
    .action(lazily(() => import('./site-restore.js')));
  configured(site, 'rekey', 'encrypt every record under store.key, so that store.old_keys can go', SITE).action(
    lazily(() => import('./site-rekey.js')),
  );
}

function declareConsortium(consortium: Command): void {
  consortium
    .command('create <cards...>')
    .description('join the cards into a consortium file, and print its fingerprint')
    .requiredOption('--name <text>', "the consortium's name")
    .requiredOption('--out <file>', 'the file to write')
    .option('--policy <file>', 'a TOML file with the policy values that differ from the defaults')
    .action(lazily(() => import('./consortium-create.js')));
  consortium
    .command('show <file>')
    .description('verify a consortium file, and print its members, policy and fingerprint')
    .action(lazily(() => import('./consortium-show.js')));
  configured(consortium, 'export', 'write the consortium file of the current epoch, from the live replicas', MEMBER)
    .requiredOption('--out <file>', 'the file to write; an older file of the same consortium is replaced')
    .action(lazily(() => import('./consortium-export.js')));
}

function declareProposal(proposal: Command): void {
  configured(proposal, 'create', 'draft the next roster from the live one; options may be combined', MEMBER)
    .requiredOption('--out <file>', 'the file to write')
    .option('--add-replica <card>', 'add a replica', repeated)
    .option('--remove-replica <name>', 'remove a replica', repeated)
    .option('--rotate-replica <card>', 'give a replica the key and address on this card', repeated)
    .option('--admit-site <card>', 'admit a site', repeated)
    .option('--expel-site <name>', 'expel a site', repeated)
    .option('--rotate-site <card>', 'give a site the key and title on this card', repeated)
    .option('--reinstate-site <name>', "end a site's suspension", repeated)
    .option('--policy <file>', 'a TOML file with the policy values to change')
    .action(lazily(() => import('./proposal-create.js')));
  configured(proposal, 'show <files...>', 'print what a proposal changes and who has signed it', MEMBER).action(
    lazily(() => import('./proposal-show.js')),
  );
  configured(proposal, 'sign <file>', 'show what a proposal changes, ask, and add your approval to the file', REPLICA)
    .option('--yes', 'do not ask')
    .action(lazily(() => import('./proposal-sign.js')));
  configured(proposal, 'submit <files...>', 'start the next epoch; the approvals of all copies count', REPLICA).action(
    lazily(() => import('./proposal-submit.js')),
  );
}

function declareOversight(program: Command): void {
  configured(program, 'status', 'ask every replica; exit 1 unless all are healthy', MEMBER)
    .option('--json', 'print JSON')
    .action(lazily(() => import('./status.js')));
  configured(program, 'doctor', 'check a set-up and say what to fix; exit 1 if anything needs it', MEMBER).action(
    lazily(() => import('./doctor.js')),
  );
  configured(program, 'audit', 'test whether sites answer "match" falsely; exit 1 if one does', REPLICA)
    .option('--account <email>', 'audit the sites of this account (default: accounts drawn at random)')
    .action(lazily(() => import('./audit.js')));
  const evidence = program.command('evidence').description('signed proof that a member misbehaved');
  configured(evidence, 'list', 'collect and verify the evidence that the replicas hold', REPLICA)
    .option('--out <folder>', 'also write each piece as a file')
    .action(lazily(() => import('./evidence-list.js')));
  evidence
    .command('verify <files...>')
    .description('verify evidence files, offline; exit 1 unless each proves what it says')
    .requiredOption('--consortium <file>', 'the consortium file')
    .action(lazily(() => import('./evidence-verify.js')));
}

export function declareCommands(program: Command): void {
  declareLocal(program);
  declareReplica(program.command('replica').description('set up, run, back up and restore a replica'));
  declareSite(program.command('site').description('set up a site, run its sidecar and look after its store'));
  configured(program, 'card', 'write a new card, to propose a new key, address or title', MEMBER)
    .requiredOption('--out <file>', 'the card to write')
    .option('--new-key <file>', 'make a new key in this file, and put that on the card')
    .option('--address <host:port>', "a replica's new address")
    .option('--title <text>', "a site's new title")
    .action(lazily(() => import('./card.js')));
  declareConsortium(program.command('consortium').description('create, read and export the consortium file'));
  declareProposal(program.command('proposal').description('change the replicas, the sites or the policy'));
  declareOversight(program);
  declareAnalysis(program);
}
