import { join, resolve } from 'node:path';
import { z } from 'zod';
import { formatSchema } from '../../src/files/config-values.js';
import { CONSORTIUM_FILE } from '../../src/files/consortium-file.js';
import { readJsonFile } from '../../src/files/json-file.js';
import { replaceFile } from '../../src/files/write-file.js';
import { addressSchema, nameSchema } from '../../src/protocol/roster.js';

export const CLUSTER_FORMAT = 1;

const clusterSchema = z.object({
  format: formatSchema(CLUSTER_FORMAT),
  replicas: z.array(
    z.object({
      name: nameSchema,
      pid: z.number().optional(),
      config: z.string(),
      data: z.string(),
      address: addressSchema,
      /** Where it listens while a relay has its address. */
      listen: addressSchema.optional(),
      metrics: z.string(),
      /** Where it takes consent mail. */
      inbound: addressSchema,
    }),
  ),
  sites: z.array(z.object({ name: nameSchema, config: z.string() })),
  mailPort: z.number().int().min(1).max(65_535),
});

/** cluster.json. Its paths are relative to its folder, so the folder can be moved. */
export type ClusterFile = z.output<typeof clusterSchema>;
export type LocalReplica = ClusterFile['replicas'][number];
export type LocalSite = ClusterFile['sites'][number];

/** The same with absolute paths. */
export interface ClusterLayout {
  readonly dir: string;
  readonly consortium: string;
  readonly replicas: readonly LocalReplica[];
  readonly sites: readonly LocalSite[];
  readonly mailPort: number;
}

export function clusterFilePath(dir: string): string {
  return join(dir, 'cluster.json');
}

export function readClusterFile(dir: string): ClusterFile {
  return readJsonFile(clusterFilePath(dir), clusterSchema);
}

export function writeClusterFile(dir: string, cluster: ClusterFile): void {
  replaceFile(clusterFilePath(dir), `${JSON.stringify(cluster, undefined, 2)}\n`);
}

export function layoutOf(dir: string, { replicas, sites, mailPort }: ClusterFile): ClusterLayout {
  return {
    dir: resolve(dir),
    consortium: resolve(dir, CONSORTIUM_FILE),
    replicas: replicas.map((replica) => ({
      ...replica,
      config: resolve(dir, replica.config),
      data: resolve(dir, replica.data),
    })),
    sites: sites.map((site) => ({ ...site, config: resolve(dir, site.config) })),
    mailPort,
  };
}
