import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import type { Identity } from '../crypto/signature.js';
import { listenSchema, pathSchema } from '../files/config-values.js';
import { memberConfigShape, memberKeySchema } from '../files/member-config.js';
import { secretSchema } from '../files/secret.js';
import { readTomlFile } from '../files/toml-file.js';
import type { Endpoint } from '../protocol/address.js';
import type { Consortium } from '../protocol/consortium.js';
import { MAX_RESPONDERS, MAX_SET_SIZE, MIN_RESPONDERS } from '../protocol/policy.js';
import { type ChecksConfig, checksConfigSchema } from './later/config.js';
import { type PasswordsConfig, passwordsConfigSchema } from './passwords/config.js';
import { rulesOf } from './passwords/rules.js';
import { type SidecarConfig, sidecarConfigSchema } from './sidecar/config.js';
import { MAX_OLD_KEYS, type StoreConfig, storeConfigSchema } from './store/config.js';

export interface SiteConfig {
  readonly name: string;
  readonly identity: Identity;
  /** The site uses whichever of its keys the roster names, and opens the handles of all. */
  readonly oldKeys: readonly Identity[];
  /** Absent when the key comes from the environment. */
  readonly keyFile?: string;
  readonly consortium: Consortium;
  readonly timeoutMs: number;
  readonly decoys: boolean;
  readonly setSize?: number;
  readonly responders?: number;
  /** `model` is a built-in model's name or an absolute path. */
  readonly timeGoal?: { readonly seconds: number; readonly model: string };
  readonly tor?: { readonly socks: Endpoint; readonly control?: Endpoint; readonly password?: string };
  readonly store: StoreConfig;
  /** Beside the config. It is there once the store has held an account. */
  readonly markFile: string;
  readonly passwords: PasswordsConfig;
  readonly checks: ChecksConfig;
  readonly sidecar?: SidecarConfig;
}

function siteConfigSchema(folder: string) {
  const model = z.union([z.enum(['paper-direct', 'paper-tor']), pathSchema(folder)], 'name a model or its file');
  return z.strictObject({
    ...memberConfigShape(folder),
    old_keys: z.array(memberKeySchema(folder)).max(MAX_OLD_KEYS).default([]),
    timeout_ms: z.number().int().min(100).max(600_000).default(15_000),
    decoys: z.boolean().default(true),
    set_size: z.number().int().min(1).max(MAX_SET_SIZE).optional(),
    responders: z.number().int().min(MIN_RESPONDERS).max(MAX_RESPONDERS).optional(),
    time_goal: z.strictObject({ seconds: z.number().positive(), model }).optional(),
    tor: z
      .strictObject({
        socks: listenSchema,
        control: listenSchema.optional(),
        password: secretSchema(folder).optional(),
      })
      .optional(),
    store: storeConfigSchema(folder),
    passwords: passwordsConfigSchema(folder),
    checks: checksConfigSchema,
    sidecar: sidecarConfigSchema(folder).optional(),
  });
}

export function loadSiteConfig(path: string): SiteConfig {
  const file = readTomlFile(path, siteConfigSchema(dirname(resolve(path))));
  const { format: _, key, old_keys, timeout_ms, set_size, time_goal, ...rest } = file;
  return {
    ...rest,
    passwords: rest.passwords(rulesOf(rest.consortium.current.policy).defaultClusterSize),
    identity: key.identity,
    oldKeys: old_keys.map(({ identity }) => identity),
    keyFile: key.file,
    markFile: resolve(dirname(path), `${rest.name}.has-accounts`),
    timeoutMs: timeout_ms,
    setSize: set_size,
    timeGoal: time_goal,
  };
}
