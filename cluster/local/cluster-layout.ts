import { join } from 'node:path';
import type { Card } from '../../src/files/card.js';
import { CONSORTIUM_FILE, consortiumText } from '../../src/files/consortium-file.js';
import { createFile } from '../../src/files/write-file.js';
import {
  createReplicaFiles,
  createSiteFiles,
  makeFolder,
  type Settings,
  tomlLines,
} from '../../src/operator/member-files.js';
import { foundConsortium } from '../../src/protocol/consortium.js';
import { type Policy, policyWith } from '../../src/protocol/policy.js';
import { checkUnlisted, draftRoster, MAX_REPLICAS, MAX_SITES } from '../../src/protocol/roster.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { CLUSTER_FORMAT, type ClusterFile, type ClusterLayout, layoutOf, writeClusterFile } from './cluster-file.js';
import { freePort } from './free-ports.js';
import { LOCAL_MAILBOX, layOutMailProvider } from './mail-provider.js';

const LOCAL_POLICY = { hashMemoryKib: 19 * 1024, hashPasses: 2, mailbox: LOCAL_MAILBOX };

export interface LayoutOptions {
  readonly dir: string;
  /** 4 unless given. */
  readonly replicas?: number;
  /** 3 unless given. */
  readonly sites?: number;
  /** How many of the sites, the last ones, are unlisted. */
  readonly unlisted?: number;
  readonly policy?: Partial<Policy>;
  /** What the roster calls the first sites. */
  readonly titles?: readonly string[];
  /** The address that the roster gives for a replica, such as that of a proxy in front of it. */
  readonly advertise?: (name: string, listening: string) => string | Promise<string>;
  readonly replicaSettings?: Settings;
  readonly siteSettings?: Settings;
  /** Puts the sites' stores in this database. Each site's tables start with the prefix, its number and "_". */
  readonly postgres?: { readonly url: string; readonly prefix: string };
}

function numbered(role: string, count: number, min: number, max: number): string[] {
  if (!Number.isInteger(count) || count < min || count > max) {
    throw new UnalikeError('invalid-argument', `A cluster has ${min} to ${max} ${role}s.`);
  }
  return Array.from({ length: count }, (_, index) => `${role}-${index + 1}`);
}

export function memberNames({ replicas = 4, sites = 3 }: LayoutOptions) {
  return { replicas: numbered('replica', replicas, 4, MAX_REPLICAS), sites: numbered('site', sites, 0, MAX_SITES) };
}

/** Throws what the roster would, before any file is written. */
function unlistedNames(sites: readonly string[], count: number, policy: Policy): string[] {
  if (!Number.isInteger(count) || count < 0 || count > sites.length) {
    throw new UnalikeError(
      'invalid-argument',
      `A cluster of ${sites.length} sites cannot have ${count} unlisted ones.`,
    );
  }
  const first = sites.length - count;
  checkUnlisted({ sites: sites.map((name, index) => ({ name, unlisted: index >= first })), policy });
  return sites.slice(first);
}

export async function freeAddress(): Promise<string> {
  return `127.0.0.1:${await freePort()}`;
}

/** The `[consent]` section of a replica that mails to the sink of the local cluster in `dir`. */
export async function localConsent(dir: string, name: string, mailPort: number) {
  const [listen, inbound] = [await freeAddress(), await freeAddress()];
  const from = `consent@${name}.test`;
  const consent = `[consent]
${tomlLines({ listen, url: `http://${listen}`, from, local_dkim_record: layOutMailProvider(dir) })}
[consent.smtp]
${tomlLines({ host: '127.0.0.1', port: mailPort, security: 'none' })}
[consent.inbound]
${tomlLines({ listen: inbound })}`;
  return { consent, inbound };
}

/** Writes the keys, configs, consortium file and cluster.json of a new local cluster, and starts nothing. */
export async function layOutCluster(options: LayoutOptions): Promise<ClusterLayout> {
  const { dir, postgres } = options;
  const names = memberNames(options);
  const policy = policyWith({ ...LOCAL_POLICY, ...options.policy });
  const unlisted = unlistedNames(names.sites, options.unlisted ?? 0, policy);
  makeFolder(dir);
  const cluster: ClusterFile = { format: CLUSTER_FORMAT, replicas: [], sites: [], mailPort: await freePort() };
  const member = (name: string) => ({ dir: join(dir, name), name, consortium: `../${CONSORTIUM_FILE}` });
  const cards: Card[] = [];

  for (const name of names.replicas) {
    const [listen, metrics] = [await freeAddress(), await freeAddress()];
    const address = (await options.advertise?.(name, listen)) ?? listen;
    const { consent, inbound } = await localConsent(dir, name, cluster.mailPort);
    const settings = options.replicaSettings;
    cards.push(createReplicaFiles({ ...member(name), address, listen, metrics, consent, settings }));
    const paths = { config: `${name}/replica.toml`, data: `${name}/data` };
    cluster.replicas.push({ name, ...paths, address: listen, metrics: `http://${metrics}/metrics`, inbound });
  }
  for (const [index, name] of names.sites.entries()) {
    const title = options.titles?.[index] ?? name;
    cards.push(
      createSiteFiles({
        ...member(name),
        title,
        unlisted: unlisted.includes(name),
        sidecar: await freeAddress(),
        settings: options.siteSettings,
        postgres: postgres && { url: postgres.url, table: `${postgres.prefix}${index + 1}_site` },
      }),
    );
    cluster.sites.push({ name, config: `${name}/site.toml` });
  }

  const roster = draftRoster({
    name: 'Local cluster',
    replicas: cards.filter((card) => card.role === 'replica'),
    sites: cards.filter((card) => card.role === 'site'),
    policy,
    reinstated: [],
  });
  createFile(join(dir, CONSORTIUM_FILE), consortiumText(foundConsortium(roster)));
  writeClusterFile(dir, cluster);
  return layoutOf(dir, cluster);
}
