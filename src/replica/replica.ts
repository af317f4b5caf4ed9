import { setTimeout as sleep } from 'node:timers/promises';
import { HealthImplementation } from 'grpc-health-check';
import type { Logger } from 'pino';
import { Registry } from 'prom-client';
import { acquireCurvePool } from '../curve-pool/pool.js';
import { listen } from '../net/listen.js';
import { formatEndpoint } from '../protocol/address.js';
import { type Consortium, handoversAfter } from '../protocol/consortium.js';
import { UnalikeError } from '../runtime/errors.js';
import { sharedController } from '../runtime/waiting.js';
import { type Access, createAccess } from './calls/access.js';
import { connectedSites, siteStatuses } from './calls/operator-calls.js';
import type { ReplicaConfig } from './config.js';
import { ConsentService } from './consent/consent-service.js';
import { consentState, readConsent } from './directory/consent-records.js';
import { directory as application } from './directory/directory.js';
import type { Notice } from './directory/operation-context.js';
import { liveStanding } from './directory/standing-records.js';
import { consents, crowdedChecks, suspensions } from './directory/tables.js';
import { EvidenceStore } from './evidence/evidence-store.js';
import { askOnion } from './links/onion-asker.js';
import { ReplicaLinks } from './links/replica-links.js';
import { SiteLinks } from './links/site-links.js';
import { Auditor } from './mix/auditor.js';
import { KeyHolder } from './mix/key-holder.js';
import { Mix } from './mix/mix.js';
import type { MixHost } from './mix/mix-host.js';
import { startMonitor } from './monitor.js';
import { openDataFolder, wasDamaged } from './ordering/data-folder.js';
import { OrderedDirectory } from './ordering/ordered-directory.js';
import { Ordering } from './ordering/ordering.js';
import { replicaMetrics } from './replica-metrics.js';
import type { ReplicaParts } from './replica-parts.js';
import { Sweeper } from './sweeper.js';

const DRAIN_MS = 3000;
const HEALTH_MS = 500;

export interface Replica {
  /** Finishes the checks under way, for a few seconds at most, and stops. */
  close(): Promise<void>;
}

/** Wires a replica together and starts it. If that fails, nothing is left open. */
export async function startReplica(config: ReplicaConfig, log: Logger): Promise<Replica> {
  const undo: (() => unknown)[] = [];
  let closed: Promise<void> | undefined;
  const close = async () => {
    for (const step of undo.reverse()) {
      await Promise.resolve()
        .then(step)
        .catch((error: unknown) => log.warn({ err: error }, 'a part did not stop cleanly'));
    }
  };
  try {
    await assemble(config, log, (step) => undo.push(step));
  } catch (error) {
    await close();
    throw error;
  }
  log.info({ listen: formatEndpoint(config.listen) }, 'replica started');
  return {
    close() {
      closed ??= close().then(() => log.info('replica stopped'));
      return closed;
    },
  };
}

