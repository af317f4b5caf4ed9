import { join } from 'node:path';
import { readPolicyFile } from '../../src/operator/policy-file.js';
import { aborted } from '../../src/runtime/waiting.js';
import { startLocalCluster } from './local-cluster.js';

/** Runs a local cluster until `signal` aborts, and tells the terminal where its parts are. */
export async function runInForeground(
  options: { dir: string; replicas?: number; sites?: number; unlisted?: number; policy?: string; roundTrip?: number },
  signal: AbortSignal,
): Promise<void> {
  const cluster = await startLocalCluster({
    ...options,
    policy: options.policy === undefined ? undefined : readPolicyFile(options.policy),
    distance: options.roundTrip ? { roundTripMs: options.roundTrip } : undefined,
    signal,
    onExit(name, exit, log) {
      if (!signal.aborted) console.error(`${name} ended (${exit.signal ?? `exit code ${exit.code}`}); see ${log}`);
    },
  }).catch((error) => {
    if (!signal.aborted) throw error;
  });
  if (!cluster) return;
  for (const { name, address, pid } of cluster.replicas) {
    console.log(`${name}  ${address}  ${pid === undefined ? 'started elsewhere' : `pid ${pid}`}`);
  }
  for (const { name, config } of cluster.sites) console.log(`${name}  ${config}`);
  console.log(`mail  ${join(cluster.dir, 'mail')}`);
  console.log('The cluster is ready. Ctrl-C stops it.');
  await aborted(signal);
  await cluster.close();
}
