/** The upgrade of a consortium's data at 100,000 entries and at 1,000,000, with one of four replicas gone for good. */
import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { layOutCluster, startLocalCluster } from '../cluster/local/local-cluster.js';
import { consortiumText, readConsortiumFile } from '../src/files/consortium-file.js';
import { foundConsortium } from '../src/protocol/consortium.js';
import { loadReplicaConfig } from '../src/replica/config.js';
import { KEYS, packRecord } from '../src/replica/consensus/records.js';
import { openDataFolder } from '../src/replica/ordering/data-folder.js';
import { asOfProtocol } from '../test/support/earlier-roster.js';
import { privateMb } from './processes.js';
import { millisecondsOf, rounded } from './spread.js';
import { SIZES, startStore } from './state.js';

/** Marks a folder as one in which release 2 has voted. */
async function markAsRun({ config, data }) {
  const { identity, consortium } = loadReplicaConfig(config);
  const db = await openDataFolder(data);
  await db.write([
    [KEYS.header, packRecord('StoreHeader', { format: 1, consortium: consortium.id })],
    [KEYS.viewState, packRecord('StandingRecord', { owner: identity.publicKey, hasCommitted: true })],
  ]);
  await db.close();
}

/** From the start of the processes until checks can run. `holders` of the three replicas have the state. */
async function upgrade(filled: string, dir: string, holders: number) {
  cpSync(filled, dir, { recursive: true });
  const names = ['replica-1', 'replica-2', 'replica-3'];
  const replicas = names.map((name) => ({ config: join(dir, name, 'replica.toml'), data: join(dir, name, 'data') }));
  for (const { data } of replicas.slice(1, holders)) cpSync(replicas[0].data, data, { recursive: true });
  for (const replica of replicas) await markAsRun(replica);
  const cluster = await startLocalCluster({ dir, unstarted: [...names, 'replica-4'] });
  let peakPrivateMb = 0;
  const watch = setInterval(() => {
    peakPrivateMb = Math.max(peakPrivateMb, ...cluster.replicas.map(({ pid }) => privateMb(pid) || 0));
  }, 50);
  try {
    const ms = await millisecondsOf(async () => {
      await Promise.all(names.map((name) => cluster.startReplica(name)));
      await cluster.ready(names);
    });
    return { seconds: rounded(ms / 1000), peakPrivateMb };
  } finally {
    clearInterval(watch);
    await cluster.close();
  }
}

/** In `behind`, a replica that the quorum needs has none of the state, so it stages all of it and then copies it. */
export async function measureUpgrade(progress: (text: string) => void) {
  const folder = mkdtempSync(join(tmpdir(), 'unalike-upgrade-'));
  const rows = [];
  try {
    for (const entries of SIZES) {
      progress(`${entries} entries`);
      const layout = await layOutCluster({ dir: join(folder, String(entries)), sites: 2 });
      const first = asOfProtocol(2, readConsortiumFile(layout.consortium).current);
      writeFileSync(layout.consortium, consortiumText(foundConsortium(first)));
      const loader = startStore(entries, layout);
      await loader.run('load').finally(loader.stop);
      const inStep = await upgrade(layout.dir, `${layout.dir}-in-step`, 3);
      rows.push({ entries, inStep, behind: await upgrade(layout.dir, `${layout.dir}-behind`, 2) });
    }
    const ratio = (kind) => rounded(rows[1][kind].seconds / rows[0][kind].seconds);
    return { rows, ratios: { inStep: ratio('inStep'), behind: ratio('behind') } };
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
