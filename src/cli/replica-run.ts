import { setFlagsFromString } from 'node:v8';
import { stopped, stopSignal } from './stop-signal.js';

/** V8 would let the heap reach four times what is live before it collects. Less than twice slows writes. */
const HEAP_GROWTH = '--heap-growing-percent=100';

export async function run(options: { config: string }): Promise<void> {
  // Before the slow imports, so that an early SIGTERM also ends in exit code 0.
  const signal = stopSignal();
  setFlagsFromString(HEAP_GROWTH);
  const config = (await import('../replica/config.js')).loadReplicaConfig(options.config);
  const log = (await import('./logger.js')).createLogger(config.name, config.logLevel);
  const { startReplica } = await import('../replica/replica.js');
  if (signal.aborted) return;
  const replica = await startReplica(config, log);
  await stopped(signal);
  await replica.close();
}
