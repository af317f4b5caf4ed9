/** Ordered entry writes a second, against the ceiling that their Ed25519 work sets on this machine. */
import { randomBytes } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { loadSiteConfig } from '../src/client/config.js';
import { identityFromSeed, verifySignature } from '../src/crypto/signature.js';
import { DirectoryClient } from '../src/wire/directory-client.js';
import { runningCluster } from '../test/support/running-cluster.js';
import { cpuMs } from './processes.js';
import { millisecondsOf, quantile, rounded, spread } from './spread.js';

const CLIENTS = 8;
const IN_FLIGHT_EACH = 96;
const WARM_UP_MS = 5000;
const WINDOW_MS = 2000;
const WINDOWS = 7;

/** A write needs its client's signature and one verification at each replica. Votes are shared by a batch. */
async function ceiling(replicas: number): Promise<number> {
  const identity = identityFromSeed(randomBytes(32));
  const statement = randomBytes(32);
  const times = [];
  for (let round = 0; round < 15; round++) {
    times.push(
      await millisecondsOf(() => {
        for (let write = 0; write < 100; write++) {
          const signature = identity.sign(statement);
          for (let replica = 0; replica < replicas; replica++)
            verifySignature(identity.publicKey, statement, signature);
        }
      }),
    );
  }
  return (availableParallelism() * 100_000) / quantile(times, 0.5);
}

export async function measureWrites(progress: (text: string) => void) {
  const { cluster, close } = await runningCluster({ sites: CLIENTS });
  const clients = cluster.sites.map(({ config }) => new DirectoryClient(loadSiteConfig(config)));
  try {
    const ceilingPerSecond = await ceiling(cluster.replicas.length);
    progress(`${CLIENTS * IN_FLIGHT_EACH} writers`);
    let [written, running] = [0, true];
    const write = async (client: DirectoryClient) => {
      while (running) {
        await client.order({ addEntry: { account: randomBytes(32) } });
        written++;
      }
    };
    const writers = Promise.all(
      clients.flatMap((client) => Array.from({ length: IN_FLIGHT_EACH }, () => write(client))),
    );
    const wait = (ms: number) => Promise.race([sleep(ms), writers]);
    await wait(WARM_UP_MS);
    const usage = () => [written, cpuMs(process.pid), cluster.replicas.reduce((sum, { pid }) => sum + cpuMs(pid), 0)];
    const before = usage();
    const rates = [];
    while (rates.length < WINDOWS) {
      const start = written;
      const ms = await millisecondsOf(() => wait(WINDOW_MS));
      rates.push((1000 * (written - start)) / ms);
    }
    const [count, clientMs, replicasMs] = usage().map((after, at) => after - before[at]);
    running = false;
    await writers;
    const perSecond = spread(rates);
    return {
      perSecond,
      ceilingPerSecond: rounded(ceilingPerSecond),
      shareOfCeiling: rounded(perSecond.median / ceilingPerSecond),
      clientUs: rounded((1000 * clientMs) / count),
      replicaUs: rounded((1000 * replicasMs) / count / cluster.replicas.length),
      viewChanges: (await cluster.status('replica-1'))?.view,
    };
  } finally {
    for (const client of clients) client.close();
    await close();
  }
}
