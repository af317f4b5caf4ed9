import type { StatusReply } from '../protocol/generated/messages.js';
import { DEFAULT_SETTINGS } from '../replica/consensus/settings.js';
import type { ClusterReport, ReplicaReport } from './replica-reports.js';
import { columns, counted, printable } from './terminal-text.js';

/** Replicas are asked at slightly different instants, so a busy cluster always shows some lag. */
export const MAX_HEALTHY_LAG = 256;
/** Clocks this near the median are near enough to each other for any backup to accept any primary's stamp. */
const MAX_HEALTHY_SKEW_MS = DEFAULT_SETTINGS.clockToleranceMs / 2;

const SUSPENSION_ADVICE = 'No check of an account that they may hold is fresh until they are reinstated or expelled.';
const ROOM_ADVICE = 'Such a check is never fresh; a larger max_responders makes room.';

/** What `status --json` prints for one replica. The figures are null when it is out of reach. */
export interface ReplicaHealth {
  readonly name: string;
  readonly reachable: boolean;
  readonly view: number | null;
  readonly primary: boolean;
  readonly executed: number | null;
  readonly lag: number | null;
  readonly epoch: number | null;
  readonly phase: string | null;
  readonly keyReady: boolean;
  readonly evidence: number | null;
  /** From where the command runs. */
  readonly roundTripMs: number | null;
  /** Null when it is healthy. */
  readonly problem: string | null;
}

export interface ClusterHealth {
  /** The one in force. */
  readonly protocol: number;
  readonly replicas: readonly ReplicaHealth[];
  readonly healthy: boolean;
  readonly epoch: number;
  /** How many more replicas may fail; negative when the quorum is lost. */
  readonly spareFaults: number;
  readonly suspendedSites: readonly string[];
  /** Consents whose checks had no room for every holder. */
  readonly crowdedChecks: number;
  /** Each member that f+1 replicas have asked in vain, and since when, in ISO 8601. */
  readonly awaySites: Readonly<Record<string, string>>;
  /** For each site that has any: the lists that lacked its answer. */
  readonly omissions: Readonly<Record<string, number>>;
}

type Front = Pick<StatusReply, 'epoch' | 'view' | 'executed'> & { readonly skewMs: number };

function problemOf(status: StatusReply, skewMs: number, front: Front): string | null {
  if (status.phase !== 'normal') return printable(`Its phase is ${status.phase}. ${status.trouble}`.trim());
  const offMs = Math.abs(skewMs - front.skewMs);
  if (offMs > MAX_HEALTHY_SKEW_MS)
    return `Its clock is ${Math.round(offMs / 1000)} s from the others'. Turn on NTP there.`;
  if (status.trouble) return printable(status.trouble);
  if (status.epoch < front.epoch) return `It is still in epoch ${status.epoch}.`;
  if (status.view < front.view) return `It is still in view ${status.view}.`;
  if (!status.coarse && front.executed - status.executed > MAX_HEALTHY_LAG) return 'It is far behind the others.';
  return status.keyReady ? null : 'It has no share of the mix key yet.';
}

function replicaHealth(report: ReplicaReport, front: Front): ReplicaHealth {
  const { replica, status } = report;
  return {
    name: replica.name,
    reachable: status !== undefined,
    view: status?.view ?? null,
    primary: status?.primary ?? false,
    executed: status?.executed ?? null,
    lag: status ? Math.max(0, front.executed - status.executed) : null,
    epoch: status?.epoch ?? null,
    phase: status ? printable(status.phase) : null,
    keyReady: status?.keyReady ?? false,
    evidence: status?.evidence ?? null,
    roundTripMs: report.status && report.roundTripMs !== undefined ? Math.round(report.roundTripMs) : null,
    problem: report.status ? problemOf(report.status, report.skewMs, front) : report.failure,
  };
}

