/** What befalls a site in a real consortium, made to happen at once in a test cluster. */
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { loadSiteConfig } from '../../src/client/config.js';
import { createFile } from '../../src/files/write-file.js';
import { DirectoryClient } from '../../src/net/directory-client.js';
import { approve, type OpenProposal, proposalText } from '../../src/operator/proposal-file.js';
import { submitProposal } from '../../src/operator/proposal-submission.js';
import { liveConsortium } from '../../src/operator/replica-reports.js';
import { changedRoster } from '../../src/operator/roster-change.js';
import { loadReplicaConfig, type ReplicaConfig } from '../../src/replica/config.js';
import { hasCode } from '../../src/runtime/errors.js';
import type { LocalCluster } from './local-cluster.js';

const ORDER_MS = 60_000;

/** Agreed time cannot jump, but a withdrawn consent looks expired to its site. The other members' words do nothing. */
export async function expireConsent(cluster: LocalCluster, consent: Buffer): Promise<void> {
  const withdrawAs = async ({ config }: { config: string }) => {
    const directory = new DirectoryClient(loadSiteConfig(config));
    await directory
      .order({ withdraw: { consent } }, { signal: AbortSignal.timeout(ORDER_MS) })
      .catch((error: unknown) => hasCode(error, 'unauthorized') || Promise.reject(error))
      .finally(() => directory.close());
  };
  await Promise.all(cluster.sites.map(withdrawAs));
}

export async function expelSite(cluster: LocalCluster, name: string): Promise<void> {
  const operators = cluster.replicas.map(({ config }) => loadReplicaConfig(config));
  const first = operators[0] as ReplicaConfig;
  const { current } = await liveConsortium(first);
  const unsigned: OpenProposal = {
    base: current,
    next: changedRoster(current, { expelSite: [name] }),
    approvals: new Map(),
  };
  const file = join(cluster.dir, `${randomUUID()}.proposal`);
  createFile(file, proposalText(operators.reduce((proposal, { identity }) => approve(proposal, identity), unsigned)));
  await submitProposal(first, [file]);
  await cluster.ready();
}

export async function dropTables({ url, prefix }: { url: string; prefix: string }): Promise<void> {
  const client = new (await import('pg')).default.Client(url);
  await client.connect();
  try {
    const select = 'SELECT quote_ident(tablename) AS name FROM pg_tables WHERE starts_with(tablename, $1)';
    const { rows } = await client.query<{ name: string }>(select, [prefix]);
    for (const { name } of rows) await client.query(`DROP TABLE IF EXISTS ${name} CASCADE`);
  } finally {
    await client.end();
  }
}
