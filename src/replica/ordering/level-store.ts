import type { Level } from 'level';
import type { Changes, Store } from '../consensus/events.js';

export type Database = Level<Buffer, Buffer>;
type Snapshot = ReturnType<Database['snapshot']>;

const ENCODINGS = { keyEncoding: 'utf8', valueEncoding: 'buffer' } as const;
/** Fails every checksum and hash, so the machine treats a read error as the damage that it is. */
const UNREADABLE = Buffer.of(0xff);

export function levelStore(db: Database, snapshot?: Snapshot): Store {
  const options = { ...ENCODINGS, snapshot };
  return {
    get(key) {
      try {
        return db.getSync<string, Buffer>(key, options);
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
    if (value) batch.put<string, Buffer>(key, value, ENCODINGS);
    else batch.del<string>(key, ENCODINGS);
  }
  await batch.write({ sync: true });
}
