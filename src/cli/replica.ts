import { setFlagsFromString } from 'node:v8';
import type { Command } from 'commander';
import { configured } from './options.js';
import { exitDespiteUnreadLog, serverStopSignal, stopSignal } from './stop-signal.js';

const commands = () => import('../operator/commands/replica-state.js');

/** V8 would let the heap reach four times what is live before it collects. Less than twice slows writes. */
const HEAP_GROWTH = '--heap-growing-percent=100';

async function runReplica(options: { config: string }): Promise<void> {
  // Before the slow imports, so that an early SIGTERM also ends in exit code 0.
  const signal = serverStopSignal();
  setFlagsFromString(HEAP_GROWTH);
  const config = (await import('../replica/config.js')).loadReplicaConfig(options.config);
  const { log } = (await import('./logger.js')).createLogger(config.name, config.logLevel);
  const { startReplica } = await import('../replica/replica.js');
  if (signal.aborted) return;
  const replica = await startReplica(config, log);
  await (await import('../runtime/waiting.js')).aborted(signal);
  await replica.close();
  exitDespiteUnreadLog();
}

export function declareReplica(program: Command): void {
  const replica = program.command('replica').description('set up, run, back up and restore a replica');
  configured(replica, 'run', 'run one replica until SIGTERM', 'replica').action(runReplica);
  configured(replica, 'backup', "copy a running replica's state to a file", 'replica')
    .requiredOption('--out <file>', 'the file to write')
    .action(async (options) => (await commands()).backUp(options, stopSignal()));
  configured(replica, 'restore', "verify a backup, and make a stopped replica's data folder of it", 'replica')
    .requiredOption('--from <file>', 'the backup')
    .action(async (options) => (await commands()).restore(options, stopSignal()));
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
    .action(async (options) => {
      const { setUpReplica, setupAdvice } = await import('../operator/member-setup.js');
      console.log(setupAdvice(options.dir, setUpReplica(options)));
    });
}
