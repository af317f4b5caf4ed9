import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Level } from 'level';
import type { Identity } from '../../src/crypto/signature.js';
import { readConsortiumFile } from '../../src/files/consortium-file.js';
import { fileError } from '../../src/files/text-file.js';
import { dial } from '../../src/net/dial.js';
import { makeFolder } from '../../src/operator/member-files.js';
import type { StatusReply } from '../../src/protocol/generated/messages.js';
import { policyKey } from '../../src/protocol/policy.js';
import { loadReplicaConfig } from '../../src/replica/config.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import {
  type ClusterLayout,
  clusterFilePath,
  type LocalReplica,
  type LocalSite,
  layoutOf,
  readClusterFile,
  writeClusterFile,
} from './cluster-file.js';
import { type LayoutOptions, layOutCluster, memberNames } from './cluster-layout.js';
import { isListening } from './free-ports.js';
import { type MailSink, startMailSink } from './mail-sink.js';
import { MAX_ROUND_TRIP_MS, type SimulatedDistance, startRelay } from './relay.js';
import { placeReplicas } from './relayed-layout.js';
import { type Exit, ReplicaProcess } from './replica-process.js';

export { layOutCluster };

const READY_TIMEOUT_MS = 90_000;
const STATUS_TIMEOUT_MS = 5000;
const PORT_RELEASE_MS = 5000;
const POLL_MS = 100;

export interface LocalClusterOptions extends LayoutOptions {
  /** Replicas that the caller runs itself. If the rest are too few to make the mix key, nothing is waited for. */
  readonly unstarted?: readonly string[];
  /** Puts a relay before each replica. Every link ends at a replica, so all parties are then this far apart. */
  readonly distance?: SimulatedDistance;
  /** Gives up the start, and stops what has started. */
  readonly signal?: AbortSignal;
  /** Told of a replica that ends without being asked to. */
  readonly onExit?: (name: string, exit: Exit, log: string) => void;
}

/** LevelDB's lock is the system's: it ends with the process that holds it, however that ends. */
async function lockFolder(dir: string): Promise<Level> {
  makeFolder(dir);
  const lock = new Level(join(dir, '.lock'));
  try {
    await lock.open();
    return lock;
  } catch (error) {
    const { cause } = error as { cause?: { code?: string } };
    if (cause?.code !== 'LEVEL_LOCKED') throw fileError(dir, 'this user cannot write there');
    throw new UnalikeError('unavailable', `A cluster is already running in ${dir}; stop it or choose another folder.`);
  }
}

function checkResumable(options: LayoutOptions): void {
  const layout = layoutOf(options.dir, readClusterFile(options.dir));
  for (const role of ['replicas', 'sites'] as const) {
    if (options[role] !== undefined && options[role] !== layout[role].length) {
      const cause = `it holds a cluster of ${layout[role].length} ${role}, not ${options[role]}`;
      throw fileError(options.dir, `${cause}; resume it as it is or choose another folder`);
    }
  }
  const [first] = readConsortiumFile(layout.consortium).rosters;
  const founded: Readonly<Record<string, unknown>> = {
    ...first?.policy,
    unlisted: first?.sites.filter((site) => site.unlisted).length,
  };
  const wanted = Object.entries({ ...options.policy, unlisted: options.unlisted });
  const [field] = wanted.find(([field, value]) => value !== undefined && value !== founded[field]) ?? [];
  if (field) {
    const cause = `it holds a cluster that was founded with ${policyKey(field)} = ${founded[field]}`;
    throw fileError(options.dir, `${cause}; change that by a proposal, or choose another folder`);
  }
}

/** Replica processes and a mail sink on loopback. It does not start the sites, or restart a replica that dies. */
export class LocalCluster {
  readonly dir: string;
  /** The consortium file. */
  readonly consortium: string;
  readonly replicas: readonly LocalReplica[];
  readonly sites: readonly LocalSite[];
  private readonly processes = new Map<string, ReplicaProcess>();
  private readonly identities = new Map<string, Identity>();
  private readonly stopping = new WeakSet<ReplicaProcess>();
  private readonly relays: { close(): Promise<void> }[] = [];
  private readonly lock: Level;
  private readonly onExit: LocalClusterOptions['onExit'];
  private closed: Promise<void> | undefined;

  constructor(
    layout: ClusterLayout,
    readonly mail: MailSink,
    lock: Level,
    onExit?: LocalClusterOptions['onExit'],
  ) {
    this.dir = layout.dir;
    this.consortium = layout.consortium;
    this.replicas = layout.replicas.map((replica) => ({ ...replica, pid: undefined }));
    this.sites = layout.sites;
    this.lock = lock;
    this.onExit = onExit;
  }

  /** Asks at the listening address, past any proxy. Undefined when the replica does not answer. */
  async status(name: string): Promise<StatusReply | undefined> {
    const { config, listen, address: advertised } = this.replica(name);
    const address = listen ?? advertised;
    if (!(await isListening(address))) return undefined;
    const identity = this.identities.get(name) ?? loadReplicaConfig(config).identity;
    this.identities.set(name, identity);
    try {
      const link = await dial({ address, peerKey: identity.publicKey, identity, timeoutMs: STATUS_TIMEOUT_MS });
      return await link.call('status', {}, { timeoutMs: STATUS_TIMEOUT_MS }).finally(() => link.close());
    } catch {
      return undefined;
    }
  }

  async startRelays(distance: SimulatedDistance): Promise<void> {
    for (const { address, listen } of this.replicas) {
      await portReleased(address);
      if (listen) this.relays.push(await startRelay(address, listen, distance));
    }
  }

