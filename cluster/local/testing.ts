import { randomBytes } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { z } from 'zod';
import { type Policy, policySchema } from '../../src/protocol/policy.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { startLocalCluster } from './local-cluster.js';
import { dropTables, expelSite, expireConsent } from './test-events.js';
import { TestMailbox } from './test-mailbox.js';

/** A test suite uses one address far more often than a person does, and has no real password to protect. */
const TEST_POLICY = { consentsPerHour: 1000, accountConsentsPerHour: 4000, hashMemoryKib: 64, hashPasses: 1 };

export interface TestClusterOptions {
  /** How many member sites to make files for. 2 unless given. */
  readonly sites?: number;
  /** Whether the mailbox confirms every consent by itself. True unless given. */
  readonly autoConfirm?: boolean;
  /** Whether each confirmation also gives a standing consent. False unless given. */
  readonly standing?: boolean;
  /** Changes to the policy, in camel case: `{ queryBudget: 1 }` for `query_budget = 1`. */
  readonly policy?: Partial<Policy>;
  /** The URL of a PostgreSQL database for the sites' stores. The cluster makes tables of its own, and drops them. */
  readonly postgres?: string;
  /** The sites' `timeout_ms`, which is how long a call takes to fail during an outage. */
  readonly timeoutMs?: number;
}

export interface TestCluster {
  /** The path of a member's site.toml, for `openSite`. Members are numbered from 1. */
  config(site: number): string;
  /** Confirms the address's oldest unanswered consent that has not ended, and resolves once it is granted. */
  confirm(email: string, options?: Pick<TestClusterOptions, 'standing'>): Promise<void>;
  /** Denies the address's oldest unanswered consent. */
  deny(email: string): Promise<void>;
  /** Ends the address's oldest unanswered consent, as if its time were over. */
  expire(email: string): Promise<void>;
  /** Stops every replica, so that calls which need the directory fail with `unavailable`. */
  stopDirectory(): Promise<void>;
  /** Starts the replicas again, and resolves once they serve. */
  startDirectory(): Promise<void>;
  /** Has the operators expel a member, so that its calls fail with `unauthorized`. */
  expel(site: number): Promise<void>;
  /** Deletes the store of a member that is closed. If it held an account, `openSite` then fails with `store-failure`. */
  loseStore(site: number): Promise<void>;
  /** Waits for a notice to the address, and ends its standing consent by the link in it. */
  stopStanding(email: string): Promise<void>;
  /** Stops the replicas and deletes all files. Close the sites first. */
  close(): Promise<void>;
}

/** Starts four real replicas on loopback, in a temporary folder. No mail leaves the machine. */
export async function startTestCluster(options: TestClusterOptions = {}): Promise<TestCluster> {
  const { sites = 2, autoConfirm = true, standing = false, timeoutMs } = options;
  const policy = { ...TEST_POLICY, ...options.policy };
  const { error } = policySchema.safeParse(policy);
  if (error) throw new UnalikeError('invalid-argument', `The policy is not valid.\n${z.prettifyError(error)}`);
  const prefix = `unalike_test_${randomBytes(6).toString('hex')}_`;
  const postgres = options.postgres === undefined ? undefined : { url: options.postgres, prefix };
  const siteSettings = timeoutMs === undefined ? undefined : { timeout_ms: timeoutMs };
  const dir = await mkdtemp(join(tmpdir(), 'unalike-test-'));
  const removeFiles = () => rm(dir, { recursive: true, force: true });
  const cluster = await startLocalCluster({ dir, sites, policy, postgres, siteSettings }).catch(async (error) => {
    await removeFiles();
    throw error;
  });
  const mailbox = new TestMailbox(cluster, autoConfirm, standing);
  const member = (site: number) => {
    const found = cluster.sites[site - 1];
    if (!found) throw new UnalikeError('invalid-argument', `The cluster has sites 1 to ${sites}.`);
    return found;
  };
  const eachReplica = (work: (name: string) => Promise<unknown>) =>
    Promise.all(cluster.replicas.map(({ name }) => work(name)));
  return {
    config: (site) => member(site).config,
    expire: async (email) => expireConsent(cluster, await mailbox.ignore(email)),
    stopDirectory: async () => void (await eachReplica((name) => cluster.stopReplica(name))),
    startDirectory: () => eachReplica((name) => cluster.startReplica(name)).then(() => cluster.ready()),
    expel: async (site) => expelSite(cluster, member(site).name),
    async loseStore(site) {
      await rm(join(dirname(member(site).config), 'store'), { recursive: true, force: true });
      if (postgres) await dropTables({ ...postgres, prefix: `${prefix}${site}_` });
    },
    confirm: (email, given) => mailbox.confirm(email, given?.standing),
    stopStanding: (email) => mailbox.stop(email),
    deny: (email) => mailbox.deny(email),
    close: () =>
      mailbox.close().finally(() =>
        cluster
          .close()
          .then(removeFiles)
          .then(() => postgres && dropTables(postgres)),
      ),
  };
}
