import { restoreReplica } from '../../cluster/operator/replica-backup.js';
import { loadReplicaConfig } from '../replica/config.js';
import { progressLines } from './progress.js';
import { stopSignal } from './stop-signal.js';

export async function run(options: { config: string; from: string }): Promise<void> {
  const say = progressLines();
  const { epoch, sequence } = await restoreReplica(loadReplicaConfig(options.config), {
    path: options.from,
    signal: stopSignal(),
    onProgress: (read) => say(`${(read / 2 ** 20).toFixed(1)} MiB verified`),
  });
  console.log(`Restored the state at sequence number ${sequence} of epoch ${epoch}. Start the replica.`);
}
