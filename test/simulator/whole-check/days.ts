/** Promise 9. Later checks run over simulated days, while members, replicas, relays and the asking site come and go. */
import { hex } from '../../../src/crypto/bytes.js';
import { hash } from '../../../src/crypto/hash.js';
import { shareKeyOf } from '../../../src/crypto/key-generation.js';
import { accountKey } from '../../../src/protocol/account.js';
import { identityOf } from '../../support/ideal-directory.js';
import { scatter } from '../world/regions.js';
import { corruptReplica, FAULTS } from './adversary.js';
import { ConsensusWorld } from './consensus-world.js';
import { LaterSite } from './later-site.js';
import { Mailer } from './mailer.js';
import { Person } from './person.js';
import { Replica } from './replica.js';
import { simulate, sleep } from './runtime.js';
import { World } from './world.js';

const ADDRESS = 'person@example.org';
const PASSWORDS = [0, 1].map((index) => hash('test-password', index));
const HOUR_MS = 3_600_000;
/** For a check's last try, which may meet a corrupt coordinator and a replica that has just come back. */
const MARGIN_MS = 180_000;
const SETTLING_MS = 10_000;
const NEVER = new AbortController().signal;

function seat(world, person: Person, identity, index: number) {
  const replica = new Replica(world, identity, index);
  replica.mailer = new Mailer(world, replica, (mail) => void person.read(mail));
  world.replicas[index] = replica;
  return replica;
}

/** Replicas with their relays, and sites that hold these digests. */
export function populate(world, digestsOf: () => Buffer[]) {
  const person = new Person(world);
  for (const [index, identity] of world.directory.replicas.entries()) seat(world, person, identity, index);
  world.sites.push(...world.directory.sites.map((identity) => new LaterSite(world, identity, digestsOf())));
  return person;
}

export async function insist(world, party, operation) {
  while (!(await world.order(party, operation, NEVER).catch(() => undefined))) await sleep(1000);
}

export function keepAway(site: LaterSite) {
  if (site.isAway) return () => {};
  site.isAway = true;
  site.crash();
  return () => {
    site.isAway = false;
    site.start();
  };
}

function crashAll(replicas) {
  const running = replicas.filter(({ down }) => !down);
  for (const replica of running) replica.crash();
  return () => {
    for (const replica of running) replica.start();
  };
}

/** Each starts an outage, and returns what ends it. */
const OUTAGES = {
  'a member is away': (world, asker) => keepAway(world.random.pick(world.sites.filter((site) => site !== asker))),
  'the asking site is away': (_world, asker) => keepAway(asker),
  'a replica is away': (world) => crashAll([world.random.pick(world.replicas)]),
  'every replica is away': (world) => crashAll(world.replicas),
  'relays defer': (world) => {
    const mailers = world.random.some(world.replicas, 0.8).map(({ mailer }) => mailer);
    for (const mailer of mailers) mailer.defers++;
    return () => {
      for (const mailer of mailers) mailer.defers--;
    };
  },
  'links are cut at random': FAULTS['links are cut at random'],
};

async function outage(world, asker, name: string, withinMs: number) {
  const [from, until] = [0, 1].map(() => world.random.between(0, withinMs)).sort((left, right) => left - right);
  await sleep(world.random.chance(0.5) ? 1 : from);
  world.reach(`outage: ${name}`);
  const end = OUTAGES[name](world, asker);
  await sleep(until - from);
  world.trace(`over: ${name}`);
  end();
}

/** Another operator takes one seat, with a new key and an empty disk. */
async function replaceReplica(world, person: Person) {
  const index = world.random.between(0, world.replicas.length - 1);
  const identity = { name: 'newcomer', ...identityOf('newcomer') };
  const record = {
    ...world.roster.replicas[index],
    name: identity.name,
    key: identity.publicKey,
    shareKey: shareKeyOf(identity).publicKey,
  };
  const proposal = world.directory.propose({ replicas: world.roster.replicas.with(index, record) });
  await insist(world, world.replicas.at(index - 1), proposal);
  while (world.roster.epoch === 0) await sleep(100);
  seat(world, person, identity, index).start();
  world.reach('roster: a replica is replaced');
}

