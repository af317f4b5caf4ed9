import { z } from 'zod';
import { pathSchema } from '../../files/config-values.js';
import { secretSchema } from '../../files/secret.js';

export const MIN_SECRET_LENGTH = 32;
export const MAX_OLD_KEYS = 16;

/** The `[store]` section of site.toml. */
export function storeConfigSchema(folder: string) {
  const key = secretSchema(folder).refine(
    (text) => text.length >= MIN_SECRET_LENGTH,
    `a store key is at least ${MIN_SECRET_LENGTH} characters; make one with "openssl rand -hex 32"`,
  );
  const keys = { key, old_keys: z.array(key).max(MAX_OLD_KEYS).default([]) };
  return z
    .discriminatedUnion(
      'kind',
      [
        z.strictObject({ kind: z.literal('level').optional(), path: pathSchema(folder).prefault('store'), ...keys }),
        z.strictObject({
          kind: z.literal('postgres'),
          url: secretSchema(folder),
          table: z
            .string()
            .regex(/^[a-z_][a-z0-9_]{0,39}$/, 'use 1 to 40 of a-z, 0-9 and "_", not starting with a digit')
            .default('unalike_sets'),
          ...keys,
        }),
      ],
      'use "level" or "postgres"',
    )
    .transform((section): StoreConfig => {
      const secrets = { key: section.key, oldKeys: section.old_keys };
      return section.kind === 'postgres'
        ? { kind: 'postgres', url: section.url, table: section.table, ...secrets }
        : { kind: 'level', path: section.path, ...secrets };
    });
}

export type StoreConfig = { readonly key: string; readonly oldKeys: readonly string[] } & (
  | { readonly kind: 'level'; readonly path: string }
  | { readonly kind: 'postgres'; readonly url: string; readonly table: string }
);