async function assemble(config: ReplicaConfig, log: Logger, atClose: (step: () => unknown) => void): Promise<void> {
  const { identity, name } = config;
  const registry = new Registry();
  const [draining, stopping] = [sharedController(), sharedController()];
  const db = await openDataFolder(config.data, log);
  atClose(() => db.close());
  // Consensus and the links keep this thread about as busy as a worker.
  const pool = acquireCurvePool(1);
  atClose(() => pool.release());

  // Consensus runs while the rest is put together. `react` catches up on what it did meanwhile.
  let parts: ReplicaParts | undefined;
  const peers = new ReplicaLinks({
    identity,
    onConnected: (key) => ordering.peerConnected(key),
    onDisconnected: (key) => ordering.peerDisconnected(key),
  });
  const react = (consortium?: Consortium) => {
    if (!parts) return;
    if (consortium) followEpoch(parts, access, consortium);
    parts.keys.refresh();
    directory.changed();
  };
  const ordering = Ordering.open<Notice>({
    db,
    hasRun: wasDamaged(config.data),
    identity,
    consortium: config.consortium,
    application,
    log,
    metrics: registry,
    send: (to, bytes) => peers.tell(to, 'consensus', { bytes }),
    onNotice: (notice) => {
      if (notice.kind === 'key') return react();
      if (notice.kind === 'audit') parts?.mix.admissions.noteAudit(notice);
      directory.changed();
      if (parts && notice.kind === 'consent') announceConsent(parts, notice.id);
      if (notice.kind === 'consent-requested') parts?.auditor.consentRequested(notice.id);
    },
    onConsortium: react,
    onStateReplaced: () => react(),
    onConflict: (first, second) => parts?.evidenceStore.report({ conflictingVotes: { first, second } }),
  });
  atClose(() => ordering.close());
  const directory = new OrderedDirectory(identity, ordering, peers, stopping.signal);
  const sites = new SiteLinks(
    (key) => directory.consortium.current.member(key) !== undefined,
    () => ordering.roundTripMs,
  );

  const tellAll = (kind: 'evidence' | 'consentMail') => (bytes: Buffer) => {
    for (const link of peers.links()) link.tell(kind, { bytes });
  };
  const evidenceStore = await EvidenceStore.open({ db, directory, log, share: tellAll('evidence') });
  const consentService = await ConsentService.open({
    config: config.consent,
    name,
    identity,
    db,
    log,
    metrics: registry,
    roster: () => directory.consortium.current,
    isCurrent: () => ordering.status().phase === 'normal',
    reaches: (replica) => peers.links().some(({ peerKey }) => peerKey.equals(replica)),
    readConsent: (id) => readConsent(directory.state, id, ordering.time, directory.consortium.current),
    hasStanding: (account) =>
      liveStanding({ state: directory.state, time: ordering.time, roster: directory.consortium.current }, account) !==
      undefined,
    order: async (operation) => void (await directory.order(operation)),
    forwardAddress: (offer) => {
      for (const link of peers.links()) link.tell('consentAddress', offer);
    },
    forwardMail: tellAll('consentMail'),
  });
  let serviceClosed: Promise<void> | undefined;
  const closeService = () => (serviceClosed ??= consentService.close());
  atClose(closeService);

  const tor = { identity, socks: config.tor?.socks, stopping: stopping.signal, consortium: () => directory.consortium };
  const around: MixHost = {
    identity,
    log,
    pool,
    directory,
    stopping: stopping.signal,
    callReplica: (key, kind, call, signal) => peers.call(key, kind, call, { signal }),
    askResponder: async (responder, call) => {
      const answer = await (responder.onionHost === ''
        ? sites.ask(responder.key, call)
        : askOnion(tor, responder, call));
      metrics.asks.inc({ outcome: answer ? 'answered' : 'missing' });
      return answer;
    },
    report: (evidence) => evidenceStore.report(evidence),
  };
  const keys = new KeyHolder(around);
  const mix = new Mix(around, keys);
  const auditor = new Auditor(around, mix);
  const sweeper = new Sweeper({ key: identity.publicKey, directory, log, stopping: stopping.signal });
  const metrics = replicaMetrics(registry, {
    keyReady: () => keys.ready,
    evidence: () => evidenceStore.count,
    peers: () => peers.links().length,
    sites: () => connectedSites({ directory, sites }).length,
    suspended: () => suspensions.get(directory.state)?.sites ?? [],
    crowded: () => crowdedChecks.get(directory.state)?.lists ?? 0,
    protocol: () => directory.consortium.current.protocol,
    unswept: () => sweeper.left,
    members: () => siteStatuses({ directory, sites }),
  });
  const whole = {
    identity,
    log,
    ordering,
    directory,
    peers,
    sites,
    consentService,
    keys,
    mix,
    auditor,
    evidenceStore,
    metrics,
    draining: draining.signal,
  };
  const access = createAccess(whole);

  const health = new HealthImplementation({ '': 'NOT_SERVING' });
  const listener = await listen({
    endpoint: config.listen,
    identity,
    admit: access.admit,
    onLink: (link) => sites.accept(link),
    extend: (server) => health.addToServer(server),
  });
  atClose(() => listener.close());
  atClose(() => peers.close());
  if (config.metrics) atClose((await startMonitor(config.metrics, registry, health)).close);
  let serving = false;
  const reportHealth = () => {
    const was = serving;
    serving = ordering.status().phase === 'normal' && !draining.signal.aborted;
    if (serving !== was) health.setStatus('', serving ? 'SERVING' : 'NOT_SERVING');
  };
  const healthTimer = setInterval(reportHealth, HEALTH_MS);

  atClose(async () => {
    clearInterval(healthTimer);
    draining.abort();
    reportHealth();
    const deadline = Date.now() + DRAIN_MS;
    while (!mix.idle && Date.now() < deadline) await sleep(20);
    // Mails that are going out, and confirmations that are being ordered, still need the links.
    await Promise.race([closeService(), sleep(DRAIN_MS, undefined, { ref: false })]);
    stopping.abort(new UnalikeError('closed', 'This replica is stopping.'));
  });
  parts = whole;
  react(directory.consortium);
  void auditor.keepAuditing(config.auditSeconds);
  void sweeper.run();
}

function followEpoch({ identity, peers, sites, log }: ReplicaParts, access: Access, consortium: Consortium): void {
  const { current } = consortium;
  log.info({ epoch: current.epoch, member: current.member(identity.publicKey) !== undefined }, 'follows the roster');
  peers.follow(current, access.forReplicas);
  const earlier = consortium.rosters.at(-2);
  for (const { name, key } of current.sites) if (earlier?.site(name)?.key.equals(key) === false) sites.expect(key);
  const news = handoversAfter(consortium, Math.max(current.epoch - 1, 0));
  for (const link of sites.all()) {
    // A link keeps the calls that it was opened with, so one whose key has changed its standing must be dialled anew.
    if (access.admit(link.peerKey)?.calls === link.options.calls) link.tell('handovers', news);
    else link.close();
  }
}

function announceConsent({ consentService, directory, ordering, sites }: ReplicaParts, id: Buffer): void {
  consentService.consentChanged(id);
  const record = consents.get(directory.state, id);
  if (!record || consentState(record, ordering.time) === 'pending') return;
  const requester = directory.consortium.current.site(record.site)?.key ?? record.anonymousKey;
  for (const link of sites.of(requester)) link.tell('consentChanged', { consent: id });
}
