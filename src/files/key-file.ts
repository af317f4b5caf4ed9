import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { type Identity, identityFromSeed } from '../crypto/signature.js';
import { checkDocument, documentText, hexSchema } from './document.js';
import { parseJson } from './json-file.js';
import { fileError, readTextFile } from './text-file.js';
import { createFile, OWNER_ONLY } from './write-file.js';

const SEED_BYTES = 32;

/** Makes a new identity, in a file that only its owner can read. */
export function createKeyFile(path: string): Identity {
  const seed = randomBytes(SEED_BYTES);
  createFile(path, documentText('key', { secret: seed.toString('hex') }), OWNER_ONLY);
  return identityFromSeed(seed);
}

/** The text is a key file's, or only the digits that one has under `secret`. */
export function identityFromText(source: string, text: string): Identity {
  const secret = hexSchema(SEED_BYTES);
  if (text.startsWith('{')) {
    return identityFromSeed(checkDocument(source, parseJson(source, text), 'key', z.strictObject({ secret })).secret);
  }
  const seed = secret.safeParse(text);
  if (seed.success) return identityFromSeed(seed.data);
  throw fileError(source, 'it must hold a key file, or the 64 hexadecimal digits of its secret');
}

export function readKeyFile(path: string): Identity {
  return identityFromText(path, readTextFile(path).trim());
}
