/** What one comparison of a site's store with the directory costs both sides, when it finds nothing to mend. */
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { EntryReader } from '../src/client/entries/entry-reader.js';
import { compare } from '../src/client/entries/mender.js';
import { Store } from '../src/client/store/store.js';
import { BUCKETS } from '../src/protocol/entry-sums.js';
import { EntryCalls } from '../src/replica/calls/entry-calls.js';
import { EMPTY_ROOT } from '../src/replica/consensus/state/node.js';
import { ReplicatedState } from '../src/replica/consensus/state/replicated-state.js';
import { VersionedTree } from '../src/replica/consensus/state/versioned-tree.js';
import { entryLists } from '../src/replica/directory/tables.js';
import { millisecondsOf, quantile, rounded } from './spread.js';

const SIZES = [1000, 1_000_000];
const BATCH = 1000;
const ROUNDS = 500;
const OPEN = new AbortController().signal;
const SET = { nonce: randomBytes(16), fingerprint: randomBytes(16), digests: [randomBytes(32)], marks: randomBytes(1) };

/** A Level store, and one state in memory that answers for four replicas, with the same accounts. */
async function bothSides(path: string, accounts: number) {
  const config = { kind: 'level', path, key: randomBytes(32).toString('hex'), oldKeys: [] };
  const store = await Store.open(config, { consortiumId: Buffer.alloc(32), siteName: 'shop' });
  const state = new ReplicatedState(new VersionedTree(undefined, EMPTY_ROOT));
  for (let added = 0; added < accounts; added += BATCH) {
    const batch = Array.from({ length: BATCH }, () => randomBytes(32));
    await store.table.insert(batch.map((one) => store.rowOf(one, { set: SET, told: true, retellAt: 0 })));
    for (const account of batch) entryLists.put(state, account, { entries: [{ site: 'shop' }] });
  }
  state.checkpoint(1);
  const storeSumsMs = await millisecondsOf(async () => {
    for (let bucket = 0; bucket < BUCKETS; bucket++) await store.recount(bucket);
  });
  const calls = new EntryCalls((reader) => reader(state), OPEN);
  const answer = () => calls.answer('shop', { accounts: [], walkFrom: '', summed: true });
  const replicaSumsMs = await millisecondsOf(async () => {
    while (!answer().sums) await sleep(5);
  });
  const replicas = Array(4).fill({ link: { call: async () => answer() } });
  const entries = new EntryReader({ consortium: { current: { faults: 1 } }, replicas }, OPEN);
  return { accounts, store, entries, storeSumsMs, replicaSumsMs, times: [] };
}

export async function measureAgreement(progress: (text: string) => void) {
  const folder = mkdtempSync(join(tmpdir(), 'unalike-bench-'));
  const sides = [];
  try {
    for (const accounts of SIZES) {
      progress(`filling both sides with ${accounts} accounts`);
      sides.push(await bothSides(join(folder, `${accounts}`), accounts));
    }
    for (let round = 0; round < ROUNDS; round++) {
      for (const { store, entries, times } of sides) {
        const look = async () => {
          if ((await compare(store, entries)).differences.size > 0) throw new Error('The two sides differ.');
        };
        times.push(await millisecondsOf(look));
      }
    }
    const rows = sides.map(({ accounts, storeSumsMs, replicaSumsMs, times }) => ({
      accounts,
      comparisonMs: rounded(quantile(times, 0.5)),
      onceAtTheStoreMs: rounded(storeSumsMs),
      onceAtAReplicaMs: rounded(replicaSumsMs),
    }));
    return { rows, ratio: rounded(rows[1].comparisonMs / rows[0].comparisonMs) };
  } finally {
    for (const { store } of sides) await store.close();
    rmSync(folder, { recursive: true, force: true });
  }
}
