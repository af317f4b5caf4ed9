import type { Site } from '../../client/api.js';
import { loadSiteConfig, type SiteConfig } from '../../client/config.js';
import { connectSite } from '../../client/connect/remote-site.js';
import { flaggedIn, reportOf } from '../../client/events/census.js';
import { checkPageOptions, MAX_PAGE } from '../../client/events/page-options.js';
import { inspectPerson } from '../../client/later/inspection.js';
import { ownerOf } from '../../client/store/header.js';
import { inspectStore } from '../../client/store/inspect.js';
import { fileError } from '../../files/text-file.js';
import { formatEndpoint } from '../../protocol/address.js';
import { hasCode, UnalikeError } from '../../runtime/errors.js';
import { columns, printable } from '../terminal-text.js';

type Source = Pick<Site, 'report' | 'flagged' | 'inspect'>;

/** A Level store admits one process, so while its site runs, only that site can read it. */
export async function runningSidecar({ sidecar }: SiteConfig): Promise<Site> {
  const advice = 'The store is locked by a site that is running, and no sidecar answers. Stop it, or use its library.';
  if (!sidecar) throw new UnalikeError('store-failure', advice);
  const { host, port } = sidecar.listen;
  const endpoint = formatEndpoint({ host: ['0.0.0.0', '::'].includes(host) ? 'localhost' : host, port });
  return connectSite({ url: `${sidecar.tls ? 'https' : 'http'}://${endpoint}`, token: sidecar.token }).catch(
    (error) => {
      throw hasCode(error, 'unavailable') ? new UnalikeError('store-failure', `${advice} ${error.message}`) : error;
    },
  );
}

async function printCounts(source: Source, json: boolean): Promise<void> {
  const counts = await source.report();
  const rows = Object.entries(counts).map(([name, count]) => [name, String(count)]);
  console.log(json ? JSON.stringify(counts) : columns(rows).join('\n'));
}

/** A page at a time, so that the list is never held whole. */
async function printFlagged(source: Source, json: boolean): Promise<void> {
  let [after, count]: [string | undefined, number] = [undefined, 0];
  do {
    const page = await source.flagged({ after, limit: MAX_PAGE });
    for (const each of page.users) {
      if (json) process.stdout.write(`${count === 0 ? '{"users":[' : ','}\n${JSON.stringify(each)}`);
      else console.log(`${each.flaggedAt}  ${printable(each.user)}`);
      count += 1;
    }
    after = page.next;
  } while (after);
  if (json) console.log(count === 0 ? '{"users":[]}' : '\n]}');
  else if (count === 0) console.error('No user is flagged.');
}

async function printFrom(configPath: string, show: (source: Source) => Promise<void>): Promise<void> {
  const config = loadSiteConfig(configPath);
  let isPrinted = false;
  const print = async (source: Source) => {
    await show(source);
    isPrinted = true;
  };
  const state = await inspectStore(config.store, ownerOf(config), (store) =>
    print({
      report: () => reportOf(store),
      flagged: (page) => flaggedIn(store, checkPageOptions(page)),
      inspect: (email, options) => inspectPerson(store, config.consortium.id, email, options),
    }),
  );
  if (state === 'in-use') await print(await runningSidecar(config));
  if (isPrinted) return;
  // A mistyped path must not give zeros that look like a report.
  const cause = state === 'new' ? 'does not exist yet' : 'is of an earlier release; start the site once, to migrate it';
  throw fileError(configPath, `the store that it names ${cause}`);
}

export function report(options: { config: string; json?: boolean; flagged?: boolean }): Promise<void> {
  return printFrom(options.config, (source) =>
    (options.flagged ? printFlagged : printCounts)(source, options.json === true),
  );
}

export function inspect(email: string, { config, user }: { config: string; user?: string }): Promise<void> {
  return printFrom(config, async (source) =>
    console.log(JSON.stringify(await source.inspect(email, { user }), null, 2)),
  );
}
