import { parse, TomlError } from 'smol-toml';
import type { z } from 'zod';
import { checkContent } from './file-schema.js';
import { fileError, readTextFile } from './text-file.js';

export const MAX_TOML_DEPTH = 16;

/** The file's tables, unchecked. */
export function parseTomlFile(path: string): Record<string, unknown> {
  const text = readTextFile(path);
  try {
    return parse(text, { maxDepth: MAX_TOML_DEPTH });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of the parser's message quotes the file, which could show a secret.
    const cause = error.message.split('\n', 1).join().replace('Invalid TOML document: ', '');
    throw fileError(path, `line ${error.line} is not valid TOML at column ${error.column}: ${cause}`);
  }
}

export function readTomlFile<Schema extends z.ZodType>(path: string, schema: Schema): z.output<Schema> {
  return checkContent(path, parseTomlFile(path), schema);
}
