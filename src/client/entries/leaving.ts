import { setTimeout as sleep } from 'node:timers/promises';
import { acquireCurvePool } from '../../curve-pool/pool.js';
import type { AccountKey } from '../../protocol/account.js';
import { UnalikeError } from '../../runtime/errors.js';
import { inParallel } from '../../runtime/in-parallel.js';
import type { SiteConfig } from '../config.js';
import { DirectRoute } from '../routes/direct-route.js';
import { routeFor } from '../routes/open-route.js';
import type { Route } from '../routes/route.js';
import { ownerOf } from '../store/header.js';
import { inspectStore } from '../store/inspect.js';
import { isHeld, Store } from '../store/store.js';
import { EntryReader } from './entry-reader.js';
import { COMPARE_MS } from './mender.js';

const CALLS_AT_ONCE = 64;
const TOR_CALLS_AT_ONCE = 4;
const CALL_MS = 60_000;

export interface Left {
  readonly unlisted: number;
  /** An unlisted member has no entries, and is asked in every check until it is expelled. */
  readonly mode: 'listed' | 'unlisted' | 'onion';
}

function stillRunning(): UnalikeError {
  const advice = 'Stop every instance and sidecar of it, and run this command again.';
  return new UnalikeError('unavailable', `The site is running, and would list its accounts again. ${advice}`);
}

async function unlistAll(config: SiteConfig, route: Route, onProgress: (count: number) => void): Promise<Left> {
  let unlisted = 0;
  const unlist = async (accounts: readonly AccountKey[], atOnce: number) => {
    await inParallel(accounts, atOnce, (account) => route.unlist(account, AbortSignal.timeout(CALL_MS)));
    unlisted += accounts.length;
    onProgress(unlisted);
  };
  if (!(route instanceof DirectRoute)) {
    // No replica knows which onion entries are this site's, so only its store can say.
    const store = await Store.open(config.store, ownerOf(config));
    try {
      for await (const page of store.pages())
        await unlist(
          page.filter(isHeld).map(({ account }) => account),
          TOR_CALLS_AT_ONCE,
        );
    } finally {
      await store.close();
    }
    return { unlisted, mode: 'onion' };
  }
  await route.start(config.consortium);
  const entries = new EntryReader(route.directory(), new AbortController().signal);
  for await (const stretch of entries.walk()) await unlist(stretch, CALLS_AT_ONCE);
  // Instances on PostgreSQL hold no lock, and show only by what they do.
  if (config.store.kind === 'postgres') await sleep(2 * COMPARE_MS);
  if (await entries.count()) throw stillRunning();
  return { unlisted, mode: route.consortium.current.site(config.name)?.unlisted ? 'unlisted' : 'listed' };
}

/** Takes every entry of a stopped site out of the directory. Its store stays as it is. Harmless when repeated. */
export async function leave(config: SiteConfig, onProgress: (count: number) => void): Promise<Left> {
  // A site may leave because its store is lost.
  if ((await inspectStore(config.store, ownerOf(config)).catch(() => undefined)) === 'in-use') throw stillRunning();
  const [pool, ignore] = [acquireCurvePool(), () => {}];
  const route = (await routeFor(config))({
    ...config,
    pool,
    digestsFor: () => Promise.reject(new UnalikeError('closed', 'The site is leaving.')),
    onFailure: ignore,
    onConsentChanged: ignore,
    onConsortium: ignore,
  });
  return unlistAll(config, route, onProgress).finally(() => Promise.all([route.close(), pool.release()]));
}
