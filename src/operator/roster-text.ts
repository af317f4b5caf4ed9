import { hex } from '../crypto/bytes.js';
import { fingerprint } from '../files/roster-summary.js';
import type { ReplicaRecord, SiteRecord } from '../protocol/generated/messages.js';
import { policyKey } from '../protocol/policy.js';
import type { Roster } from '../protocol/roster.js';
import { columns, counted } from './terminal-text.js';

const replicaCells = ({ name, address, key }: ReplicaRecord) => [name, address, `key ${hex(key)}`];
const siteCells = ({ name, title, key, unlisted }: SiteRecord) => [
  name,
  JSON.stringify(title),
  `key ${hex(key)}`,
  ...(unlisted ? ['unlisted'] : []),
];
const indent = (line: string) => `  ${line}`;

function policyLines({ policy }: Roster): string[] {
  return Object.entries(policy).map(([field, value]) => `${policyKey(field)} = ${JSON.stringify(value)}`);
}

function tolerance({ replicas, faults, quorum }: Roster): string {
  return `${replicas.length} replicas, which tolerate ${counted(faults, 'fault')}; a quorum is ${quorum}`;
}

export function describeRoster(roster: Roster): string {
  return [
    `${roster.name}, epoch ${roster.epoch}`,
    tolerance(roster),
    ...columns(roster.replicas.map(replicaCells)).map(indent),
    counted(roster.sites.length, 'site'),
    ...columns(roster.sites.map(siteCells)).map(indent),
    'Policy',
    ...policyLines(roster).map(indent),
    `Fingerprint: ${fingerprint(roster.consortiumId)}`,
  ].join('\n');
}

/** A line for each fact in a roster, so that two rosters differ only where their lines do. */
function facts(roster: Roster): string[] {
  return [
    `name ${JSON.stringify(roster.name)}`,
    ...roster.replicas.map(
      (replica) => `replica ${replicaCells(replica).join(' ')} share key ${hex(replica.shareKey)}`,
    ),
    ...roster.sites.map((site) => `site ${siteCells(site).join(' ')}`),
    ...policyLines(roster).map((line) => `policy ${line}`),
  ];
}

/** What goes (-) and what comes (+), computed from the rosters' bytes. */
export function rosterDifference(current: Roster, next: Roster): string[] {
  const only = (side: Roster, other: Roster) => {
    const others = new Set(facts(other));
    return facts(side).filter((fact) => !others.has(fact));
  };
  const order = (side: Roster, other: Roster) =>
    side.replicas.map(({ name }) => name).filter((name) => other.replicas.some((replica) => replica.name === name));
  const reordered = order(current, next).join() !== order(next, current).join();
  return [
    ...only(current, next).map((fact) => `- ${fact}`),
    ...only(next, current).map((fact) => `+ ${fact}`),
    ...next.reinstated.map((name) => `+ site ${name} is no longer suspended`),
    ...(reordered
      ? [`+ the replicas take turns in the order ${next.replicas.map(({ name }) => name).join(', ')}`]
      : []),
  ];
}

export function describeChange(current: Roster, next: Roster): string {
  const difference = rosterDifference(current, next);
  return [
    `${current.name}, from epoch ${current.epoch} to ${next.epoch}:`,
    ...(difference.length > 0 ? difference : ['no change but a new mix key']).map(indent),
    `Afterwards: ${tolerance(next)}.`,
    `Proposal fingerprint: ${fingerprint(next.digest)}`,
  ].join('\n');
}
