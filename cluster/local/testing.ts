import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { UnalikeError } from '../../src/runtime/errors.js';
import { startLocalCluster } from './local-cluster.js';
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
}

export interface TestCluster {
  /** The path of a member's site.toml, for `openSite`. Members are numbered from 1. */
  config(site: number): string;
  /** Confirms the address's oldest unanswered consent that has not ended, and resolves once it is granted. */
  confirm(email: string, options?: Pick<TestClusterOptions, 'standing'>): Promise<void>;
  /** Denies the address's oldest unanswered consent. */
  deny(email: string): Promise<void>;
  /** Waits for a notice to the address, and ends its standing consent by the link in it. */
  stopStanding(email: string): Promise<void>;
  /** Stops the replicas and deletes all files. Close the sites first. */
  close(): Promise<void>;
}

/** Starts four real replicas on loopback, in a temporary folder. No mail leaves the machine. */
export async function startTestCluster(options: TestClusterOptions = {}): Promise<TestCluster> {
  const { sites = 2, autoConfirm = true, standing = false } = options;
  const dir = await mkdtemp(join(tmpdir(), 'unalike-test-'));
  const removeFiles = () => rm(dir, { recursive: true, force: true });
  const cluster = await startLocalCluster({ dir, sites, policy: TEST_POLICY }).catch(async (error) => {
    await removeFiles();
    throw error;
  });
  const mailbox = new TestMailbox(cluster, autoConfirm, standing);
  return {
    config(site) {
      const member = cluster.sites[site - 1];
      if (!member) throw new UnalikeError('invalid-argument', `The cluster has sites 1 to ${sites}.`);
      return member.config;
    },
    confirm: (email, given) => mailbox.confirm(email, given?.standing),
    stopStanding: (email) => mailbox.stop(email),
    deny: (email) => mailbox.deny(email),
    close: () => mailbox.close().finally(() => cluster.close().then(removeFiles)),
  };
}
