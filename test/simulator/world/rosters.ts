import { deal, receiveShare } from '../../../src/crypto/key-generation.js';
import { approvalStatement, type Consortium, foundConsortium } from '../../../src/protocol/consortium.js';
import { policyWith } from '../../../src/protocol/policy.js';
import { draftRoster, type Roster, type RosterContent } from '../../../src/protocol/roster.js';
import { generationOf } from '../../../src/replica/directory/dealings.js';
import { seededRandom } from '../../crypto/seeded-random.js';
import { type Party, party, partyOf } from './parties.js';

export const SITES = ['shop', 'bank', 'forum'].map((name) => party(name));

/** Lifetimes and a budget that a run of seconds can exhaust, and rates that it cannot. */
const USUAL = {
  confirmSeconds: 8,
  grantSeconds: 6,
  queryBudget: 2,
  consentsPerHour: 1000,
  accountConsentsPerHour: 4000,
  siteConsentsPerMinute: 60_000,
  maxSetSize: 16,
  workBits: 0,
};

/** Limits and rates that a run does exhaust, and lifetimes that outlast a leap of the clocks. */
export const STRICT = {
  confirmSeconds: 100,
  grantSeconds: 100,
  maxEntriesPerSite: 1,
  attestations: 1,
  consentsPerHour: 3,
  accountConsentsPerHour: 5,
  siteConsentsPerMinute: 3,
  auditsPerHour: 1,
};

const LATER = {
  patienceSeconds: 20,
  laterConfirmSeconds: 30,
  standingDays: 365,
  standingQueries: 4,
  standingQueriesPerSite: 3,
} as const;

/** The first roster's policy. */
export interface Founding {
  readonly strict?: boolean;
  readonly allowAnonymous?: boolean;
}

export function replicaRecord({ name, publicKey, shareKey }: Party) {
  return { name, key: publicKey, shareKey, address: `${name}.invalid:1` };
}

export function siteRecord({ name, publicKey }: Party) {
  return { name, key: publicKey, title: name };
}

// Dealings cost real curve work, so runs share the founding consortia and their dealings.
const founded = new Map<string, Consortium>();
const made = new WeakMap<Roster, Map<string, Buffer>>();

export function foundingConsortium(size: number, { strict = false, allowAnonymous = false }: Founding = {}) {
  const key = [size, strict, allowAnonymous].join();
  if (!founded.has(key)) {
    const replicas = Array.from({ length: size }, (_, index) => replicaRecord(party(`r${index}`)));
    const policy = policyWith({
      ...USUAL,
      ...(strict && STRICT),
      ...LATER,
      allowAnonymous,
    });
    const content = { name: 'Simulated', replicas, sites: SITES.map(siteRecord), policy, reinstated: [] };
    founded.set(key, foundConsortium(draftRoster(content)));
  }
  return founded.get(key);
}

function madeOnce(roster: Roster, name: string, make: (random: ReturnType<typeof seededRandom>) => Buffer) {
  const known = made.get(roster) ?? new Map();
  made.set(roster, known);
  if (!known.has(name)) known.set(name, make(seededRandom(`${roster.digest.toString('hex')}/${name}`)));
  return known.get(name);
}

/** A crooked dealing verifies, but gives the first replica a share that it cannot read. */
export function dealingOf(roster: Roster, dealer: number, crooked = false) {
  const shareKeys = roster.replicas.map(({ shareKey }, seat) => (crooked && seat === 0 ? SITES[0].shareKey : shareKey));
  return madeOnce(roster, `${dealer}/${crooked}`, (random) =>
    deal({ ...generationOf(roster), dealer, shareKeys }, random),
  );
}

/** The first replica's complaint about that crooked dealing. */
export function complaintOf(roster: Roster, dealer: number) {
  const dealt = { ...generationOf(roster), dealer, dealing: dealingOf(roster, dealer, true) };
  const receiver = { replica: 0, secret: partyOf(roster.replicas[0].key).shareSecret };
  return madeOnce(
    roster,
    `${dealer}/complaint`,
    (random) => (receiveShare({ ...dealt, ...receiver }, random) as { complaint: Buffer }).complaint,
  );
}

/** The operation that makes this change to `current`, approved by so many of its operators. */
export function proposal(current: Roster, change: Partial<RosterContent>, approvers = current.quorum) {
  const next = draftRoster({ ...current, reinstated: [], ...change }, current);
  const approvals = current.replicas
    .slice(0, approvers)
    .map(({ key }, replica) => ({ replica, signature: partyOf(key).sign(approvalStatement(next)) }));
  return { reconfigure: { roster: next.bytes, approvals } };
}
