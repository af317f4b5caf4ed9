/** What operators do: change the roster. */
import type { RosterContent } from '../../../src/protocol/roster.js';
import { mayBeFaulty, revive } from '../adversary/faults.js';
import { party, partyOf } from '../world/parties.js';
import { proposal, replicaRecord, STRICT, siteRecord } from '../world/rosters.js';
import { ACCOUNTS, type Cast, type Story } from './cast.js';

function recruit(cast: Cast, name = `n${cast.newcomers}`) {
  const { world, random } = cast;
  const host = world.addHost(party(name, ++cast.newcomers));
  host.vouched = !mayBeFaulty(world) || random.chance(0.5);
  host.amnesiac = !host.vouched;
  world.timeline.after(random.between(0, 1000), () => revive(world, host));
  return replicaRecord(host.party);
}

/** Returns whether the change was made. */
function* propose(cast: Cast, what: string, change: Partial<RosterContent>): Story<boolean> {
  const { random, roster, world } = cast;
  const approved = random.chance(0.9);
  world.note(`proposal: ${approved ? what : 'too few approvals'}`);
  const operation = proposal(roster, change, roster.quorum - (approved ? 0 : 1));
  const [{ done }] = yield cast.byReplicas(operation, random.pick([1, 1, 1, 2]));
  if (!done) return false;
  // The result comes before the handover, and this call's comes after it.
  yield [[cast.replica(), { mailed: { consent: Buffer.alloc(16) } }]];
  return true;
}

export function* changeAnything(cast: Cast): Story {
  const { random, roster, world } = cast;
  const { replicas, sites, policy } = roster;
  const leaving = random.pick(replicas);
  const policies = [
    { queryBudget: random.between(1, 3) },
    { allowAnonymous: !policy.allowAnonymous },
    { auditsPerHour: 0 },
    STRICT,
  ];
  const changes = {
    'replica added': () => ({ replicas: replicas.toSpliced(random.between(0, replicas.length), 0, recruit(cast)) }),
    'replica key rotated': () => ({
      replicas: replicas.map((each) => (each === leaving ? recruit(cast, each.name) : each)),
    }),
    'most replicas replaced': () => ({
      replicas: replicas.map((each) => (random.chance(0.8) ? recruit(cast) : each)),
    }),
    'site admitted': () => ({ sites: [...sites, siteRecord(party(`site${++cast.newcomers}`))] }),
    'policy changed': () => ({ policy: { ...policy, ...random.pick(policies) } }),
  };
  if (sites.length > 2) changes['site expelled'] = () => ({ sites: random.shuffled(sites).slice(1) });
  // The run's liars were counted against the first roster's f.
  if (replicas.length > 3 * world.founding.current.faults + 1) {
    changes['replica removed'] = () => ({ replicas: replicas.filter((each) => each !== leaving) });
  }
  if (random.chance(0.3)) {
    changes['too large for an ordinary request'] = () => ({ reinstated: Array(200).fill('x'.repeat(63)) });
    changes['bad share key'] = () => ({ replicas: replicas.with(0, { ...replicas[0], shareKey: Buffer.alloc(32) }) });
  }
  const [what, change] = random.pick(Object.entries(changes));
  yield* propose(cast, what, change());
}

export function* tightenStanding(cast: Cast): Story {
  const tighter = cast.random.pick([{ standingDays: 0 }, { standingQueries: 1 }, { standingQueriesPerSite: 1 }]);
  yield* propose(cast, 'standing consent tightened', { policy: { ...cast.roster.policy, ...tighter } });
}

/** Names some sites, whether or not they are suspended. */
export function* reinstate(cast: Cast): Story {
  const reinstated = cast.random.some(cast.roster.sites, 0.7).map(({ name }) => name);
  yield* propose(cast, 'sites reinstated', { reinstated });
}

/** A site turns unlisted, and its entries are swept. Or an unlisted one turns back, and may say that it has relisted. */
export function* changeListing(cast: Cast): Story {
  const { random, roster } = cast;
  const site = roster.sites.find(({ unlisted }) => unlisted) ?? random.pick(roster.sites);
  const sites = roster.sites.map((each) => (each === site ? { ...site, unlisted: !site.unlisted } : each));
  if (!(yield* propose(cast, site.unlisted ? 'site relisted' : 'site unlisted', { sites }))) return;
  if (!site.unlisted) yield [[cast.replica(), { sweep: { accounts: ACCOUNTS } }]];
  else if (random.chance(0.6)) yield [[partyOf(site.key), { relisted: {} }]];
}
