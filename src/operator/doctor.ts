import { accessSync, constants, existsSync, statfsSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname } from 'node:path';
import { hex, sameBytes } from '../crypto/bytes.js';
import { shareKeyOf } from '../crypto/key-generation.js';
import { fingerprint } from '../files/roster-summary.js';
import { bind } from '../net/listen.js';
import { type Endpoint, formatEndpoint } from '../protocol/address.js';
import { PROTOCOL } from '../protocol/policy.js';
import type { Roster } from '../protocol/roster.js';
import { namedKey } from '../protocol/site-keys.js';
import type { ReplicaConfig } from '../replica/config.js';
import type { AnyConfig } from './any-config.js';
import { judgeHealth } from './health.js';
import { askReplicas, type ClusterReport, ownReplica, withLink } from './replica-reports.js';
import { checkStore } from './store-diagnosis.js';
import { columns, printable } from './terminal-text.js';

export const MAX_CLOCK_SKEW_MS = 2000;
export const MIN_FREE_BYTES = 1024 ** 3;

export interface Finding {
  readonly subject: string;
  readonly ok: boolean;
  /** When it is not ok, this says what to fix. */
  readonly detail: string;
}

const good = (subject: string, detail: string): Finding => ({ subject, ok: true, detail });
const bad = (subject: string, detail: string): Finding => ({ subject, ok: false, detail });

function checkKey(config: AnyConfig, roster: Roster): Finding {
  const { role, name } = config;
  const identity = namedKey(roster, config);
  const member = roster.member(identity.publicKey);
  if (!member) {
    const listed = [...roster.replicas, ...roster.sites].find((record) => record.name === name);
    const advice = listed
      ? `The roster has the key ${hex(listed.key)} for ${name}: point "key" at that one, or propose this one.`
      : 'Have the operators add its card, then get the new consortium file.';
    return bad('key', `${hex(identity.publicKey)} is not in epoch ${roster.epoch}. ${advice}`);
  }
  if (member.role !== role || member.name !== name) {
    return bad('key', `It belongs to the ${member.role} ${member.name}. Correct "name" or "key" in the config.`);
  }
  const shareKey = member.role === 'replica' ? roster.replicas[member.index]?.shareKey : undefined;
  if (shareKey && !sameBytes(shareKey, shareKeyOf(identity).publicKey)) {
    return bad('key', 'The roster has another share key for it. Propose a new card.');
  }
  return good('key', `${role} ${name} in epoch ${roster.epoch} of ${fingerprint(roster.consortiumId)}`);
}

function checkKeyFile(path: string): Finding {
  const isShared = process.platform !== 'win32' && (statSync(path).mode & 0o077) !== 0;
  return isShared
    ? bad('key file', `Others can use it. Run: chmod 600 ${path}`)
    : good('key file', 'its owner alone can read it');
}

/** A folder that is not there yet is judged by the nearest one above it. */
export function checkDisk(folder: string, minFreeBytes = MIN_FREE_BYTES): Finding {
  if (!existsSync(folder)) return checkDisk(dirname(folder), minFreeBytes);
  if (!statSync(folder).isDirectory()) return bad('disk', `${folder} is not a folder. Correct the path in the config.`);
  try {
    accessSync(folder, constants.W_OK);
  } catch {
    return bad('disk', `This user cannot write in ${folder}. Change its owner, or run as that user.`);
  }
  const { bavail, bsize } = statfsSync(folder);
  const gib = (bytes: number) => `${(bytes / 1024 ** 3).toFixed(1)} GiB`;
  const free = `${gib(bavail * bsize)} free in ${folder}`;
  return bavail * bsize >= minFreeBytes ? good('disk', free) : bad('disk', `${free}. Keep ${gib(minFreeBytes)} free.`);
}

