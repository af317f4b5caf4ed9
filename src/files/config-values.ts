import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import { z } from 'zod';
import { splitAddress } from '../protocol/address.js';
import { addressSchema } from '../protocol/roster.js';
import { hasCode, UnalikeError } from '../runtime/errors.js';

/** Taken as it stands, such a path would quietly name a new, empty folder in place of the one that was meant. */
const MISREAD_PATH = /\p{Cc}|^(\$\{?\w|%\w+%|~)/u;
const PATH_FORM =
  "write the path out for this system, with no variable or ~name, and in 'single quotes' if it has a \\";

export function formatSchema(newest: number) {
  return z.number().int().positive().max(newest, `this release reads format ${newest}; upgrade Unalike`);
}

/** A path, made absolute against the folder of the file that names it. `~` is the home folder. */
export function pathSchema(folder: string) {
  return z
    .string()
    .regex(/^[^\0]+$/, 'it must be a path')
    .transform(
      reading((path) => {
        // Whatever is already stored under such a name stays in use.
        const literal = resolve(folder, path);
        if (existsSync(literal)) return literal;
        if (/^~([\\/]|$)/.test(path)) return join(homedir(), path.slice(1));
        const isForeign = /^[a-z]:[\\/]/i.test(path) && !isAbsolute(path);
        if (isForeign || MISREAD_PATH.test(path)) throw new UnalikeError('invalid-config', PATH_FORM);
        return literal;
      }),
    );
}

/** Turns a failure to read what a key points to into that key's error. */
export function reading<From, To>(read: (from: From) => To) {
  return (from: From, context: z.RefinementCtx): To => {
    try {
      return read(from);
    } catch (error) {
      if (!hasCode(error, 'invalid-config')) throw error;
      context.addIssue({ code: 'custom', message: error.message });
      return z.NEVER;
    }
  };
}

/** `host:port` or `[IPv6]:port`. */
export const listenSchema = addressSchema.transform(splitAddress);
