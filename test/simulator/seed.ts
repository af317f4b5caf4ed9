/** One seed: a consortium, its traitors, some seconds of work under faults, and then the reckoning. */
import { FAULTS, oneSide, revive } from './adversary/faults.js';
import { falseNewView, falseState, falseViewChange, forgeCertificates } from './adversary/forgeries.js';
import { Liar } from './adversary/liar.js';
import { fallSilent, falseProgress, falseReplies, flood, garble, replay, voteBothWays } from './adversary/noise.js';
import {
  censor,
  crawl,
  equivocate,
  falseStamp,
  forgeRequest,
  proposeAgain,
  starve,
} from './adversary/proposal-lies.js';
import { restoreAll } from './adversary/restore-all.js';
import { checkMemoryBounds } from './checks/bounds.js';
import { checkEnding } from './checks/ending.js';
import { checkSteady } from './checks/steady.js';
import { Workload } from './workload/workload.js';
import { type Backup, backUp } from './world/backups.js';
import { Random } from './world/random.js';
import { scatter } from './world/regions.js';
import { World } from './world/world.js';

/** The tests run the seeds from 0 up to this. */
export const CI_SEEDS = 400;

const TACTICS = [
  ...[equivocate, proposeAgain, falseStamp, forgeRequest, censor, starve, crawl],
  ...[forgeCertificates, falseViewChange, falseNewView, falseState],
  ...[replay, garble, voteBothWays, falseProgress, falseReplies, flood, fallSilent],
];

/** Messages grow with the square of the size, and most bugs show at four or five. */
const SIZES = [...Array(13).fill(4), ...Array(4).fill(5), 7, 7, 10];

/** Small windows and short timeouts, so that seconds of simulated time cross many checkpoints and views. */
function tightSettings(random: Random) {
  const checkpointInterval = random.pick([2, 2, 3, 4, 8]);
  return {
    checkpointInterval,
    window: checkpointInterval * random.pick([2, 2, 4]),
    pipeline: random.pick([1, 2, 4]),
    pipelineStep: random.pick([1, 1, 4]),
    batchRequests: random.pick([2, 4, 16]),
    retained: random.pick([0, 2, 16]),
    forwardMs: 200,
    requestTimeoutMs: 400,
    newViewTimeoutMs: 400,
    maxTimeoutMs: 2000,
    maxRetryMs: 600,
    heartbeatMs: 1000,
    scrubNodes: 2,
  };
}

/** Up to f traitors, most often among the first primaries. */
function castTraitors(world: World) {
  const { random, roster } = world;
  const count = random.pick([0, 0, roster.faults, roster.faults, random.between(1, roster.faults)]);
  const candidates = random.chance(0.7) ? world.hosts.slice(0, roster.faults + 1) : world.hosts;
  const kind = random.pick(['liar', 'liar', 'liar', 'liar', 'twins', 'twins', 'doomed']);
  for (const host of random.shuffled(candidates).slice(0, count)) {
    if (kind === 'twins') world.addHost(host.party);
    else if (kind === 'doomed') {
      host.doomed = true;
      world.timeline.after(random.between(0, 3000), () => host.crash());
    } else {
      const liar = new Liar(world, host);
      const tactics = random.shuffled(TACTICS).slice(0, random.between(1, 5));
      liar.tactics = tactics.map((tactic) => tactic(liar));
    }
    world.note(`cast: ${kind === 'doomed' ? 'replica that dies for good' : kind}`, host);
  }
  if (count > 0 && kind === 'twins') splitTwins(world);
  // Until it has asked its peers, a replica that nobody vouches for is itself one of the f.
  if (count === 0 && random.chance(0.4)) for (const host of world.hosts) host.vouched = false;
}

/** Each correct replica talks to one twin of each pair, and the sides are drawn again now and then. */
function splitTwins(world: World) {
  const side = oneSide(world);
  const rule = world.network.drop(
    (from, to) => (from.byzantine || to.byzantine) && side.includes(from) !== side.includes(to),
  );
  world.timeline.after(world.random.between(500, 3000), () => {
    rule.lift();
    splitTwins(world);
  });
}

function repeat(world: World, meanMs: number, untilMs: number, action: () => void) {
  const delay = world.random.fraction() * 2 * meanMs;
  if (world.timeline.now + delay >= untilMs) return;
  world.timeline.after(delay, () => {
    action();
    repeat(world, meanMs, untilMs, action);
  });
}

