import type { Level } from 'level';
import type { Changes, Store } from '../consensus/events.js';

export type Database = Level<Buffer, Buffer>;
type Snapshot = ReturnType<Database['snapshot']>;

/**
 * How to open the database. A checkpoint writes megabytes at random places, and with Level's 4 MB buffer each would be
 * merged into the whole tree again. Most of those bytes are hashes, which do not compress.
 */
export const LEVEL_OPTIONS = {
  keyEncoding: 'buffer',
  valueEncoding: 'buffer',
  writeBufferSize: 16 * 1024 * 1024,
  compression: false,
} as const;

/** Fails every checksum and hash, so the machine treats a read error as the damage that it is. */
const UNREADABLE = Buffer.of(0xff);

export function levelStore(db: Database, snapshot?: Snapshot): Store {
  return {
    get(key) {
      try {
        return snapshot ? db.getSync(Buffer.from(key), { snapshot }) : db.getSync(Buffer.from(key));
      } catch {
        return UNREADABLE;
      }
    },
  };
}

/** All or nothing, and synced. */
export async function writeChanges(db: Database, changes: Changes): Promise<void> {
  const batch = db.batch();
  for (const [key, value] of changes) {
    if (value) batch.put(Buffer.from(key), value);
    else batch.del(Buffer.from(key));
  }
  await batch.write({ sync: true });
}
