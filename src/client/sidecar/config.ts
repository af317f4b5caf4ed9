import { z } from 'zod';
import type { CertificateFiles } from '../../files/certificate.js';
import { listenSchema, pathSchema } from '../../files/config-values.js';
import { secretSchema } from '../../files/secret.js';
import type { Endpoint } from '../../protocol/address.js';
import { TOKEN_FORM } from './bounds.js';

export const MIN_TOKEN_LENGTH = 32;

export interface SidecarConfig {
  readonly listen: Endpoint;
  readonly token: string;
  readonly tls?: CertificateFiles;
  readonly logLevel: 'debug' | 'info' | 'warn' | 'error' | 'silent';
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
      log_level: z.enum(['debug', 'info', 'warn', 'error', 'silent']).default('info'),
    })
    .transform(({ log_level, ...rest }): SidecarConfig => ({ ...rest, logLevel: log_level }));
}
