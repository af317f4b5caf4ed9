import { hash } from '../../crypto/hash.js';
import { UnalikeError } from '../../runtime/errors.js';
import { sharedController, unlessAborted } from '../../runtime/waiting.js';
import type { Consent, OpenOptions, SimilarPasswords, Site, SiteLogger } from '../api.js';
import type { SiteConfig } from '../config.js';
import { configOf, startSite } from '../site.js';

// A hot reload opens a site again without closing it, often from a second copy of this module. So the sites of a
// process are kept on `globalThis`. Copies of other releases read them too: a change to `Shared` needs a new symbol.
const OPEN_SITES: unique symbol = Symbol.for('unalike.open-sites.2');

interface Shared {
  readonly site: Promise<Site>;
  /** The latest opener's, since a reload may have changed it. */
  similar: SimilarPasswords | undefined;
  /** That of the latest opener that gave one. */
  logger: SiteLogger | undefined;
  users: number;
  /** Set when the last user has left. */
  closed?: Promise<void>;
}

const processWide: typeof globalThis & { [OPEN_SITES]?: Map<string, Shared> } = globalThis;
processWide[OPEN_SITES] ??= new Map();
const openSites = processWide[OPEN_SITES];

/** Equal for configs that say the same, so that an edited one is never taken for the one that is open. */
function keyOf({ identity, consortium, ...settings }: SiteConfig, hasSimilar: boolean): string {
  const text = JSON.stringify([settings, hasSimilar]);
  return hash('open-site', identity.publicKey, consortium.current.consortiumId, text).toString('hex');
}

/** One opener's view of the site. Closing it ends its own calls, and those of its consents. */
function viewOf(site: Site, leave: () => Promise<void>): Site {
  const stop = sharedController();
  const own =
    <Operands extends unknown[], Result>(call: (...operands: Operands) => Promise<Result>) =>
    async (...operands: Operands) => {
      stop.signal.throwIfAborted();
      return unlessAborted(call(...operands), stop.signal);
    };
  const ownConsent = (consent: Consent): Consent => ({
    ...consent,
    status: own(consent.status),
    granted: own(consent.granted),
    resend: own(consent.resend),
    check: own(consent.check),
    canary: own(consent.canary),
  });
  let left: Promise<void> | undefined;
  return {
    checkLater: own(site.checkLater),
    loggedIn: own(site.loggedIn),
    askNow: own(site.askNow),
    cancelCheck: own(site.cancelCheck),
    addressChanged: own(site.addressChanged),
    addressVerified: own(site.addressVerified),
    lastCheck: own(site.lastCheck),
    inspect: own(site.inspect),
    requestConsent: own((email, options) => site.requestConsent(email, options).then(ownConsent)),
    resumeConsent: own((handle) => site.resumeConsent(handle).then(ownConsent)),
    enroll: own(site.enroll),
    remove: own(site.remove),
    isHoney: own(site.isHoney),
    events: own(site.events),
    report: own(site.report),
    flagged: own(site.flagged),
    health: own(site.health),
    metrics: own(site.metrics),
    close() {
      stop.abort(new UnalikeError('closed', 'The site is closed.'));
      left ??= leave();
      return left;
    },
  };
}

function start(key: string, config: SiteConfig, similar: SimilarPasswords | undefined): Shared {
  const latest: SimilarPasswords | undefined = similar && ((...operands) => (shared.similar ?? similar)(...operands));
  const shared: Shared = {
    site: startSite(config, { similar: latest, logger: () => shared.logger }),
    similar,
    logger: undefined,
    users: 0,
  };
  openSites.set(key, shared);
  shared.site.catch(() => openSites.delete(key));
  return shared;
}

/** Opens the site, or joins it if this process has it open. It runs until each opener has closed it. */
export async function openSharedSite(options: OpenOptions): Promise<Site> {
  const config = configOf(options);
  const key = keyOf(config, options.similar != null);
  while (openSites.get(key)?.closed) await openSites.get(key)?.closed?.catch(() => {});
  const shared = openSites.get(key) ?? start(key, config, options.similar);
  shared.users += 1;
  shared.similar = options.similar;
  shared.logger = options.logger ?? shared.logger;
  const site = await shared.site;
  return viewOf(site, async () => {
    shared.users -= 1;
    if (shared.users === 0) shared.closed = site.close().finally(() => openSites.delete(key));
    await shared.closed;
  });
}
