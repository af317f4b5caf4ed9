import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Edit } from './planted-bugs.js';

/** The files under `root` as these edits would leave them. Throws if the source has moved on from an edit. */
export function planted(root: string, edits: readonly Edit[]) {
  const files = new Map<string, string>();
  for (const [file, from, to] of edits) {
    const pieces = (files.get(file) ?? readFileSync(join(root, file), 'utf8')).split(from);
    if (pieces.length !== 2) {
      throw new Error(`${file} has "${from}" ${pieces.length - 1} times, not once. Update planted-bugs.ts.`);
    }
    files.set(file, pieces.join(to));
  }
  return files;
}