/** Each run draws from a few kinds of fault only, since all at once would just stop everything. */
function injectFaults(world: World, untilMs: number, scale: number) {
  const { random, timeline } = world;
  const kinds = random.shuffled(Object.keys(FAULTS)).slice(0, random.between(2, 8));
  // A liar has something to lie about only when views change with batches half decided.
  if (world.hosts.some((host) => host.liar) && random.chance(0.3)) kinds.push('commits reach one replica only');
  const open = new Set<() => void>();
  repeat(world, scale * random.pick([200, 400, 800]), untilMs, () => {
    const kind = random.pick(kinds);
    const end = FAULTS[kind](world);
    if (!end) return;
    world.note(`fault: ${kind}`);
    const endOnce = () => {
      if (!open.delete(endOnce)) return;
      world.trace?.(`over: ${kind}`);
      end();
    };
    open.add(endOnce);
    timeline.after(scale * random.between(20, random.pick([300, 1000, 2000])), endOnce);
  });
  return open;
}

function heal(world: World, open: Set<() => void>) {
  for (const end of [...open].reverse()) end();
  Object.assign(world.network, { loss: 0, duplication: 0, stragglers: 0, jitterMs: 4 });
  for (const host of world.hosts) {
    Object.assign(host, { syncMs: 3, duringNextWrite: undefined, skewMs: world.random.between(-1000, 1000) });
    host.application.glitch = undefined;
    revive(world, host);
  }
  world.healed = true;
  world.trace?.('healed');
}

/** Work under faults for so long, which are then healed. */
function storm(world: World, workload: Workload, stormMs: number, scale: number) {
  const { random } = world;
  const untilMs = world.timeline.now + stormMs;
  const gapsMs = world.founding.current.replicas.length > 5 ? [400, 800] : [200, 400, 800];
  world.healed = false;
  workload.stopped = false;
  workload.act();
  repeat(world, scale * random.pick(gapsMs), untilMs, () => workload.act());
  if (random.chance(0.2)) repeat(world, stormMs / 3, untilMs, () => workload.reconfigure());
  const open = injectFaults(world, untilMs, scale);
  world.run(stormMs);
  const witness = world.correct.find((host) => host.machine);
  if (witness) checkMemoryBounds(world, witness);
  workload.stopped = true;
  heal(world, open);
}

/** A storm in which a backup is taken. All replicas are then restored from that, if any was fit to give one. */
function stormAndRestore(world: World, workload: Workload, stormMs: number, scale: number) {
  const backups: Backup[] = [];
  repeat(world, stormMs / 4, stormMs, () => {
    const backup = backUp(world, world.random.pick(world.seated));
    if (backup) backups.push(backup);
  });
  storm(world, workload, stormMs, scale);
  if (backups.length > 0) restoreAll(world, world.random.pick(backups));
}

export function replayCommand(seed: number) {
  return `npm run soak -- --from ${seed} --count 1 --trace`;
}

/** Throws a `Violation`, or whatever the code under test threw. */
export function runSeed(seed: number, trace?: (line: string) => void) {
  const random = new Random(seed);
  const size = random.pick(SIZES);
  const shipped = random.chance(0.05);
  const founding = {
    strict: random.chance(0.15),
    allowAnonymous: random.chance(0.2),
  };
  const world = new World({ random, size, founding, settings: shipped ? {} : tightSettings(random), trace });
  world.note(`cast: ${size} replicas`);
  if (shipped) world.note('cast: default settings');
  world.trace?.(JSON.stringify(world.settings));
  const scattered = random.chance(0.25);
  if (scattered) {
    world.network.baseMs = scatter(random);
    world.note('cast: parties in regions of their own');
  }
  castTraitors(world);
  for (const host of world.hosts) {
    host.skewMs = random.between(-1000, 1000);
    host.start();
  }

  const scale = shipped || scattered ? 2.5 : 1;
  const stormMs = scale * random.between(1500, size > 5 ? 3000 : 5000);
  const workload = new Workload(world);
  // Until it has asked its peers, each restored replica is itself one of the f. So no traitor may be among them.
  const restores = world.correct.length === size && world.hosts.length === size && random.chance(0.35);
  if (restores) stormAndRestore(world, workload, stormMs / 2, scale);
  storm(world, workload, restores ? stormMs / 2 : stormMs, scale);
  checkEnding(world);
  if (scattered && world.hosts.every((host) => !host.byzantine && !host.doomed)) checkSteady(world);
  return world;
}
