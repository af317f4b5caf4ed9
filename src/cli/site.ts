import type { Command } from 'commander';
import { configured } from './options.js';
import { exitDespiteUnreadLog, serverStopSignal } from './stop-signal.js';

const commands = () => import('../operator/commands/store.js');

async function runSite(options: { config: string }): Promise<void> {
  const signal = serverStopSignal();
  const config = (await import('../client/config.js')).loadSiteConfig(options.config);
  const { fileError } = await import('../files/text-file.js');
  if (!config.sidecar) throw fileError(options.config, 'it needs a [sidecar] section with token = { file = "PATH" }');
  const { log, dropped } = (await import('./logger.js')).createLogger(config.name, config.sidecar.logLevel);
  const { serveSite } = await import('../client/sidecar/service.js');
  const sidecar = await serveSite(config, config.sidecar, log, dropped);
  console.log(`${config.name} is ready at ${sidecar.url}`);
  await (await import('../runtime/waiting.js')).aborted(signal);
  log.info('answering the requests under way, then stopping');
  await sidecar.close();
  exitDespiteUnreadLog();
}

export function declareSite(program: Command): void {
  const site = program.command('site').description('set up a site, run its sidecar and look after its store');
  site
    .command('init')
    .description("make a site's keys, config and public card")
    .requiredOption('--dir <folder>', 'where to write them')
    .requiredOption('--name <name>', 'its name in the roster')
    .option('--title <text>', 'what consent mails call it (default: its name)')
    .option('--unlisted', 'list no accounts with the directory, and answer every check instead')
    .option('--sidecar <host:port>', 'where its sidecar listens', '127.0.0.1:7300')
    .action(async (options) => {
      const { setUpSite, setupAdvice } = await import('../operator/member-setup.js');
      console.log(setupAdvice(options.dir, setUpSite(options)));
    });
  configured(site, 'run', 'run a site as an HTTP sidecar, until SIGTERM', 'site').action(runSite);
  configured(site, 'report', 'count the users in each state, or list those whose password is reused', 'site')
    .option('--flagged', 'list the flagged users, each with the time at which it was flagged')
    .option('--json', 'print JSON')
    .action(async (options) => (await import('../operator/commands/site-report.js')).report(options));
  configured(site, 'inspect', 'print as JSON what the site holds about a person, and until when', 'site')
    .argument('<email>', "the person's address")
    .option('--user <id>', "the site's own id of the user")
    .action(async (email, options) => (await import('../operator/commands/site-report.js')).inspect(email, options));
  configured(site, 'backup', 'write the store to one encrypted file; a Level store needs its site stopped', 'site')
    .requiredOption('--out <file>', 'the file to write')
    .action(async (options) => (await commands()).backUp(options));
  configured(site, 'restore', 'verify a backup, and fill an empty store from it', 'site')
    .requiredOption('--from <file>', 'the backup')
    .action(async (options) => (await commands()).restore(options));
  configured(
    site,
    'start-afresh',
    'give up a lost store; its accounts go unchecked until their next logins',
    'site',
  ).action(async (options) => (await commands()).acceptStore(options));
  configured(site, 'leave', 'unlist every account of a stopped site, so that no check waits for it', 'site').action(
    async (options) => (await import('../operator/commands/leave.js')).leaveConsortium(options),
  );
  configured(site, 'rekey', 'encrypt every record under store.key, so that store.old_keys can go', 'site').action(
    async (options) => (await commands()).rekey(options),
  );
}
