/**
 * Checks the files of a closed LevelDB folder against their own checksums. LevelDB, as `level` opens it, does not: it
 * skips a bad block of its log, and never verifies a table, so a flipped bit would silently undo acknowledged writes.
 * classic-level has no option that turns those checks on, so the files are read here.
 * The formats are those of LevelDB 1.20: db/log_format.h, db/version_edit.cc and table/format.h.
 */
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32c } from '@node-rs/crc32';

const LOG_BLOCK_BYTES = 32_768;
/** A checksum (4 bytes), a length (2) and a type (1). The checksum covers the type and the payload. */
const LOG_HEADER_BYTES = 7;
const FRAGMENT = { full: 1, first: 2, middle: 3, last: 4 };
const SECTOR_BYTES = 512;
const TABLE_FOOTER_BYTES = 48;
const TABLE_MAGIC = 0xdb4775248b80fb57n;

class Damage extends Error {}

/** What is wrong with the folder, or `undefined`. What a crash leaves behind is not damage. */
export async function findDamage(folder: string, mayLackLog = false): Promise<string | undefined> {
  const names = await readdir(folder);
  const inspect = async <T>(name: string, read: (bytes: Buffer) => T): Promise<T> => {
    if (!names.includes(name)) throw new Damage(`the file ${name} is missing`);
    const bytes = await readFile(join(folder, name));
    try {
      return read(bytes);
    } catch (error) {
      throw error instanceof RangeError ? new Damage(`the file ${name} fails its checksum`) : error;
    }
  };
  if (!names.some((name) => /^(CURRENT|\d+\.(log|ldb))$/.test(name))) return undefined;
  try {
    const manifest = await inspect('CURRENT', (bytes) => /^MANIFEST-\d+(?=\n$)/.exec(String(bytes))?.[0] ?? fail());
    const { firstLog, tables } = await inspect(manifest, (bytes) => liveFiles(logRecords(bytes)));
    const logs = names.filter((name) => /^\d+\.log$/.test(name) && Number.parseInt(name, 10) > firstLog);
    const first = fileName(firstLog, 'log');
    if (firstLog > 0 && (!mayLackLog || names.includes(first))) logs.push(first);
    for (const name of logs) await inspect(name, logRecords);
    for (const table of tables) await inspect(fileName(table, 'ldb'), checkTable);
    return undefined;
  } catch (error) {
    if (error instanceof Damage) return error.message;
    throw error;
  }
}

function fileName(number: number, extension: string): string {
  return `${String(number).padStart(6, '0')}.${extension}`;
}

/** The same error as a read past the end of a buffer, so both count as damage. */
function fail(): never {
  throw new RangeError('The bytes are not as LevelDB wrote them.');
}

function logRecords(log: Buffer): Buffer[] {
  const records: Buffer[] = [];
  let fragments: Buffer[] = [];
  for (let start = 0; start + LOG_HEADER_BYTES <= log.length; ) {
    const blockEnd = start - (start % LOG_BLOCK_BYTES) + LOG_BLOCK_BYTES;
    if (start + LOG_HEADER_BYTES > blockEnd) {
      start = blockEnd;
      continue;
    }
    const end = start + LOG_HEADER_BYTES + log.readUInt16LE(start + 4);
    if (end > blockEnd) fail();
    if (end > log.length || crc32c(log.subarray(start + 6, end)) !== storedChecksum(log, start)) {
      return isUnfinished(log, start, end) ? records : fail();
    }
    const type = log[start + 6];
    if ((type === FRAGMENT.full || type === FRAGMENT.first) !== (fragments.length === 0)) fail();
    fragments.push(log.subarray(start + LOG_HEADER_BYTES, end));
    if (type === FRAGMENT.full || type === FRAGMENT.last) {
      records.push(Buffer.concat(fragments));
      fragments = [];
    }
    start = end;
  }
  return records;
}

/** Whether a record that fails its checksum is a last write that never reached the disk whole, and so was never synced. */
function isUnfinished(log: Buffer, start: number, end: number): boolean {
  // If the checksum holds at some other length, the record is whole and its length is what was damaged.
  const stored = storedChecksum(log, start);
  const limit = Math.min(log.length, start + LOG_BLOCK_BYTES);
  for (let at = start + 6, crc = 0; at < limit; at++) {
    crc = crc32c(log.subarray(at, at + 1), crc);
    if (crc === stored) return false;
  }
  // After a power cut, a file can be longer than its data: the sectors that were not written read as zeros.
  const written = log.findLastIndex((byte) => byte !== 0) + 1;
  return end > log.length || written <= start || Math.ceil(written / SECTOR_BYTES) * SECTOR_BYTES < end;
}

/** Replays the manifest's edits. Any other log or table in the folder is a leftover, which LevelDB deletes. */
function liveFiles(edits: readonly Buffer[]): { firstLog: number; tables: Set<number> } {
  let firstLog = 0;
  const tables = new Set<number>();
  for (const edit of edits) {
    for (const fields = new Cursor(edit); fields.remaining > 0; ) {
      const tag = fields.number();
      if (tag === 1) fields.bytes();
      else if (tag === 2) firstLog = fields.number();
      else if (tag === 3 || tag === 4 || tag === 9) fields.number();
      else {
        fields.number(); // the level
        if (tag === 5) fields.bytes();
        else if (tag === 6) tables.delete(fields.number());
        else if (tag === 7) {
          tables.add(fields.number());
          fields.number(); // its size
          fields.bytes(); // its smallest key
          fields.bytes(); // its largest key
        } else fail();
      }
    }
  }
  return { firstLog, tables };
}

/** The footer points at two blocks, whose entries point at all the others. */
function checkTable(table: Buffer): void {
  if (table.readBigUInt64LE(table.length - 8) !== TABLE_MAGIC) fail();
  const checkedBlock = (handle: Cursor) => {
    const start = handle.number();
    const end = start + handle.number();
    if (storedChecksum(table, end + 1) !== crc32c(table.subarray(start, end + 1))) fail();
    return { block: table.subarray(start, end), compressed: table[end] !== 0 };
  };
  const footer = new Cursor(table.subarray(-TABLE_FOOTER_BYTES));
  for (const { block, compressed } of [checkedBlock(footer), checkedBlock(footer)]) {
    // Unalike never compresses. Another tool that opened the folder may have.
    if (compressed) continue;
    const restarts = block.readUInt32LE(block.length - 4);
    for (const entries = new Cursor(block.subarray(0, -4 * (restarts + 1))); entries.remaining > 0; ) {
      entries.number(); // how much of the key before it is shared
      const [keyBytes, valueBytes] = [entries.number(), entries.number()];
      entries.bytes(keyBytes);
      checkedBlock(new Cursor(entries.bytes(valueBytes)));
    }
  }
}

/** Reads LevelDB's variable-length numbers and strings. */
class Cursor {
  private at = 0;

  constructor(private readonly source: Buffer) {}

  get remaining(): number {
    return this.source.length - this.at;
  }

  number(): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = this.source.readUInt8(this.at++);
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }

  bytes(length = this.number()): Buffer {
    if (length > this.remaining) fail();
    this.at += length;
    return this.source.subarray(this.at - length, this.at);
  }
}

/** LevelDB stores a checksum rotated and offset (util/crc32c.h). */
function storedChecksum(bytes: Buffer, at: number): number {
  const rotated = (bytes.readUInt32LE(at) - 0xa282ead8) >>> 0;
  return ((rotated >>> 17) | (rotated << 15)) >>> 0;
}
