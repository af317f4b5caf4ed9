import { backUpReplica } from '../../cluster/operator/replica-backup.js';
import { loadReplicaConfig } from '../replica/config.js';
import { progressLines } from './progress.js';
import { stopSignal } from './stop-signal.js';

export async function run(options: { config: string; out: string }): Promise<void> {
  const say = progressLines();
  const bytes = await backUpReplica(loadReplicaConfig(options.config), {
    path: options.out,
    signal: stopSignal(),
    onProgress: (written) => say(`${(written / 2 ** 20).toFixed(1)} MiB written`),
  });
  console.log(`Wrote ${bytes} bytes to ${options.out}.`);
}
