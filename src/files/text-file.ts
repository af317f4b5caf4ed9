import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import { UnalikeError } from '../runtime/errors.js';

export const MAX_TEXT_FILE_BYTES = 1024 * 1024;
const CHUNK_BYTES = 64 * 1024;

const SYSTEM_CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file or folder',
  ENOTDIR: 'a part of the path is not a folder',
  EISDIR: 'it is a folder, not a file',
  EACCES: 'this user has no permission for it',
  EPERM: 'this user has no permission for it',
  EEXIST: 'it already exists, and was left as it is',
  ENOSPC: 'the disk is full',
  EROFS: 'the file system is read-only',
};

export function fileError(path: string, cause: string): UnalikeError {
  return new UnalikeError('invalid-config', `${path}: ${cause.replace(/\.$/, '')}.`.replace(/\p{C}/gu, '?'));
}

/** Words a failed file operation for the user. */
export function systemFileError(path: string, error: unknown): UnalikeError {
  const { code = 'an unknown error' } = error as NodeJS.ErrnoException;
  return fileError(path, SYSTEM_CAUSES[code] ?? `it cannot be used (${code})`);
}

/** Reads in chunks and does not trust the file's size, since a pipe or a device reports none. */
export function readBoundedFile(path: string, maxBytes: number): Buffer {
  const chunks: Buffer[] = [];
  let total = 0;
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    while (total <= maxBytes) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = readSync(descriptor, chunk);
      if (length === 0) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, length));
      total += length;
    }
  } catch (error) {
    throw systemFileError(path, error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  throw fileError(path, `it is over the limit of ${maxBytes} bytes`);
}

/** The text that came from `source`, in UTF-8 or as its byte-order mark says, with `\n` line ends. */
export function decodeText(source: string, bytes: Buffer): string {
  const text = legacyHookDecode(bytes, 'utf-8').replace(/\r+\n?/g, '\n');
  // Bad bytes become U+FFFD, which must not reach a name or a secret. UTF-16 with no mark is full of zeros.
  const bad = text.search(isUtf8(bytes) ? /\0/ : /[\0\ufffd]/);
  if (bad < 0) return text;
  throw fileError(source, `line ${text.slice(0, bad).split('\n').length} is not valid UTF-8; save it as UTF-8`);
}

export function readTextFile(path: string, maxBytes = MAX_TEXT_FILE_BYTES): string {
  return decodeText(path, readBoundedFile(path, maxBytes));
}