/** One person's check at one site. Every outage is over within the patience, so it must end with the true verdict. */
async function episode(world, person: Person, asker: LaterSite, meanwhile: () => Promise<unknown>) {
  const { random, promises } = world;
  const patienceMs = world.roster.policy.patienceSeconds * 1000;
  const [digest, isVerified] = [random.pick(PASSWORDS), random.chance(0.7)];
  const askedBefore = person.asked.get(ADDRESS)?.size ?? 0;
  const spentBefore = new Set(promises.spent.keys());
  Object.assign(person, { ticksTheBox: random.chance(0.5), longestDelayMs: random.pick([1000, patienceMs / 10]) });
  const row = await asker.checkLater(asker.name, ADDRESS, digest, isVerified);
  asker.killChance = random.pick([0, 0.1]);
  const names = [
    'a member is away',
    ...Array.from({ length: random.between(0, 4) }, () => random.pick(Object.keys(OUTAGES))),
  ];
  const withinMs = random.pick([0.01, 0.1, 0.9]) * patienceMs;
  await Promise.all([meanwhile(), ...names.map((name) => outage(world, asker, name, withinMs))]);
  asker.killChance = 0;

  const deadline = Date.now() + patienceMs + MARGIN_MS;
  while (asker.lastCheck(row).state === 'waiting' && Date.now() < deadline) await sleep(5000);
  const check = asker.lastCheck(row);
  const truth = promises.verdict(asker, digest, check) ? 'reused' : 'fresh';
  promises.demand(
    check.verdict === truth,
    'verdict-in-the-end',
    `a ${truth} password ends as ${JSON.stringify(check)}`,
  );
  const asked = (person.asked.get(ADDRESS)?.size ?? 0) - askedBefore;
  world.reach(asked === 0 ? 'check: under a standing consent' : 'check: confirmed by mail');
  promises.demand(asked <= 1, 'asked-once', `the person is asked about ${asked} consents for one check`);
  const queries = new Set([...promises.spent].flatMap(([budget, keys]) => (spentBefore.has(budget) ? [] : [...keys])));
  promises.demand(queries.size <= 1, 'spent-once', `one check spends ${queries.size} queries`);
}

/** With no fault, the primary keeps its place through a check and a stream of writes, however far apart all are. */
async function staySteady(world, person: Person, addEntry) {
  await sleep(SETTLING_MS);
  const viewChanges = () => world.reached.get('consensus: a view change') ?? 0;
  const settled = viewChanges();
  const [asker, writer] = world.sites;
  person.longestDelayMs = 1000;
  const row = await asker.checkLater('steady', ADDRESS, PASSWORDS[1], false);
  while (asker.lastCheck(row).state === 'waiting') await insist(world, writer, { addEntry });
  world.promises.demand(viewChanges() === settled, 'progress', 'the view changes with no fault');
  world.reach('check: a steady primary at a distance');
}

async function play(world, isIdeal: boolean) {
  const { random } = world;
  const person = populate(world, () => random.some(PASSWORDS.slice(0, 1), 0.4));
  if (isIdeal && random.chance(0.3)) corruptReplica(world, random.pick(world.replicas));
  for (const replica of world.replicas) replica.start();
  const addEntry = { account: accountKey(world.directory.consortium.id, ADDRESS) };
  await Promise.all(world.sites.map((site) => insist(world, site, { addEntry })));
  if (!isIdeal) await staySteady(world, person, addEntry);
  let changes = !isIdeal && random.chance(0.6);
  for (const asker of random.shuffled(world.sites).slice(0, isIdeal ? 3 : 2)) {
    const change = changes
      ? () => sleep(random.between(1, 30_000)).then(() => replaceReplica(world, person))
      : async () => {};
    changes = false;
    await episode(world, person, asker, change);
    await sleep(isIdeal ? random.between(HOUR_MS, 24 * HOUR_MS) : 25_000);
  }
}

/** One seed in three runs on the shipped consensus. Its ticks cost too much for days, so its patience is minutes. */
export function runDays(seed: number, { print = undefined } = {}): Promise<World> {
  const script = async (random) => {
    const isIdeal = seed % 3 !== 2;
    const patienceSeconds = isIdeal ? random.pick([1800, 1800, 21_600]) : 300;
    const size = { replicas: isIdeal ? random.pick([4, 4, 7]) : 4, sites: 4, policy: { patienceSeconds } };
    const world = new (isIdeal ? World : ConsensusWorld)(random, size, print);
    world.baseMs = scatter(random);
    world.reach(isIdeal ? 'log: ideal' : 'log: the shipped consensus');
    await Promise.race([world.promises.kept, play(world, isIdeal)]);
    world.trace(`seed ${seed} ends with the fingerprint ${hex(world.fingerprint)}`);
    return world;
  };
  return simulate(seed, script, 7 * 24);
}
