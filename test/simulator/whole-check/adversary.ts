/** What corrupt parties and the network can do. A seed picks which of these moves are made, by whom and when. */
import { hex } from '../../../src/crypto/bytes.js';
import { group } from '../../../src/crypto/default-group.js';
import { BASE } from '../../../src/crypto/points.js';
import { certificateStatement, headerOf, readAdmission } from '../../../src/protocol/admission.js';
import { endorsementStatement, openingStatement, shuffleStatement } from '../../../src/protocol/mix-statements.js';
import { consents, queries } from '../../../src/replica/directory/tables.js';
import { listOf } from '../../../src/replica/mix/gathering.js';
import { withElement } from '../../crypto/tampering.js';
import { matchEverything } from '../../mix/false-answers.js';
import { queryUnder } from '../../support/queries.js';
import { sleep } from './runtime.js';
import { SET_SIZE } from './site.js';
import { LOST, type World } from './world.js';

const SILENCE_MS = 4000;
const silence = () => sleep(SILENCE_MS).then(() => Promise.reject(LOST));
const successes = async (attempts) =>
  (await Promise.allSettled(attempts)).flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []));

/** Coordinates a query its own way: with any certificate, any part of the answers, and any chain of shuffles. */
async function meddle(world: World, self, { queryId, query, proof }) {
  const { random, replicas, directory } = world;
  const record = () => queries.get(directory.state, queryId);
  const [corrupt, correct] = [replicas.filter(({ lie }) => lie), replicas.filter(({ lie }) => !lie)];
  const signed = async (kind, call, statement) => {
    const asked = correct.map(async (peer) => ({ replica: peer.index, ...(await peer.call(self, kind, call)) }));
    const own = corrupt.map(({ index, identity }) => ({ replica: index, signature: identity.sign(statement) }));
    return [...own, ...(await successes(asked)).filter(({ signature }) => signature.length > 0)];
  };
  const { admission, responders } = record();
  const signatures = await signed('certify', { queryId, query, proof }, certificateStatement(queryId));
  const ask = { certificate: { admission, signatures }, query };
  const all = await Promise.all(
    responders.map(async (each, position) => ({ position, answer: await self.host.askResponder(each, ask) })),
  );
  const given = all.filter(({ answer }) => answer);
  const answers = random.some(given, 0.75);
  // It may hand the endorsers a call that responders refuse.
  const shown = random.chance(0.2) ? { ...ask, certificate: { admission, signatures: signatures.slice(0, 1) } } : ask;
  const statement = endorsementStatement(queryId, listOf(answers));
  const endorsements = await signed('endorse', { queryId, answers, ask: shown }, statement);
  world.execute(self, { seal: { queryId, ...listOf(answers), endorsements } });

  const chain = [];
  const input = (random.chance(0.7) && record()?.sealed?.list) || listOf(given.slice(0, 1)).list;
  for (let turns = random.between(0, world.roster.faults + 1); turns > 0; turns--) {
    const mixer = random.pick(random.chance(0.7) ? corrupt : replicas);
    const list = chain.at(-1)?.list ?? input;
    chain.push({ ...(await mixer.call(self, 'shuffle', { queryId, list })), replica: mixer.index });
  }
  await random.pick(correct).call(self, 'open', { queryId, chain });
}

/** A false step, under a true signature. */
function falsified(world: World, self, kind, call, reply) {
  const { query, sealed } = queries.get(world.directory.state, call.queryId) ?? {};
  const signing = (step, statement) => ({ ...step, signature: self.identity.sign(statement) });
  if (kind === 'shuffle' && query) {
    const step = { ...reply, list: withElement(reply.list, 2, group.encode([BASE])) };
    return signing(step, shuffleStatement(call.queryId, query.requesterKey, call.list, step));
  }
  if (kind === 'open' && sealed?.list.length) {
    const step = { ...reply, parts: withElement(reply.parts, 0, group.encode([BASE])) };
    return signing(step, openingStatement(call.queryId, call.chain.at(-1)?.list ?? sealed.list, step));
  }
  if (kind === 'run') return { ...reply, list: reply.list.subarray(96) };
  return { ...reply, signature: world.random.bytes(64) };
}

