import { type Command, Option } from 'commander';
import { configured, repeated } from './options.js';

const commands = () => import('../operator/commands/membership.js');

function declareConsortium(consortium: Command): void {
  consortium
    .command('create <cards...>')
    .description('join the cards into a consortium file, and print its fingerprint')
    .requiredOption('--name <text>', "the consortium's name")
    .requiredOption('--out <file>', 'the file to write')
    .option('--policy <file>', 'a TOML file with the policy values that differ from the defaults')
    .action(async (cards, options) => (await commands()).createConsortium(options, cards));
  consortium
    .command('show <file>')
    .description('verify a consortium file, and print its members, policy and fingerprint')
    .action(async (file) => (await commands()).showConsortium(file));
  configured(consortium, 'export', 'write the consortium file of the current epoch, from the live replicas', 'member')
    .requiredOption('--out <file>', 'the file to write; an older file of the same consortium is replaced')
    .action(async (options) => (await commands()).exportConsortium(options));
}

function declareProposal(proposal: Command): void {
  configured(proposal, 'create', 'draft the next roster from the live one; options may be combined', 'member')
    .requiredOption('--out <file>', 'the file to write')
    .option('--add-replica <card>', 'add a replica', repeated)
    .option('--remove-replica <name>', 'remove a replica', repeated)
    .option('--rotate-replica <card>', 'give a replica the key and address on this card', repeated)
    .option('--admit-site <card>', 'admit a site', repeated)
    .option('--expel-site <name>', 'expel a site', repeated)
    .option('--rotate-site <card>', 'give a site the key, title and listing on this card', repeated)
    .option('--reinstate-site <name>', "end a site's suspension", repeated)
    .option('--policy <file>', 'a TOML file with the policy values to change')
    .action(async (options) => (await commands()).createProposal(options));
  configured(proposal, 'show <files...>', 'print what a proposal changes and who has signed it', 'member').action(
    async (files, options) => (await commands()).showProposal(options, files),
  );
  configured(proposal, 'sign <file>', 'show what a proposal changes, ask, and add your approval to the file', 'replica')
    .option('--yes', 'do not ask')
    .action(async (file, options) => (await commands()).signProposal(options, file));
  configured(
    proposal,
    'submit <files...>',
    'start the next epoch; the approvals of all copies count',
    'replica',
  ).action(async (files, options) => (await commands()).submit(options, files));
}

export function declareMembership(program: Command): void {
  configured(program, 'card', 'write a new card, to propose a new key, address, title or listing', 'member')
    .requiredOption('--out <file>', 'the card to write')
    .option('--new-key <file>', 'make a new key in this file, and put that on the card')
    .option('--address <host:port>', "a replica's new address")
    .option('--title <text>', "a site's new title")
    .addOption(
      new Option('--unlisted', 'a site stops listing its accounts, and is asked in every check').conflicts('listed'),
    )
    .option('--listed', 'an unlisted site lists its accounts again')
    .action(async (options) => (await commands()).writeCard(options));
  declareConsortium(program.command('consortium').description('create, read and export the consortium file'));
  declareProposal(program.command('proposal').description('change the replicas, the sites or the policy'));
}
