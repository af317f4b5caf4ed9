import type { Identity } from '../crypto/signature.js';
import { nameSchema } from '../protocol/roster.js';
import { formatSchema, pathSchema, reading } from './config-values.js';
import { readConsortiumFile } from './consortium-file.js';
import { identityFromText } from './key-file.js';
import { sourcedSecretSchema } from './secret.js';

export const CONFIG_FORMAT = 1;

export function memberKeySchema(folder: string) {
  return sourcedSecretSchema(folder).transform(
    reading(({ source, text, file }): { identity: Identity; file?: string } => ({
      identity: identityFromText(source, text),
      file,
    })),
  );
}

/** The keys that a replica's file and a site's file share. */
export function memberConfigShape(folder: string) {
  return {
    format: formatSchema(CONFIG_FORMAT).optional(),
    name: nameSchema,
    key: memberKeySchema(folder),
    consortium: pathSchema(folder).transform(reading(readConsortiumFile)),
  };
}
