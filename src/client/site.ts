import { Registry } from 'prom-client';
import { acquireCurvePool } from '../curve-pool/pool.js';
import { timerMs } from '../protocol/timers.js';
import { hasCode, UnalikeError } from '../runtime/errors.js';
import { FairQueue } from '../runtime/fair-queue.js';
import type { OpenOptions, SimilarPasswords, Site, SiteLogger } from './api.js';
import { loadSiteConfig, type SiteConfig } from './config.js';
import { OwnEntries } from './entries/own-entries.js';
import { flaggedIn, reportOf } from './events/census.js';
import { checkPageOptions } from './events/page-options.js';
import { CallScope } from './instance/call-scope.js';
import { Monitor, type Probe } from './instance/health.js';
import { otherProbes, storeProbe } from './instance/probes.js';
import { causeOf, checkLogger, type SiteLog, siteLog } from './instance/site-log.js';
import { siteCounters, siteGauges } from './instance/site-metrics.js';
import { inspectPerson } from './later/inspection.js';
import { LaterChecks } from './later/later-checks.js';
import { PasswordSets } from './passwords/password-sets.js';
import { rulesOf } from './passwords/rules.js';
import { loadLexicon } from './passwords/word-lists.js';
import { checkDefaults } from './requester/check-defaults.js';
import { Checker } from './requester/checker.js';
import { ConsentWatch } from './requester/consent-watch.js';
import { Decoys } from './requester/decoys.js';
import { QueryRunner } from './requester/query-runner.js';
import { Requester } from './requester/requester.js';
import { DirectRoute } from './routes/direct-route.js';
import { routeFor } from './routes/open-route.js';
import { recallRosters, rememberRosters } from './routes/roster-memory.js';
import type { RouteOptions } from './routes/route.js';
import type { Store } from './store/store.js';

const TOR_PATIENCE_MS = 5000;
const MAX_WAITING_REPORTS = 16;

/** What a site lends to work that runs beside it. */
export interface SiteParts {
  readonly store: Store;
  readonly isShared: boolean;
  readonly closing: AbortSignal;
  readonly log: SiteLog;
  readonly metrics: Registry;
}

/** Such work, which has a say in the site's health. The store stays open until it has ended. */
export interface Attachment {
  readonly probe: Probe;
  readonly ended: Promise<void>;
}

export interface SiteExtras {
  readonly similar?: SimilarPasswords;
  readonly logger?: () => SiteLogger | undefined;
  readonly metrics?: Registry;
  readonly attach?: (parts: SiteParts) => Attachment;
}

export function configOf(options: OpenOptions): SiteConfig {
  if (typeof options?.config !== 'string') {
    throw new UnalikeError('invalid-config', "openSite needs { config }, the path of the site's TOML file.");
  }
  if (options.similar != null && typeof options.similar !== 'function') {
    throw new UnalikeError('invalid-argument', 'similar must be a function.');
  }
  checkLogger(options.logger);
  return loadSiteConfig(options.config);
}

/** Opens an instance of its own. The package's `openSite` shares one within a process. */
export async function openSite(options: OpenOptions): Promise<Site> {
  return startSite(configOf(options), { similar: options.similar, logger: () => options.logger });
}