  /** Resolves once the replica answers. It may still have to catch up: `ready` waits for that. */
  async startReplica(name: string, signal?: AbortSignal): Promise<void> {
    const replica = this.replica(name);
    await this.stopReplica(name);
    if (this.closed) throw new UnalikeError('closed', 'The cluster is closed.');
    this.identities.delete(name);
    const child = new ReplicaProcess(replica.config);
    this.processes.set(name, child);
    replica.pid = child.pid;
    this.recordPids();
    await this.until(name, () => true, signal);
    void child.exited.then((exit) => this.stopping.has(child) || this.onExit?.(name, exit, child.log));
  }

  /** Resolves once the process has ended. To freeze one, send SIGSTOP to its `pid`. */
  async stopReplica(name: string, signal?: NodeJS.Signals): Promise<Exit | undefined> {
    const child = this.processes.get(this.replica(name).name);
    if (!child) return undefined;
    this.stopping.add(child);
    const exit = await child.stop(signal);
    if (this.processes.get(name) === child) this.processes.delete(name);
    return exit;
  }

  /** Resolves once these replicas, or all, are in step and hold a share of the mix key. */
  async ready(names = this.replicas.map(({ name }) => name), signal?: AbortSignal): Promise<void> {
    // Replicas that resume have their state and key a moment before they have found each other.
    const isAlone = ({ troubleKind }: StatusReply) =>
      troubleKind === 'isolated' && 3 * names.length > 2 * this.replicas.length;
    const isReady = (status: StatusReply) =>
      status.phase === 'retired' || (status.phase === 'normal' && status.keyReady && !isAlone(status));
    await Promise.all(names.map((name) => this.until(name, isReady, signal)));
  }

  close(): Promise<void> {
    this.closed ??= (async () => {
      await Promise.all(this.replicas.map(({ name }) => this.stopReplica(name)));
      await Promise.all(this.relays.map((relay) => relay.close()));
      await this.mail.close();
      await this.lock.close();
    })();
    return this.closed;
  }

  private replica(name: string): LocalReplica {
    const replica = this.replicas.find((candidate) => candidate.name === name);
    if (!replica) throw new UnalikeError('invalid-argument', `The cluster has no replica named ${name}.`);
    return replica;
  }

  private recordPids(): void {
    const file = readClusterFile(this.dir);
    const replicas = file.replicas.map(({ name, pid: _, ...rest }) => ({
      name,
      pid: this.replica(name).pid,
      ...rest,
    }));
    writeClusterFile(this.dir, { ...file, replicas });
  }

  private async until(name: string, wanted: (status: StatusReply) => boolean, signal?: AbortSignal): Promise<void> {
    const deadline = Date.now() + READY_TIMEOUT_MS;
    for (;;) {
      if (signal?.aborted || this.closed) throw new UnalikeError('aborted', 'The cluster was stopped.');
      const child = this.processes.get(name);
      const status = await this.status(name);
      if (status && wanted(status)) return;
      if (child?.exit) {
        const cause = child.lastWords() || `it ended by ${child.exit.signal ?? `exit code ${child.exit.code}`}`;
        throw new UnalikeError(child.exit.code === 2 ? 'invalid-config' : 'unavailable', `${name} stopped: ${cause}`);
      }
      if (Date.now() > deadline) {
        const state = status
          ? `is in phase ${status.phase}${status.keyReady ? '' : ', with no key share'}`
          : 'is silent';
        throw new UnalikeError(
          'unavailable',
          `${name} ${state} after ${READY_TIMEOUT_MS / 1000} s; see its replica.log.`,
        );
      }
      await sleep(POLL_MS);
    }
  }
}

/** The replicas of a parent that was just killed need a moment to stop. */
async function portReleased(address: string, signal?: AbortSignal): Promise<void> {
  const deadline = Date.now() + PORT_RELEASE_MS;
  while (Date.now() < deadline && !signal?.aborted && (await isListening(address))) await sleep(POLL_MS);
}

/** A replica that keeps its port was started by hand. */
async function startUnlessRunning(
  cluster: LocalCluster,
  { name, address, listen }: LocalReplica,
  signal?: AbortSignal,
) {
  await portReleased(listen ?? address, signal);
  if (!(await cluster.status(name))) await cluster.startReplica(name, signal);
}

/** Starts the cluster in `dir`, which is laid out on first use, and resolves once checks can run. */
export async function startLocalCluster(options: LocalClusterOptions): Promise<LocalCluster> {
  const { dir, signal, distance, unstarted = [] } = options;
  memberNames(options);
  if (distance && distance.roundTripMs > MAX_ROUND_TRIP_MS) {
    throw new UnalikeError('invalid-argument', `A cluster's round trip is at most ${MAX_ROUND_TRIP_MS} ms.`);
  }
  const lock = await lockFolder(dir);
  let cluster: LocalCluster | undefined;
  try {
    if (existsSync(clusterFilePath(dir))) checkResumable(options);
    else await layOutCluster(options);
    const layout = await placeReplicas(dir, distance !== undefined);
    const mail = await startMailSink({ port: layout.mailPort, folder: join(layout.dir, 'mail') });
    const started = new LocalCluster(layout, mail, lock, options.onExit);
    cluster = started;
    if (distance) await started.startRelays(distance);
    const own = started.replicas.filter(({ name }) => !unstarted.includes(name));
    await Promise.all(own.map((replica) => startUnlessRunning(started, replica, signal)));
    const { length } = started.replicas;
    const names = own.map(({ name }) => name);
    if (own.length >= length - Math.floor((length - 1) / 3)) await started.ready(names, signal);
    return started;
  } catch (error) {
    await (cluster ?? lock).close();
    throw error;
  }
}
