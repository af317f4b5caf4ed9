import { z } from 'zod';
import { checkContent } from './file-schema.js';
import { parseJsonFile } from './json-file.js';
import { fileError } from './text-file.js';

const DOCUMENT_FORMAT = 1;
const KINDS = ['key', 'card', 'consortium', 'proposal', 'evidence'] as const;

/** A document is a JSON file that Unalike writes and people pass around. It opens with its kind and format. */
export type DocumentKind = (typeof KINDS)[number];

const headerSchema = z.looseObject({ unalike: z.enum(KINDS), format: z.number().int().positive() });

export const base64Schema = z
  .string()
  .refine((text) => Buffer.from(text, 'base64').toString('base64') === text, 'it must be base64')
  .transform((text) => Buffer.from(text, 'base64'));

export function hexSchema(bytes: number) {
  return z
    .string()
    .regex(new RegExp(`^[0-9a-fA-F]{${2 * bytes}}$`), `it must be ${2 * bytes} hexadecimal digits`)
    .transform((text) => Buffer.from(text, 'hex'));
}

export function documentText(kind: DocumentKind, body: object): string {
  return `${JSON.stringify({ unalike: kind, format: DOCUMENT_FORMAT, ...body }, undefined, 2)}\n`;
}

export function readDocument<Schema extends z.ZodType>(
  path: string,
  kind: DocumentKind,
  bodySchema: Schema,
  maxBytes?: number,
): z.output<Schema> {
  return checkDocument(path, parseJsonFile(path, maxBytes), kind, bodySchema);
}

export function checkDocument<Schema extends z.ZodType>(
  path: string,
  content: unknown,
  kind: DocumentKind,
  bodySchema: Schema,
): z.output<Schema> {
  const header = headerSchema.safeParse(content);
  if (!header.success) throw fileError(path, `it is not an Unalike ${kind} file: see its keys "unalike" and "format"`);
  const { unalike, format, ...body } = header.data;
  if (unalike !== kind) throw fileError(path, `it is an Unalike ${unalike} file, not the ${kind} file needed here`);
  if (format !== DOCUMENT_FORMAT) {
    throw fileError(path, `it has format ${format} and this release reads ${DOCUMENT_FORMAT}; upgrade Unalike`);
  }
  return checkContent(path, body, bodySchema);
}