export async function startSite(config: SiteConfig, extras: SiteExtras = {}): Promise<Site> {
  const { similar, logger = () => undefined, metrics = new Registry(), attach } = extras;
  const log = siteLog(logger);
  const { identity, oldKeys, consortium, timeoutMs, tor } = config;
  const openRoute = await routeFor(config);
  const counters = siteCounters(metrics);
  // A language that is not installed must show now, and not at the first sign-up.
  if (config.passwords.languages.length > 0) {
    await loadLexicon(rulesOf(consortium.current.policy), config.passwords.languages);
  }
  const scope = new CallScope(timeoutMs);
  const watch = new ConsentWatch();
  let suspectStore = () => {};
  const onFailure = (error: unknown) => {
    if (hasCode(error, 'closed')) return;
    if (hasCode(error, 'store-failure')) suspectStore();
    counters.failures.inc({ code: error instanceof UnalikeError ? error.code : 'unexpected' });
    log.warn(`Work in the background failed: ${causeOf(error)}`);
  };
  const pool = acquireCurvePool();
  let laterChecks: LaterChecks | undefined;
  let rememberedEpoch = consortium.current.epoch;
  const routeOptions: RouteOptions = {
    identity,
    oldKeys,
    consortium,
    pool,
    onFailure,
    onConsentChanged: (consent) => {
      watch.hint(consent);
      laterChecks?.desk.runner.hint(consent);
    },
    onConsortium: (chain) => {
      const after = rememberedEpoch;
      rememberedEpoch = chain.current.epoch;
      opening.then((sets) => rememberRosters(sets, chain, after)).catch(onFailure);
    },
    digestsFor: async (account) => {
      counters.queries.inc();
      return (await opening).digestsFor(account, await entries.beforeAnswer());
    },
  };
  const route = openRoute(routeOptions);
  const roster = () => route.consortium.current;
  const { store, passwords, name: siteName } = config;
  const direct = route instanceof DirectRoute ? () => route.directory() : undefined;
  const entries = new OwnEntries({ config, route, direct, closing: scope.closing, log });
  const onStored = () => entries.noteStored();
  const opening = PasswordSets.open({ store, passwords, siteName, roster, directory: entries, similar, log, onStored });
  const decoys = config.decoys ? new Decoys(onFailure) : undefined;

  const background: Promise<void>[] = [];
  let closed: Promise<void> | undefined;
  const close = async () => {
    scope.close();
    decoys?.close();
    try {
      await (await opening.catch(() => undefined))?.close(
        Promise.all([entries.mender?.ended, laterChecks?.desk.ended(), ...background]),
      );
    } finally {
      await Promise.all([route.close(), pool.release()]);
    }
  };

  try {
    const sets = await opening;
    const defaults = checkDefaults(config, roster);
    await route.start(await recallRosters(sets, consortium), sets.accounts());
    await entries.start(sets.store, sets.listings);
    const runner = new QueryRunner(pool, tor ? TOR_PATIENCE_MS : timerMs('coordinator'));
    const requester = new Requester({
      identity,
      oldKeys,
      route,
      scope,
      watch,
      decoys,
      checker: new Checker({ identity, pool, runner, route, timeoutMs, memory: sets, onFailure }),
      defaults,
      onVerdict: (result, isCanary) => {
        if (isCanary && result.verdict === 'fresh') {
          log.error('The canary failed: a reused password was called fresh.');
          counters.failedCanaries.inc();
        }
        counters.verdicts.inc({ kind: isCanary ? 'canary' : 'check', verdict: result.verdict });
      },
    });
    const isShared = store.kind === 'postgres';
    const later = new LaterChecks({
      sets,
      requester,
      checks: config.checks,
      timeoutMs,
      isShared,
      closing: scope.closing,
      roster,
      onFailure,
    });
    laterChecks = later;
    const { stalls } = later.desk.steps;
    const probe = storeProbe(sets.store);
    suspectStore = probe.suspect;
    const attached = attach ? [attach({ store: sets.store, isShared, closing: scope.closing, log, metrics })] : [];
    const probes = [
      probe,
      ...otherProbes(sets.store, route, stalls, entries.mender),
      ...attached.map((each) => each.probe),
    ];
    const monitor = new Monitor({ probes, closing: scope.closing, log, hasLogger: () => logger() != null });
    background.push(monitor.ended, ...attached.map(({ ended }) => ended));
    siteGauges(metrics, { sets, route, stalls, monitor, mender: entries.mender });
    // Reports take turns, so that many of them slow the logins no more than one does.
    const reports = new FairQueue({
      what: 'reports',
      running: 1,
      waitingEach: MAX_WAITING_REPORTS,
      waitMs: 2 ** 31 - 1,
    });
    const call = <T>(work: (signal: AbortSignal) => Promise<T>) =>
      scope.call(undefined, work).catch((error: unknown) => {
        if (hasCode(error, 'store-failure')) suspectStore();
        throw error;
      });
    return {
      checkLater: (email, password, options) => call((signal) => later.checkLater(email, password, options, signal)),
      loggedIn: (email, password, options) => call((signal) => later.loggedIn(email, password, options, signal)),
      askNow: (email, options) => call((signal) => later.askNow(email, options, signal)),
      cancelCheck: (email, options) => call(() => later.cancelCheck(email, options)),
      addressVerified: (email, options) => call(() => later.addressVerified(email, options)),
      addressChanged: (oldEmail, newEmail, options) => call(() => later.addressChanged(oldEmail, newEmail, options)),
      lastCheck: (email, options) => call(() => later.lastCheck(email, options)),
      requestConsent: (email, options) => requester.requestConsent(email, options),
      resumeConsent: (handle) => requester.resumeConsent(handle),
      enroll: (email, password, options) => call((signal) => later.enroll(email, password, options, signal)),
      remove: (email, options) => call((signal) => later.remove(email, options, signal)),
      isHoney: (email, attempt, options) =>
        call(async (signal) => {
          const isHoney = await later.isHoney(email, attempt, options, signal);
          if (isHoney) counters.honey.inc();
          return isHoney;
        }),
      // These have their own deadline, so that they still answer where `timeout_ms` is shorter than it.
      health: () => scope.wait(undefined, () => monitor.health()),
      metrics: () => scope.wait(undefined, () => metrics.metrics()),
      events: (options) =>
        call(async () => {
          const { after, limit } = checkPageOptions(options);
          return sets.store.events.read(after, limit, onFailure);
        }),
      report: (options) =>
        scope.wait(options?.signal, (signal) =>
          reports.run('', () => reportOf(sets.store, signal, () => sets.maker.isHashing)),
        ),
      flagged: (options) => call(async (signal) => flaggedIn(sets.store, checkPageOptions(options), signal)),
      inspect: (email, options) => call(() => inspectPerson(sets.store, consortium.id, email, options)),
      close: () => {
        closed ??= close();
        return closed;
      },
    };
  } catch (error) {
    await close();
    throw error;
  }
}
