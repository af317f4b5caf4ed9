import { submitProposal } from '../../cluster/operator/proposal-submission.js';
import { loadReplicaConfig } from '../replica/config.js';

export async function run(options: { config: string }, files: string[]): Promise<void> {
  const roster = await submitProposal(loadReplicaConfig(options.config), files);
  console.log(`Epoch ${roster.epoch} has begun. "unalike status" shows when its mix key is ready.`);
}
