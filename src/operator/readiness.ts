/** Who could follow a switch of protocol, and what a consortium that has not switched is exposed to. */
import { NEWEST_PROTOCOL, type Protocol } from '../protocol/policy.js';
import type { ClusterReport } from './replica-reports.js';

const PROTOCOL_1_EXPOSURE =
  'Under protocol 1 one responder can call every password reused and pass audits, a requester can test many guesses with one query, and a corrupt replica can name the site that matched.';

export interface NotReady {
  readonly replicas: readonly string[];
  readonly sites: readonly string[];
}

/** Members that have not shown that they speak `protocol`. A site has once f+1 replicas have heard it say so. */
export function notReadyFor(protocol: Protocol, { consortium: { current }, reports }: ClusterReport): NotReady {
  const heardBy = (name: string) =>
    reports.filter(({ status }) => status?.sites.some((site) => site.name === name && site.speaks >= protocol));
  // Replicas tell a site nothing of the other sites.
  const told = reports.some(({ status }) => status?.sites.length);
  return {
    replicas: reports.filter(({ status }) => (status?.speaks ?? 0) < protocol).map(({ replica }) => replica.name),
    sites: current.sites.map(({ name }) => name).filter((name) => told && heardBy(name).length <= current.faults),
  };
}

/** Undefined where all are ready. */
export function describeNotReady(protocol: Protocol, { replicas, sites }: NotReady): string | undefined {
  const names = [...replicas, ...sites];
  if (names.length === 0) return undefined;
  return `Not upgraded to protocol ${protocol}, or not running: ${names.join(', ')}.`;
}

/** What to tell a consortium that is not on the newest protocol. */
export function switchAdvice(protocol: Protocol, notReady: NotReady): string[] {
  if (protocol === NEWEST_PROTOCOL) return [];
  const ready = `Operators can switch with a proposal that sets protocol = ${NEWEST_PROTOCOL}.`;
  return [PROTOCOL_1_EXPOSURE, describeNotReady(NEWEST_PROTOCOL, notReady) ?? ready];
}
