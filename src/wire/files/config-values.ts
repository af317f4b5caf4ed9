import { resolve } from 'node:path';
import { z } from 'zod';
import { hasCode } from '../errors.js';
import { addressSchema } from '../roster.js';
import { readTextFile } from './text-file.js';

export const MAX_SECRET_BYTES = 64 * 1024;

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** A path, made absolute against the folder of the file that names it. */
export function pathSchema(folder: string) {
  return z
    .string()
    .regex(/^[^\0]+$/, 'it must be a path')
    .transform((path) => resolve(folder, path));
}

const SECRET_FORM = 'a secret is written { file = "PATH" } or { env = "NAME" }';

/** A secret from a file, without the white space around it, or from the environment. */
export function secretSchema(folder: string) {
  return z
    .strictObject({ file: pathSchema(folder).optional(), env: z.string().min(1).optional() }, SECRET_FORM)
    .transform(({ file, env }, context): string => {
      const refuse = (message: string) => {
        context.addIssue({ code: 'custom', message });
        return z.NEVER;
      };
      if (env !== undefined && file === undefined) {
        return process.env[env] || refuse(`the environment variable ${env} is not set`);
      }
      if (file === undefined || env !== undefined) return refuse(SECRET_FORM);
      try {
        return readTextFile(file, MAX_SECRET_BYTES).trim() || refuse(`${file} is empty`);
      } catch (error) {
        if (hasCode(error, 'invalid-config')) return refuse(error.message);
        throw error;
      }
    });
}

/** Splits an address that `addressSchema` accepts. An IPv6 host loses its brackets. */
export function splitAddress(address: string): Endpoint {
  const colon = address.lastIndexOf(':');
  return { host: address.slice(0, colon).replace(/^\[|\]$/g, ''), port: Number(address.slice(colon + 1)) };
}

export function joinAddress({ host, port }: Endpoint): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** `host:port` or `[IPv6]:port`. */
export const listenSchema = addressSchema.transform(splitAddress);
