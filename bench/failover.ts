/** How long writes and checks stall when replicas die or freeze. Each time is in milliseconds. */
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type KeyedCluster, keyedCluster } from '../test/support/keyed-cluster.js';
import { millisecondsOf, quantile, rounded } from './spread.js';

const LATER_CHECKS = 8;
/** Long enough for the survivors' timeouts and redialling to back off. */
const OUTAGE_MS = 6000;

const write = (world: KeyedCluster) => world.addBareEntry();
const timed = async (work: () => unknown) => rounded(await millisecondsOf(work));

/** `count` replicas in a row, starting `offset` places after the primary. */
async function fromPrimary(world: KeyedCluster, offset: number, count: number): Promise<string[]> {
  const first = world.names.indexOf(await world.primary()) + offset;
  return Array.from({ length: count }, (_, at) => world.names[(first + at) % world.names.length]);
}

async function whileFrozen<T>(world: KeyedCluster, names: string[], work: () => Promise<T>): Promise<T> {
  for (const name of names) world.signal(name, 'SIGSTOP');
  try {
    return await work();
  } finally {
    for (const name of names) world.signal(name, 'SIGCONT');
    await write(world);
    await world.cluster.ready();
  }
}

async function writesResume(world: KeyedCluster) {
  const { cluster } = world;
  const frozenPrimary = await whileFrozen(world, await fromPrimary(world, 0, 1), () => timed(() => write(world)));

  const [primary, successor] = await fromPrimary(world, 0, 2);
  const killedPrimary = await timed(async () => {
    await cluster.stopReplica(primary, 'SIGKILL');
    await write(world);
  });

  await cluster.stopReplica(successor, 'SIGKILL');
  const waiting = write(world);
  await sleep(OUTAGE_MS);
  // From the launch of the process that makes three of four, so its start-up counts too.
  const quorumBack = await timed(() => Promise.all([cluster.startReplica(primary), waiting]));
  return { killedPrimary, frozenPrimary, quorumBack };
}

async function checkTimes(consent): Promise<{ first: number; laterMedian: number; laterMax: number }> {
  const times = [];
  while (times.length <= LATER_CHECKS) {
    const check = async () => {
      const { verdict } = await consent.check(randomBytes(8).toString('hex'));
      if (verdict !== 'fresh') throw new Error(`A fresh password was called ${verdict}.`);
    };
    times.push(await timed(check));
  }
  const [first, ...later] = times;
  return { first, laterMedian: quantile(later, 0.5), laterMax: quantile(later, 1) };
}

async function frozenChecks(world: KeyedCluster) {
  const { faults } = world.consortium.current;
  const consent = await world.consentFor('maple-otter-drum');
  const { laterMedian: healthyMedian } = await checkTimes(consent);
  const frozen = async (offset: number) =>
    whileFrozen(world, await fromPrimary(world, offset, faults), () => checkTimes(consent));
  // The worst case first: the primary with its successors. The backups that follow are others, whom nobody suspects.
  return { healthyMedian, primaryFrozen: await frozen(0), backupsFrozen: await frozen(1) };
}

async function onCluster<T>(replicas: number, work: (world: KeyedCluster) => Promise<T>): Promise<T> {
  const world = await keyedCluster({ replicas, sites: 3, siteSettings: { decoys: false } });
  return work(world).finally(() => world.close());
}

export async function measureFailover(progress: (text: string) => void) {
  progress('one of four replicas');
  const ofFour = await onCluster(4, async (world) => ({
    checksOneOfFour: await frozenChecks(world),
    writesResume: await writesResume(world),
  }));
  progress('two of seven replicas');
  return { ...ofFour, checksTwoOfSeven: await onCluster(7, frozenChecks) };
}
