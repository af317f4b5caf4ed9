import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { approve, proposalText, readProposals } from '../../src/operator/proposal-file.js';
import { liveConsortium } from '../../src/operator/replica-reports.js';
import { loadReplicaConfig } from '../../src/replica/config.js';
import { succeeds } from './command-line.js';

/** For a command that runs in a local cluster's folder. */
export const asOperator = (number) => ['--config', `replica-${number}/replica.toml`];

/** Creates and submits a proposal by command. It is signed here, which saves a process for each signer. */
export async function enact(cwd, file, change, signers) {
  const configs = signers.map((number) => loadReplicaConfig(join(cwd, asOperator(number)[1])));
  await succeeds(['proposal', 'create', ...asOperator(signers[0]), '--out', file, ...change], { cwd });
  const draft = readProposals([join(cwd, file)], await liveConsortium(configs[0]));
  const signed = configs.reduce((proposal, { identity }) => approve(proposal, identity), draft);
  writeFileSync(join(cwd, file), proposalText(signed));
  await succeeds(['proposal', 'submit', ...asOperator(signers[0]), file], { cwd });
}
