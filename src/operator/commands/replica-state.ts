import { loadReplicaConfig } from '../../replica/config.js';
import { backUpReplica, restoreReplica } from '../replica-backup.js';
import { progressLines } from '../terminal.js';

export async function backUp(options: { config: string; out: string }, signal: AbortSignal): Promise<void> {
  const say = progressLines();
  const bytes = await backUpReplica(loadReplicaConfig(options.config), {
    path: options.out,
    signal,
    onProgress: (written) => say(`${(written / 2 ** 20).toFixed(1)} MiB written`),
  });
  console.log(`Wrote ${bytes} bytes to ${options.out}.`);
}

export async function restore(options: { config: string; from: string }, signal: AbortSignal): Promise<void> {
  const say = progressLines();
  const { epoch, sequence } = await restoreReplica(loadReplicaConfig(options.config), {
    path: options.from,
    signal,
    onProgress: (read) => say(`${(read / 2 ** 20).toFixed(1)} MiB verified`),
  });
  console.log(`Restored the state at sequence number ${sequence} of epoch ${epoch}. Start the replica.`);
}