/** Replicas are compared with what f+1 of them report, so that f liars cannot make the rest look ill. */
export function judgeHealth(clusterReport: ClusterReport): ClusterHealth {
  const { reports } = clusterReport;
  const { current } = clusterReport.consortium;
  const inEpoch = reports.flatMap(({ status }) => (status?.epoch === current.epoch ? [status] : []));
  const vouched = (read: (status: StatusReply) => number) =>
    inEpoch.map(read).sort((left, right) => right - left)[current.faults] ?? 0;
  const reached = (field: 'view' | 'executed') => vouched((status) => status[field]);
  const ofSite = (name: string, { sites }: StatusReply) => sites.find((site) => site.name === name);
  const omitted = (name: string) => vouched((status) => ofSite(name, status)?.omissions ?? 0);
  const now = Date.now();
  const awayMs = (name: string) => vouched((status) => now - (ofSite(name, status)?.awaySince || now));
  const skews = reports.flatMap((each) => (each.status ? [each.skewMs] : [])).sort((left, right) => left - right);
  const skewMs = skews[skews.length >> 1] ?? 0;
  const front = {
    epoch: current.epoch,
    view: reached('view'),
    executed: reached('executed'),
    skewMs,
  };
  const replicas = reports.map((report) => replicaHealth(report, front));
  const healthy = replicas.filter(({ problem }) => problem === null).length;
  const isSuspended = (name: string) =>
    inEpoch.filter(({ suspendedSites }) => suspendedSites.includes(name)).length > current.faults;
  return {
    protocol: current.protocol,
    replicas,
    healthy: healthy === replicas.length,
    epoch: current.epoch,
    spareFaults: healthy - current.quorum,
    suspendedSites: current.sites.map(({ name }) => name).filter(isSuspended),
    crowdedChecks: vouched(({ crowded }) => crowded),
    awaySites: Object.fromEntries(
      current.sites.flatMap(({ name }) =>
        awayMs(name) > 0 ? [[name, new Date(now - awayMs(name)).toISOString()]] : [],
      ),
    ),
    omissions: Object.fromEntries(
      current.sites.flatMap(({ name }) => (omitted(name) > 0 ? [[name, omitted(name)]] : [])),
    ),
  };
}

function verdict({ replicas, spareFaults }: ClusterHealth): string {
  const healthy = `${replicas.filter(({ problem }) => problem === null).length} of ${replicas.length} replicas are healthy.`;
  if (spareFaults < 0) return `${healthy} A quorum needs ${-spareFaults} more.`;
  return `${healthy} The cluster can take ${spareFaults === 0 ? 'no more faults' : counted(spareFaults, 'more fault')}.`;
}

export function healthTable(health: ClusterHealth): string {
  const rows = health.replicas.map(
    ({ name, phase, primary, view, executed, lag, epoch, keyReady, evidence, roundTripMs }) =>
      phase === null
        ? [name, 'DOWN', ...Array<string>(8).fill('-')]
        : [
            ...[name, phase === 'normal' ? 'up' : phase, primary ? 'primary' : 'backup'],
            ...[view, executed, lag, epoch, keyReady ? 'ready' : 'waiting', evidence].map(String),
            roundTripMs === null ? '-' : `${roundTripMs} ms`,
          ],
  );
  const omissions = Object.entries(health.omissions).map(([name, lists]) => `${name} ${lists}`);
  return [
    ...columns([
      ['REPLICA', 'STATE', 'ROLE', 'VIEW', 'EXECUTED', 'LAG', 'EPOCH', 'KEY', 'EVIDENCE', 'ROUND TRIP'],
      ...rows,
    ]),
    '',
    ...health.replicas.flatMap(({ name, problem }) => (problem === null ? [] : [`${name}: ${problem}`])),
    ...(health.suspendedSites.length > 0
      ? [`Suspended sites: ${health.suspendedSites.join(', ')}. ${SUSPENSION_ADVICE}`]
      : []),
    ...(health.crowdedChecks > 0
      ? [`Checks that had no room for every holder: ${health.crowdedChecks}. ${ROOM_ADVICE}`]
      : []),
    ...Object.entries(health.awaySites).map(
      ([name, since]) => `${name} is away since ${since}. Checks of its users wait.`,
    ),
    ...(omissions.length > 0 ? [`Lists that lacked a site's answer: ${omissions.join(', ')}.`] : []),
    `Protocol ${health.protocol} is in force.`,
    verdict(health),
  ].join('\n');
}