export function corruptReplica(world: World, self) {
  const { random, directory } = world;
  const [silent, falsifying, meddling] = [random.pick([0, 0, 0.3, 1]), random.pick([0, 0.5]), random.pick([0, 1, 1])];
  self.lie = async (kind, call, honest) => {
    if (kind === 'run' && meddling) await meddle(world, self, call).catch(() => {});
    if (random.chance(silent)) return silence();
    const reply = await honest();
    return random.chance(falsifying) ? falsified(world, self, kind, call, reply) : reply;
  };
  if (random.chance(0.4)) {
    world.reach('fault: a bad dealing');
    const spoil = (keys) => keys.with(random.between(0, keys.length - 1), keys[self.index]);
    world.execute(self, directory.dealingBy(self.index, spoil));
  }
  if (!random.chance(0.5)) return;
  world.reach('fault: a corrupt primary');
  const others = world.beforeOrdering;
  // It sees each operation first, and orders its own with the same fields.
  world.beforeOrdering = (party, operation) => {
    const { admit, mailed, seal } = operation;
    others(party, operation);
    const account = admit && consents.get(directory.state, admit.consent)?.account;
    if (account) world.execute(self, { admitAudit: { account, seed: random.bytes(32), query: admit.query } });
    const { consent } = admit ?? mailed ?? operation.attestation ?? {};
    if (consent && party !== self) world.execute(self, { attestation: { consent, standing: true } });
    if (seal) world.execute(self, { accuse: { queryId: seal.queryId, position: 0 } });
  };
}

export function corruptSite(world: World, site) {
  const { random } = world;
  const lies = {
    'is silent at times': (_call, honest) => (random.chance(0.5) ? silence() : honest()),
    'sends false proofs': async (_call, honest) => ({ ...(await honest()), proof: random.bytes(64) }),
    'matches everything': async (call) => matchEverything(world.directory.consortium, site.identity, call),
  };
  const name = random.pick(Object.keys(lies));
  world.reach(`fault: a site ${name}`);
  site.lie = Object.assign(lies[name], { matchesAll: name === 'matches everything' });
}

/** A corrupt requester sends more queries than a budget holds, some malformed, whatever the consent's state. */
export async function overreach(world: World, site, consent: Buffer, digest: Buffer) {
  const { random, replicas, directory, promises } = world;
  for (let count = 0; count <= world.roster.policy.queryBudget; count++) {
    const { secret, proof, ...query } = queryUnder(world.roster, consent, digest, SET_SIZE);
    if (random.chance(0.3)) {
      query.points = withElement(query.points, 1, group.encode([BASE]));
      promises.malformed.add(hex(query.requesterKey));
    }
    const { admitted } = world.execute(site, { admit: { consent, query: headerOf(query) } });
    if (!admitted?.admission.length) continue;
    const queryId = readAdmission(directory.consortium, admitted.admission).id;
    const coordinator = replicas.find(({ lie }) => lie) ?? random.pick(replicas);
    coordinator.call(site, 'run', { queryId, query, proof }).catch(() => {});
    await sleep(random.between(1, 500));
  }
}

function cutting(world: World, cuts) {
  world.cuts.add(cuts);
  return () => world.cuts.delete(cuts);
}

function crashing(party) {
  if (party.down) return () => {};
  party.crash();
  return () => party.start();
}

/** Each starts a fault, and returns what heals it. */
export const FAULTS = {
  'a correct replica is cut off from the sites': (world) => {
    const replica = world.random.pick(world.replicas.filter(({ lie }) => !lie));
    return cutting(world, (one, other) => one === replica && world.sites.includes(other));
  },
  'links are cut at random': (world) => {
    const parties = [...world.replicas, ...world.sites];
    const [left, right] = [world.random.some(parties, 0.3), world.random.some(parties, 0.5)];
    return cutting(world, (one, other) => one !== other && left.includes(one) && right.includes(other));
  },
  'a replica crashes': (world) => crashing(world.random.pick(world.replicas)),
  'a site crashes': (world) => crashing(world.random.pick(world.sites)),
  'the network is slow': (world) => {
    const extraMs = world.random.between(100, 600);
    world.longestDelayMs += extraMs;
    return () => {
      world.longestDelayMs -= extraMs;
    };
  },
};
