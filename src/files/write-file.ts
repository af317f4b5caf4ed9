import { writeFileSync } from 'node:fs';
import writeFileAtomic from 'write-file-atomic';
import { systemFileError } from './text-file.js';

export const OWNER_ONLY = 0o600;

/** Refuses to replace a file that is there. */
export function createFile(path: string, content: string | Uint8Array, mode = 0o644): void {
  try {
    writeFileSync(path, content, { flag: 'wx', mode, flush: true });
  } catch (error) {
    throw systemFileError(path, error);
  }
}

/** A reader sees the old content or the new, even after a crash. */
export function replaceFile(path: string, content: string | Uint8Array): void {
  try {
    // The library's own write takes a short one for a success, and a disk that fills up gives just that.
    writeFileAtomic.sync(path, '', { tmpfileCreated: (draft) => writeFileSync(draft, content) });
  } catch (error) {
    throw systemFileError(path, error);
  }
}
