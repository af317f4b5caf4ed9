import { z } from 'zod';
import type { CertificateFiles } from '../../files/certificate.js';
import { listenSchema, pathSchema } from '../../files/config-values.js';
import { secretSchema } from '../../files/secret.js';
import type { Endpoint } from '../../protocol/address.js';
import { TOKEN_FORM } from './bounds.js';

export const MIN_TOKEN_LENGTH = 32;

const MAX_OLD_SECRETS = 16;

export interface WebhookConfig {
  readonly url: string;
  /** Each post is signed with all of them. */
  readonly secrets: readonly Buffer[];
}

export interface SidecarConfig {
  readonly listen: Endpoint;
  readonly token: string;
  readonly tls?: CertificateFiles;
  readonly webhook?: WebhookConfig;
  readonly logLevel: 'debug' | 'info' | 'warn' | 'error' | 'silent';
}

function webhookSchema(folder: string) {
  const secret = secretSchema(folder)
    .transform((text) => text.replace(/^whsec_/, ''))
    .refine(
      (text) => /^[A-Za-z0-9+/]{32,}={0,2}$/.test(text),
      'a webhook secret is at least 24 bytes in base64; make one with "echo whsec_$(openssl rand -base64 32)"',
    )
    .transform((text) => Buffer.from(text, 'base64'));
  const url = z
    .string()
    .refine(
      (text) => URL.canParse(text) && /^https?:\/\/[^/@]+([/?#]|$)/i.test(text),
      'use an http:// or https:// URL, with no user or password in it',
    );
  return z
    .strictObject({ url, secret, old_secrets: z.array(secret).max(MAX_OLD_SECRETS).default([]) })
    .transform(({ url, secret, old_secrets }): WebhookConfig => ({ url, secrets: [secret, ...old_secrets] }));
}

/** The `[sidecar]` section of site.toml. */
export function sidecarConfigSchema(folder: string) {
  return z
    .strictObject({
      listen: listenSchema.prefault('127.0.0.1:7300'),
      token: secretSchema(folder).refine(
        (text) => text.length >= MIN_TOKEN_LENGTH && TOKEN_FORM.test(text),
        `a token is ${MIN_TOKEN_LENGTH} to 512 hex or base64 characters; make one with "openssl rand -hex 32"`,
      ),
      tls: z.strictObject({ certificate: pathSchema(folder), key: pathSchema(folder) }).optional(),
      webhook: webhookSchema(folder).optional(),
      log_level: z.enum(['debug', 'info', 'warn', 'error', 'silent']).default('info'),
    })
    .transform(({ log_level, ...rest }): SidecarConfig => ({ ...rest, logLevel: log_level }));
}
