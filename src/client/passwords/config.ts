import { z } from 'zod';
import { MAX_SET_SIZE } from '../../protocol/policy.js';

export const MAX_HONEY = 31;

export interface PasswordsConfig {
  /** d */
  readonly honey: number;
  /** ψ */
  readonly clusterSize: number;
  /** What users call this site in their passwords, besides its name and title in the roster. */
  readonly names: readonly string[];
  /** The ends of the names of `@zxcvbn-ts/language-*` packages. */
  readonly languages: readonly string[];
}

const language = z
  .string()
  .transform((tag) => tag.toLowerCase().replace('_', '-'))
  .refine(
    (tag) => /^[a-z]{2,3}(-[a-z]{2})?$/.test(tag),
    'name a language as its package does, such as "de" or "pt-br"',
  );

/** The `[passwords]` section of site.toml, which may be left out. The default `cluster_size` follows the rules. */
export function passwordsConfigSchema(_folder: string) {
  return z
    .strictObject({
      honey: z.number().int().min(0).max(MAX_HONEY).default(4),
      cluster_size: z.number().int().min(1).max(MAX_SET_SIZE).optional(),
      names: z.array(z.string().min(2).max(80)).max(16).default([]),
      languages: z.array(language).max(8).default([]),
    })
    .refine(
      (section) => (section.honey + 1) * (section.cluster_size ?? 1) <= MAX_SET_SIZE,
      `(honey + 1) * cluster_size must be at most ${MAX_SET_SIZE}`,
    )
    .transform(({ cluster_size, ...section }) => (defaultClusterSize: number): PasswordsConfig => {
      const largest = Math.floor(MAX_SET_SIZE / (section.honey + 1));
      return { ...section, clusterSize: cluster_size ?? Math.min(defaultClusterSize, largest) };
    })
    .prefault({});
}
