/** What the size of the state costs a replica: the same work at 100,000 entries and at 1,000,000. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { layOutCluster, startLocalCluster } from '../cluster/local/local-cluster.js';
import { loadSiteConfig } from '../src/client/config.js';
import { DirectoryClient } from '../src/net/directory-client.js';
import { cpuMs, privateMb, residentMb } from './processes.js';
import { millisecondsOf, rounded, spread } from './spread.js';
import { anyAccount } from './state-accounts.js';

export const SIZES = [100_000, 1_000_000];
/** The first rounds fill the caches and a minute's table of results, and are not counted. */
const WARM_ROUNDS = 9;
const ROUNDS = 21;
const WRITERS = 512;
const WARM_WRITES = 8000;
const WRITES = 32_000;

export function startStore(size: number, layout) {
  const child = fork(fileURLToPath(new URL('state-store.ts', import.meta.url)), [JSON.stringify({ size, layout })]);
  const exited = once(child, 'exit').then(() => []);
  return {
    async run(command: string) {
      child.send(command);
      const [result] = await Promise.race([once(child, 'message'), exited]);
      if (result === undefined) throw new Error(`The store's process ended during "${command}".`);
      return result;
    },
    stop() {
      child.kill();
      return exited;
    },
  };
}

/** Four replica processes on copies of the filled store: signed writes, a kill and restart, and a wipe. */
async function measureReplicas(size: number, { dir, replicas: [filled, ...others] }) {
  for (const { data } of others) cpSync(filled.data, data, { recursive: true });
  const cluster = await startLocalCluster({ dir });
  const client = new DirectoryClient(loadSiteConfig(cluster.sites[1].config));
  const largest = (read) => Math.max(...cluster.replicas.map(({ pid }) => read(pid) || 0));
  const idleMb = largest(residentMb);
  let [peakMb, peakPrivateMb] = [idleMb, 0];
  const watch = setInterval(() => {
    peakMb = Math.max(peakMb, largest(residentMb));
    peakPrivateMb = Math.max(peakPrivateMb, largest(privateMb));
  }, 100);
  const write = (count: number) => {
    let started = 0;
    const writer = async () => {
      while (started++ < count) await client.order({ addEntry: { account: anyAccount(size) } });
    };
    return Promise.all(Array.from({ length: WRITERS }, writer));
  };
  const rejoin = async ({ name, data }, wipe: boolean) => {
    await cluster.stopReplica(name, 'SIGKILL');
    if (wipe) rmSync(data, { recursive: true });
    return rounded((await millisecondsOf(() => cluster.startReplica(name).then(() => cluster.ready([name])))) / 1000);
  };
  try {
    await write(WARM_WRITES);
    const usedMs = () => cluster.replicas.reduce((total, { pid }) => total + cpuMs(pid), 0) / cluster.replicas.length;
    const before = usedMs();
    const writesPerSecond = rounded((1000 * WRITES) / (await millisecondsOf(() => write(WRITES))));
    const replicaUs = rounded((1000 * (usedMs() - before)) / WRITES);
    const restartSeconds = await rejoin(others[1], false);
    const transferSeconds = await rejoin(others[2], true);
    return { writesPerSecond, replicaUs, idleMb, peakMb, peakPrivateMb, restartSeconds, transferSeconds };
  } finally {
    clearInterval(watch);
    client.close();
    await cluster.close();
  }
}

/**
 * `writeUs`, `lookupUs` and `checkpointMs` are the store's work alone, as CPU in all threads, compaction included. A
 * write is an entry parsed, logged, executed and synced, with its share of the checkpoint. A checkpoint is the last of
 * 16 full batches, with the tree hashed and synced. The other figures are from real replicas.
 */
export async function measureState(progress: (text: string) => void) {
  const folder = mkdtempSync(join(tmpdir(), 'unalike-state-'));
  const sizes = [];
  try {
    for (const entries of SIZES) {
      progress(`loading ${entries} entries`);
      const layout = await layOutCluster({ dir: join(folder, String(entries)), sites: 2 });
      const loader = startStore(entries, layout);
      const bytes = await loader.run('load').finally(loader.stop);
      sizes.push({ entries, layout, bytes, store: startStore(entries, layout), rounds: [] });
    }
    // The sizes take turns, so that a busy spell of the machine falls on both alike.
    for (let round = -WARM_ROUNDS; round < ROUNDS; round++) {
      if (round % 10 === 0) progress(`round ${round + 1} of ${ROUNDS}`);
      for (const { store, rounds } of sizes) {
        const result = await store.run('round');
        if (round >= 0) rounds.push(result);
      }
    }
    for (const { store } of sizes) await store.run('close').finally(store.stop);
    const rows = [];
    for (const { entries, layout, bytes, rounds } of sizes) {
      progress(`four replicas with ${entries} entries`);
      rows.push({
        entries,
        writeUs: spread(rounds.map((round) => round.writeUs)),
        lookupUs: spread(rounds.map((round) => round.lookupUs)),
        checkpointMs: spread(rounds.map((round) => round.checkpointMs)),
        diskBytesPerEntry: Math.round(bytes),
        ...(await measureReplicas(entries, layout)),
      });
    }
    const ratio = (read) => rounded(read(rows[1]) / read(rows[0]));
    const ratios = {
      orderedWrite: ratio((row) => row.replicaUs),
      write: ratio((row) => row.writeUs.median),
      lookup: ratio((row) => row.lookupUs.median),
      checkpoint: ratio((row) => row.checkpointMs.median),
    };
    return { rows, ratios };
  } finally {
    await Promise.all(sizes.map(({ store }) => store.stop()));
    rmSync(folder, { recursive: true, force: true });
  }
}
