import { visit } from 'jsonc-parser';
import type { z } from 'zod';
import { checkContent } from './file-schema.js';
import { fileError, readTextFile } from './text-file.js';

export const MAX_JSON_DEPTH = 16;

/**
 * The value of the text that came from `source`, unchecked. JSON.parse alone would keep the last of two equal keys,
 * where a person sees the first, and its errors quote the text, which could show a secret.
 */
export function parseJson(source: string, text: string): unknown {
  if (text.trim() === '') throw fileError(source, 'it is empty');
  const open: Set<string>[] = [];
  const refuse = (line: number, cause: string) => {
    throw fileError(source, `line ${line + 1} ${cause}`);
  };
  const begin = (_offset: number, _length: number, line: number) => {
    if (open.push(new Set()) > MAX_JSON_DEPTH) refuse(line, `is nested more than ${MAX_JSON_DEPTH} deep`);
  };
  const end = () => void open.pop();
  visit(
    text,
    {
      onObjectBegin: begin,
      onArrayBegin: begin,
      onObjectEnd: end,
      onArrayEnd: end,
      onObjectProperty(key, _offset, _length, line) {
        if (open.at(-1)?.has(key)) refuse(line, 'repeats a key');
        open.at(-1)?.add(key);
      },
      onError: (_code, _offset, _length, line) => refuse(line, 'is not valid JSON'),
    },
    { disallowComments: true },
  );
  return JSON.parse(text);
}

/** The file's value, unchecked. */
export function parseJsonFile(path: string, maxBytes?: number): unknown {
  return parseJson(path, readTextFile(path, maxBytes));
}

export function readJsonFile<Schema extends z.ZodType>(
  path: string,
  schema: Schema,
  maxBytes?: number,
): z.output<Schema> {
  return checkContent(path, parseJsonFile(path, maxBytes), schema);
}