function checkReplicas(clusterReport: ClusterReport): Finding[] {
  return judgeHealth(clusterReport).replicas.map(({ name, reachable, problem }) => {
    if (problem === null) return good(name, 'reachable and healthy');
    const advice = reachable ? 'See its log.' : 'Check that it runs, and the DNS and firewalls between you.';
    return bad(name, `${problem} ${advice}`);
  });
}

export function checkClocks({ reports }: Pick<ClusterReport, 'reports'>): Finding[] {
  const seen = reports.flatMap((report) => (report.status ? [report] : []));
  if (seen.length === 0) return [];
  const skewed = seen.filter(({ skewMs }) => Math.abs(skewMs) > MAX_CLOCK_SKEW_MS);
  if (skewed.length === 0) return [good('clock', `within ${MAX_CLOCK_SKEW_MS / 1000} s of ${seen.length} replicas`)];
  const offsets = skewed.map(
    ({ replica, skewMs }) =>
      `${replica.name} is ${(Math.abs(skewMs) / 1000).toFixed(1)} s ${skewMs > 0 ? 'ahead' : 'behind'}`,
  );
  const where = 2 * skewed.length > seen.length ? 'on this machine' : 'there';
  return [bad('clock', `${offsets.join(', ')}. Turn on NTP ${where}.`)];
}

async function checkPort(endpoint: Endpoint): Promise<Finding> {
  const server = createServer((socket) => socket.destroy());
  try {
    await bind(server, endpoint);
    await new Promise((closed) => server.close(closed));
    return good('port', `${formatEndpoint(endpoint)} is free`);
  } catch (error) {
    return bad('port', (error as Error).message);
  }
}

/** The ports of a replica that runs are its own. Those of one that does not must be free. */
async function checkPorts(config: ReplicaConfig): Promise<Finding[]> {
  const own = ownReplica(config);
  if (await withLink(config.identity, own, async () => true).catch(() => false)) {
    return [good('port', `the replica answers at ${own.address}`)];
  }
  const findings: Finding[] = [];
  for (const endpoint of [config.listen, config.metrics, config.consent.listen, config.consent.inbound?.listen]) {
    if (endpoint) findings.push(await checkPort(endpoint));
  }
  return findings;
}

async function checkOwnMachine(config: AnyConfig, { consortium }: ClusterReport): Promise<Finding[]> {
  if (config.role === 'site') {
    return [
      ...(config.store.kind === 'level' ? [checkDisk(config.store.path)] : []),
      ...(await checkStore(config, consortium)),
    ];
  }
  const { checkMailRelay, checkPageCertificate, checkPages } = await import('../replica/consent/diagnosis.js');
  return [
    checkDisk(config.data),
    ...(await checkPorts(config)),
    { subject: 'mail relay', ...(await checkMailRelay(config.consent)) },
    { subject: 'pages', ...(await checkPages(config.consent, config.name)) },
    { subject: 'certificate', ...(await checkPageCertificate(config.consent)) },
  ];
}

function checkProtocol({ consortium: { current } }: ClusterReport): Finding {
  if (current.protocol === PROTOCOL) return good('protocol', `${PROTOCOL} is in force`);
  const detail = `The replicas have not finished their upgrade to protocol ${PROTOCOL}. "unalike status" says whom they wait for.`;
  return { subject: 'protocol', ok: false, detail };
}

export async function examine(config: AnyConfig): Promise<Finding[]> {
  const clusterReport = await askReplicas(config);
  return [
    checkKey(config, clusterReport.consortium.current),
    ...(config.keyFile === undefined ? [] : [checkKeyFile(config.keyFile)]),
    ...(await checkOwnMachine(config, clusterReport)),
    ...checkReplicas(clusterReport),
    ...checkClocks(clusterReport),
    checkProtocol(clusterReport),
  ];
}

export function findingsTable(findings: readonly Finding[]): string {
  return columns(findings.map(({ ok, subject, detail }) => [ok ? 'ok' : 'FIX', subject, printable(detail)])).join('\n');
}
