/** Later checks among 26 members that come and go, in the whole-check simulator. UNALIKE_BENCH_CHECKS sets how many. */
import '../test/simulator/whole-check/runtime.js';
import { hash } from '../src/crypto/hash.js';
import { accountKey } from '../src/protocol/account.js';
import { insist, keepAway, populate } from '../test/simulator/whole-check/days.js';
import { simulate, sleep } from '../test/simulator/whole-check/runtime.js';
import { World } from '../test/simulator/whole-check/world.js';
import { quantile, rounded } from './spread.js';

const CHECKS = Number(process.env.UNALIKE_BENCH_CHECKS ?? 1000);
const CHECKS_A_WORLD = 20;
const MEMBERS = 26;
const SHARE_AWAY = 0.01;
const MEAN_SPELL_MS = 5 * 60_000;
const BETWEEN_CHECKS_MS = 20 * 60_000;
const ADDRESS = 'person@example.org';
const [HELD, OTHER] = [0, 1].map((index) => hash('test-password', index));

async function comeAndGo(site, random) {
  const lasting = (meanMs: number) => sleep(-meanMs * Math.log(1 - random.fraction()));
  for (;;) {
    await lasting((MEAN_SPELL_MS * (1 - SHARE_AWAY)) / SHARE_AWAY);
    const comeBack = keepAway(site);
    await lasting(MEAN_SPELL_MS);
    comeBack();
  }
}

/** Every member holds the account, and one holds the password that half of the checks ask about. */
async function checksIn(world) {
  const { random, sites } = world;
  const digests = [HELD];
  populate(world, () => digests.splice(0));
  for (const replica of world.replicas) replica.start();
  const addEntry = { account: accountKey(world.directory.consortium.id, ADDRESS) };
  await Promise.all(sites.map((site) => insist(world, site, { addEntry })));
  for (const site of sites) void comeAndGo(site, random);
  const outcomes = [];
  while (outcomes.length < CHECKS_A_WORLD) {
    await sleep(BETWEEN_CHECKS_MS);
    const [asker, digest] = [random.pick(sites.slice(1).filter(({ down }) => !down)), random.pick([HELD, OTHER])];
    const [began, metOutage] = [Date.now(), sites.some(({ down }) => down)];
    const row = await asker.checkLater(asker.name, ADDRESS, digest, true);
    while (asker.lastCheck(row).state === 'waiting') await sleep(1000);
    const isTrue = asker.lastCheck(row).verdict === (digest === HELD ? 'reused' : 'fresh');
    outcomes.push({ isTrue, metOutage, seconds: (Date.now() - began) / 1000 });
  }
  return outcomes;
}

async function measureWith(name: string, policy, checks: number, progress: (text: string) => void) {
  const outcomes = [];
  for (let seed = 0; outcomes.length < checks; seed++) {
    if (seed % 5 === 0) progress(`${name}: ${outcomes.length} of ${checks} checks`);
    const script = (random) => {
      const world = new World(random, { replicas: 4, sites: MEMBERS, policy: { auditsPerHour: 0, ...policy } });
      return Promise.race([world.promises.kept, checksIn(world)]);
    };
    outcomes.push(...(await simulate(seed, script, 7 * 24)));
  }
  const seconds = outcomes.map((outcome) => outcome.seconds);
  return {
    checks: outcomes.length,
    metOutage: outcomes.filter(({ metOutage }) => metOutage).length,
    trueShare: outcomes.filter(({ isTrue }) => isTrue).length / outcomes.length,
    medianSeconds: rounded(quantile(seconds, 0.5)),
    p99Seconds: rounded(quantile(seconds, 0.99)),
  };
}

export async function measureOutages(progress: (text: string) => void) {
  return {
    patient: await measureWith('with patience', {}, CHECKS, progress),
    impatient: await measureWith('with none', { patienceSeconds: 0 }, CHECKS / 5, progress),
  };
}
