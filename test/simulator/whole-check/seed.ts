import { hex } from '../../../src/crypto/bytes.js';
import { hash } from '../../../src/crypto/hash.js';
import { accountKey } from '../../../src/protocol/account.js';
import { UnalikeError } from '../../../src/runtime/errors.js';
import { corruptReplica, corruptSite, FAULTS, overreach } from './adversary.js';
import { Replica } from './replica.js';
import { simulate, sleep } from './runtime.js';
import { Site } from './site.js';
import { World } from './world.js';

const ADDRESS = 'person@example.org';
const PASSWORDS = [0, 1, 2, 3].map((index) => hash('test-password', index));
const FAULTY_MS = 40_000;
/** Long enough for keys to be made, and for stragglers to end. */
const SETTLING_MS = 10_000;
const LASTING_FAULTS = ['a correct replica is cut off from the sites', 'a site crashes'];
const POLICY = { queryBudget: 3, consentsPerHour: 100 };
const STANDING = { standingDays: 1, standingQueries: 7, standingQueriesPerSite: 3 };

const accountIn = (world: World) => accountKey(world.directory.consortium.id, ADDRESS);

function populate(world: World) {
  const { random, directory, replicas, sites, roster } = world;
  replicas.push(...directory.replicas.map((identity, index) => new Replica(world, identity, index)));
  const corrupt = random.chance(0.4) ? random.pick(directory.sites) : undefined;
  for (const identity of directory.sites) {
    const site = new Site(world, identity, identity === corrupt ? [] : random.some(PASSWORDS.slice(0, 2), 0.3));
    sites.push(site);
    if (identity === corrupt) corruptSite(world, site);
  }
  for (const site of sites) world.execute(site, { addEntry: { account: accountIn(world) } });
  for (const replica of random.some(random.shuffled(replicas).slice(0, roster.faults), 0.8)) {
    corruptReplica(world, replica);
  }
  for (const replica of replicas) replica.start();
}

/** The person confirms at f+1 correct replicas, and may tick the box. */
async function confirm(world: World, consent: Buffer, standing: boolean) {
  const { random, replicas, roster, promises } = world;
  promises.confirmed.add(hex(consent));
  if (standing) promises.standingAllowed = true;
  const operation = { attestation: { consent, standing } };
  const attesting = random.shuffled(replicas.filter(({ lie }) => !lie)).slice(0, roster.faults + 1);
  await Promise.all(attesting.map(({ host }) => host.directory.order(operation)));
}

/** Asks for a consent, which the person confirms unless a standing one has served or they are away. */
async function consentAt(world: World, site, { verified, away = false, standing = false }) {
  const consent = await site.requester.requestConsent(ADDRESS, { address: verified ? 'verified' : 'unverified' });
  const id = Buffer.from(consent.handle.split('.')[0], 'base64url');
  if ((await consent.status()).state === 'pending' && !away) {
    await confirm(world, id, standing);
    await consent.granted({ signal: deadline(SETTLING_MS) });
  }
  return { id, check: (digest) => site.requester.checkDigest(consent.handle, digest) };
}

function deadline(ms: number) {
  const controller = new AbortController();
  setTimeout(() => controller.abort(), ms);
  return controller.signal;
}

async function signUp(world: World) {
  const { random, promises } = world;
  const site = random.pick([...world.sites, ...world.sites.filter(({ lie }) => lie)]);
  const habits = { verified: random.chance(0.7), away: random.chance(0.15), standing: random.chance(0.6) };
  const { id, check } = await consentAt(world, site, habits);
  if (site.lie) return overreach(world, site, id, random.pick(PASSWORDS));
  for (const digest of random.shuffled(PASSWORDS).slice(0, random.between(1, 4))) {
    promises.verdict(site, digest, await check(digest));
    await sleep(random.between(1, 4000));
  }
}

function changeRoster(world: World, what: string, changes) {
  world.reach(`roster: ${what}`);
  const { failure } = world.execute(world.replicas[0], world.directory.propose(changes));
  if (failure) world.promises.broken(new Error(failure.message));
}

function unlistOne(world: World) {
  const { sites } = world.roster;
  const chosen = world.random.pick(sites);
  changeRoster(world, 'a site turns unlisted', {
    sites: sites.map((site) => (site === chosen ? { ...site, unlisted: true } : site)),
  });
}

/** With only the corrupt parties left to fault, a check gives a verdict that every correct site had a part in. */
async function demandProgress(world: World) {
  const { random, promises } = world;
  const correct = world.sites.filter(({ lie }) => !lie);
  const [site, digest] = [random.pick(correct), random.pick(PASSWORDS)];
  try {
    const result = await (await consentAt(world, site, { verified: false })).check(digest);
    const isHeld = promises.verdict(site, digest, result);
    const isFull = result.answered >= correct.length - 1 && (!isHeld || result.verdict === 'reused');
    promises.demand(isFull, 'progress', `after healing, a check gives ${JSON.stringify(result)}`);
  } catch (error) {
    promises.demand(false, 'progress', `after healing, a check fails: ${error.message}`);
  }
}

async function fault(world: World, name: string, ms: number) {
  world.reach(`fault: ${name}`);
  const heal = FAULTS[name](world);
  await sleep(ms);
  world.trace(`healed: ${name}`);
  heal();
}

async function play(world: World) {
  const { random, promises } = world;
  const tasks = [];
  /** A fault may make anything fail, but only with one of the product's own errors. */
  const failed = (error) => {
    if (error instanceof UnalikeError && !error.message.includes('unexpectedly')) {
      world.reach(`error: ${error.code}`);
    } else promises.broken(error.cause ?? error);
  };
  const sometime = (times: number, action) => {
    for (let count = 0; count < times; count++)
      tasks.push(sleep(random.between(1, FAULTY_MS)).then(action).catch(failed));
  };
  populate(world);
  sometime(random.between(3, 5), () => signUp(world));
  // Once more at the end, when there are earlier lists to compare with, and one of their sites may be gone.
  const lastSignUp = () => Promise.all([fault(world, 'a site crashes', 10_000), signUp(world).catch(failed)]);
  if (random.chance(0.4)) tasks.push(sleep(FAULTY_MS + 5000).then(lastSignUp));
  sometime(random.between(0, 2), () =>
    random.pick(world.replicas.filter(({ lie }) => !lie)).auditor.audit(accountIn(world)),
  );
  sometime(random.between(0, 4), () => fault(world, random.pick(Object.keys(FAULTS)), random.between(500, 20_000)));
  tasks.push(...random.some(LASTING_FAULTS, 0.4).map((name) => fault(world, name, FAULTY_MS)));
  sometime(Number(random.chance(0.4)), () => unlistOne(world));
  sometime(Number(random.chance(0.2)), () => {
    const replica = world.replicas.find(({ lie }) => !lie);
    world.execute(replica, { stopStanding: { account: accountIn(world) } });
  });
  await Promise.all(tasks);
  await sleep(SETTLING_MS);
  await demandProgress(world);
  await sleep(SETTLING_MS);
}

export function runSeed(seed: number, { print = undefined } = {}): Promise<World> {
  return simulate(seed, async (random) => {
    const policy = { ...POLICY, ...STANDING };
    const world = new World(
      random,
      { replicas: random.pick([4, 4, 4, 7]), sites: random.between(3, 5), policy },
      print,
    );
    await Promise.race([world.promises.kept, play(world)]);
    world.trace(`seed ${seed} ends with the fingerprint ${hex(world.fingerprint)}`);
    return world;
  });
}
