import { randomBytes } from 'node:crypto';
import { createReadStream, existsSync, statSync } from 'node:fs';
import { open, rename, rm, rmdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { DatabaseError } from '../files/database.js';
import { fileError, systemFileError } from '../files/text-file.js';
import { OWNER_ONLY } from '../files/write-file.js';
import type { Link } from '../net/link.js';
import type { ReplicaConfig } from '../replica/config.js';
import { databaseFiles, openDataFolder } from '../replica/ordering/data-folder.js';
import { restoreBackup } from '../replica/ordering/restore.js';
import { UnalikeError } from '../runtime/errors.js';
import { abortError } from '../runtime/waiting.js';
import { makeFolder } from './member-files.js';
import { ownReplica, withLink } from './replica-reports.js';

const PIECE_TIMEOUT_MS = 60_000;

export interface Transfer {
  /** The backup file. */
  readonly path: string;
  readonly signal: AbortSignal;
  readonly onProgress: (bytes: number) => void;
}

function worded(path: string, error: unknown): UnalikeError {
  return error instanceof UnalikeError ? error : systemFileError(path, error);
}

async function download(link: Link, draft: string, { signal, onProgress }: Transfer): Promise<number> {
  const file = await open(draft, 'wx', OWNER_ONLY);
  try {
    for (let offset = 0; ; ) {
      const { piece, last } = await link.call('backup', { offset }, { timeoutMs: PIECE_TIMEOUT_MS, signal });
      await file.appendFile(piece);
      offset += piece.length;
      onProgress(offset);
      if (last) return await file.sync().then(() => offset);
    }
  } finally {
    await file.close();
  }
}

/** Resolves with the backup's size. The file appears whole or not at all. */
export async function backUpReplica(config: ReplicaConfig, transfer: Transfer): Promise<number> {
  const { path } = transfer;
  if (existsSync(path)) throw fileError(path, 'it already exists, and was left as it is');
  const draft = `${path}.${randomBytes(4).toString('hex')}.tmp`;
  try {
    const bytes = await withLink(config.identity, ownReplica(config), (link) => download(link, draft, transfer));
    await rename(draft, path);
    return bytes;
  } catch (error) {
    if (existsSync(draft)) await rm(draft);
    throw worded(path, error);
  }
}

async function* piecesOf({ path, signal, onProgress }: Transfer): AsyncGenerator<Buffer> {
  const stream = createReadStream(path, { signal });
  try {
    for await (const piece of stream) {
      onProgress(stream.bytesRead);
      yield piece;
    }
  } catch (error) {
    throw signal.aborted ? abortError(signal) : systemFileError(path, error);
  }
}

/**
 * Restores in the data folder itself, which may be a mount point or a link. The store counts as empty until its last
 * write, which follows the check of the whole backup. A failure leaves nothing behind.
 */
export async function restoreReplica({ data, consortium }: ReplicaConfig, transfer: Transfer) {
  const existed = existsSync(data);
  if (existed && !statSync(data).isDirectory()) throw fileError(data, 'it is not a folder');
  if (databaseFiles(data).length > 0) {
    throw fileError(data, 'it is not empty; stop the replica, and move what the folder holds away first');
  }
  makeFolder(dirname(data));
  const db = await openDataFolder(data);
  try {
    return await restoreBackup({ db, consortium, pieces: piecesOf(transfer) }).finally(() => db.close());
  } catch (error) {
    for (const name of databaseFiles(data)) await rm(join(data, name));
    if (!existed) await rmdir(data);
    throw error instanceof DatabaseError ? fileError(data, error.message) : worded(data, error);
  }
}
