/** What the size of the state costs one replica: the same work at 100,000 entries and at 1,000,000. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { spread } from './spread.js';

const SIZES = [100_000, 1_000_000];
/** The first rounds fill the caches and a minute's table of results, and are not counted. */
const WARM_ROUNDS = 9;
const ROUNDS = 21;

function startReplica(folder: string, entries: number) {
  const script = fileURLToPath(new URL('state-replica.ts', import.meta.url));
  const child = fork(script, [join(folder, String(entries)), String(entries)]);
  const exited = once(child, 'exit').then(() => []);
  return {
    async run(command: string) {
      child.send(command);
      const [result] = await Promise.race([once(child, 'message'), exited]);
      if (result === undefined) throw new Error(`The replica ended during "${command}".`);
      return result;
    },
    stop() {
      child.kill();
      return exited;
    },
  };
}

/**
 * Times are CPU in all of the process's threads, over 21 rounds. A write is an entry parsed, logged,
 * executed and synced, with its share of the checkpoint. A checkpoint is the last of 16 full batches, with its tree
 * hashed and synced. Restart and transfer are on the wall clock, and the transfer's two ends share one thread.
 */
export async function measureState(progress: (text: string) => void) {
  const folder = mkdtempSync(join(tmpdir(), 'unalike-state-'));
  const started = [];
  const start = (entries: number) => started[started.push(startReplica(folder, entries)) - 1];
  const runOnce = (entries: number, command: string) => {
    const replica = start(entries);
    return replica.run(command).finally(replica.stop);
  };
  try {
    const sizes = [];
    for (const entries of SIZES) {
      progress(`state: loading ${entries} entries`);
      sizes.push({ entries, bytes: await runOnce(entries, 'load'), replica: start(entries), rounds: [] });
    }
    // The sizes take turns, so that a busy spell of the machine falls on both alike.
    for (let round = -WARM_ROUNDS; round < ROUNDS; round++) {
      progress(`state: round ${WARM_ROUNDS + round + 1} of ${WARM_ROUNDS + ROUNDS}`);
      for (const { replica, rounds } of sizes) {
        const result = await replica.run('round');
        if (round >= 0) rounds.push(result);
      }
    }
    const rows = [];
    for (const { entries, bytes, replica, rounds } of sizes) {
      progress(`state: restarting and transferring ${entries} entries`);
      const peakMegabytes = Math.round(await replica.run('stop'));
      const { restartMs, transferSeconds } = await runOnce(entries, 'restartAndServe');
      rows.push({
        entries,
        writeUs: spread(rounds.map((round) => round.writeUs)),
        lookupUs: spread(rounds.map((round) => round.lookupUs)),
        checkpointMs: spread(rounds.map((round) => round.checkpointMs)),
        peakMegabytes,
        diskBytesPerEntry: Math.round(bytes),
        restartMs: Math.round(restartMs),
        transferSeconds: Number(transferSeconds.toFixed(1)),
      });
    }
    const ratio = (field: string) => Number((rows[1][field].median / rows[0][field].median).toFixed(2));
    return { rows, ratios: { write: ratio('writeUs'), lookup: ratio('lookupUs'), checkpoint: ratio('checkpointMs') } };
  } finally {
    await Promise.all(started.map((replica) => replica.stop()));
    rmSync(folder, { recursive: true, force: true });
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  console.log(JSON.stringify(await measureState((text) => console.error(text)), null, 2));
}
