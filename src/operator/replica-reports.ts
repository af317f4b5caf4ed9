import { hex } from '../crypto/bytes.js';
import type { Identity } from '../crypto/signature.js';
import { dial } from '../net/dial.js';
import type { Link } from '../net/link.js';
import { type Endpoint, formatEndpoint } from '../protocol/address.js';
import { type Consortium, followHandovers } from '../protocol/consortium.js';
import { sayHello } from '../protocol/fence.js';
import type { HandoverChain, ReplicaRecord, StatusReply } from '../protocol/generated/messages.js';
import { PROTOCOL } from '../protocol/policy.js';
import { type Keys, namedKey, retirement } from '../protocol/site-keys.js';
import { UnalikeError } from '../runtime/errors.js';
import { printable } from './terminal-text.js';

export const REPORT_TIMEOUT_MS = 5000;

export interface Caller extends Keys {
  readonly consortium: Consortium;
}

export type ReplicaReport = { readonly replica: ReplicaRecord } & (
  | {
      readonly status: StatusReply;
      /** Its clock less ours, beyond what the delay explains. */
      readonly skewMs: number;
      readonly roundTripMs: number | undefined;
    }
  | { readonly status?: undefined; readonly failure: string }
);

export interface ClusterReport {
  /** The caller's chain of rosters, extended by every valid handover that a replica offered. */
  readonly consortium: Consortium;
  /** One for each replica of the newest roster. */
  readonly reports: readonly ReplicaReport[];
}

export async function withLink<T>(
  identity: Identity,
  { address, key }: Pick<ReplicaRecord, 'address' | 'key'>,
  use: (link: Link) => Promise<T>,
): Promise<T> {
  const link = await dial({ address, peerKey: key, identity, timeoutMs: REPORT_TIMEOUT_MS });
  return use(link).finally(() => link.close());
}

/** An operator's own replica, where it listens: the public address may not be reachable from inside. */
export function ownReplica({ identity, listen }: { identity: Identity; listen: Endpoint }) {
  const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[listen.host] ?? listen.host;
  return { address: formatEndpoint({ host, port: listen.port }), key: identity.publicKey };
}

function followOffered(consortium: Consortium, offered: HandoverChain): Consortium {
  try {
    return followHandovers(consortium, offered);
  } catch (error) {
    throw new UnalikeError('invalid-config', `It offered a false roster. ${(error as Error).message}`);
  }
}

async function askStatus(link: Link, replica: ReplicaRecord): Promise<ReplicaReport> {
  const sent = Date.now();
  link.ping();
  const status = await link.call('status', {}, { timeoutMs: REPORT_TIMEOUT_MS });
  const skewMs = status.time - Math.min(Math.max(status.time, sent), Date.now());
  return { replica, status, skewMs, roundTripMs: link.roundTripMs };
}

/** Asks every replica for its status, and follows the roster to its newest epoch on the way. */
export async function askReplicas(caller: Caller): Promise<ClusterReport> {
  let { consortium } = caller;
  const visit = (replica: ReplicaRecord, identity: Identity): Promise<ReplicaReport> =>
    withLink(identity, replica, async (link) => {
      link.ping();
      for (let epoch = -1; epoch < consortium.current.epoch; ) {
        epoch = consortium.current.epoch;
        const offered = await sayHello(link, { epoch, serving: false }, REPORT_TIMEOUT_MS);
        consortium = followOffered(consortium, offered);
      }
      const retired = retirement(consortium, identity);
      if (retired) throw retired;
      return askStatus(link, replica);
    }).catch((error) => {
      if (!(error instanceof UnalikeError)) throw error;
      return { replica, failure: printable(error.message) };
    });

  const visits = new Map<string, Promise<ReplicaReport>>();
  for (;;) {
    const roster = consortium.current;
    const identity = namedKey(roster, caller);
    const reports = await Promise.all(
      roster.replicas.map(async (replica) => {
        const place = `${hex(replica.key)} ${replica.address} ${hex(identity.publicKey)}`;
        const visited = visits.get(place) ?? visit(replica, identity);
        visits.set(place, visited);
        return { ...(await visited), replica };
      }),
    );
    if (consortium.current === roster) return { consortium, reports };
  }
}

/** The newest roster, on the word of f+1 replicas, so that at least one correct replica knows of no later one. */
export async function liveConsortium(caller: Caller): Promise<Consortium> {
  const { consortium, reports } = await askReplicas(caller);
  const answered = reports.filter(({ status }) => status).length;
  const needed = consortium.current.faults + 1;
  if (answered >= needed && consortium.current.protocol < PROTOCOL) {
    throw new UnalikeError('unavailable', 'The replicas have not finished their upgrade. Run "unalike status".');
  }
  if (answered >= needed) return consortium;
  throw new UnalikeError(
    'unavailable',
    `${answered} of ${reports.length} replicas answered, and the current roster needs ${needed}. Run "unalike doctor".`,
  );
}
