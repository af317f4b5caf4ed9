import { hex } from '../../crypto/bytes.js';
import { consortiumText, readConsortiumFile, updateConsortiumFile } from '../../files/consortium-file.js';
import { fingerprint } from '../../files/roster-summary.js';
import { createFile, replaceFile } from '../../files/write-file.js';
import { foundConsortium } from '../../protocol/consortium.js';
import { titleSchema } from '../../protocol/roster.js';
import { loadReplicaConfig } from '../../replica/config.js';
import { UnalikeError } from '../../runtime/errors.js';
import { loadAnyConfig } from '../any-config.js';
import { type CardRenewal, checkedFlag, renewCard } from '../member-setup.js';
import { approve, describeApprovals, describeProposal, proposalText, readProposals } from '../proposal-file.js';
import { submitProposal } from '../proposal-submission.js';
import { askReplicas, liveConsortium } from '../replica-reports.js';
import { changedRoster, firstRoster, type RosterChange } from '../roster-change.js';
import { describeChange, describeRoster } from '../roster-text.js';
import { confirmed } from '../terminal.js';

export async function writeCard(options: CardRenewal & { config: string }): Promise<void> {
  const config = loadAnyConfig(options.config);
  const { consortium } = await askReplicas(config);
  const card = renewCard({ ...config, consortium }, options);
  const detail =
    card.role === 'replica' ? card.address : `${JSON.stringify(card.title)}${card.unlisted ? ' unlisted' : ''}`;
  console.log(`Wrote ${options.out}: ${card.role} ${card.name} ${detail} key ${hex(card.key)}`);
  if (options.newKey)
    console.log(`Point "key" in ${options.config} at the new key once the proposal has taken effect.`);
}

export async function createConsortium(
  options: { name: string; out: string; policy?: string },
  cards: string[],
): Promise<void> {
  const roster = firstRoster(checkedFlag('--name', titleSchema, options.name), cards, options.policy);
  createFile(options.out, consortiumText(foundConsortium(roster)));
  console.log(describeRoster(roster));
  console.log(`Wrote ${options.out}. Every member compares the fingerprint with the others, over another channel.`);
}

export async function showConsortium(file: string): Promise<void> {
  console.log(describeRoster(readConsortiumFile(file).current));
}

export async function exportConsortium(options: { config: string; out: string }): Promise<void> {
  const consortium = await liveConsortium(loadAnyConfig(options.config));
  updateConsortiumFile(options.out, consortium);
  console.log(`Wrote ${options.out} at epoch ${consortium.current.epoch}.\nFingerprint: ${fingerprint(consortium.id)}`);
}

export async function createProposal(options: RosterChange & { config: string; out: string }): Promise<void> {
  const { current } = await liveConsortium(loadAnyConfig(options.config));
  const proposal = { base: current, next: changedRoster(current, options), approvals: new Map() };
  createFile(options.out, proposalText(proposal));
  console.log(`${describeProposal(proposal)}\nWrote ${options.out}, for the operators to sign.`);
}

export async function showProposal(options: { config: string }, files: string[]): Promise<void> {
  const { consortium } = await askReplicas(loadAnyConfig(options.config));
  const proposal = readProposals(files, consortium);
  console.log(describeProposal(proposal));
  if (proposal.next.epoch <= consortium.current.epoch) console.log('It has taken effect.');
}

export async function signProposal(options: { config: string; yes?: boolean }, file: string): Promise<void> {
  const config = loadReplicaConfig(options.config);
  const proposal = readProposals([file], (await askReplicas(config)).consortium);
  console.log(describeChange(proposal.base, proposal.next));
  if (!options.yes && !(await confirmed(`Sign this as ${config.name}?`))) {
    throw new UnalikeError('aborted', 'Nothing was signed. Answer "yes", or give --yes.');
  }
  const signed = approve(proposal, config.identity);
  replaceFile(file, proposalText(signed));
  console.log(describeApprovals(signed));
}

export async function submit(options: { config: string }, files: string[]): Promise<void> {
  const roster = await submitProposal(loadReplicaConfig(options.config), files);
  console.log(`Epoch ${roster.epoch} has begun. "unalike status" shows when its mix key is ready.`);
}
