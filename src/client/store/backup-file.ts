import { createHmac, type Hmac, timingSafeEqual } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import { hex } from '../../crypto/bytes.js';
import { fileError } from '../../files/text-file.js';
import { newIdentity, openIdentity, STORE_FORMAT, type StoreIdentity, sealIdentity } from './header.js';
import { ID_BYTES } from './ids.js';
import type { Keyring } from './keyring.js';
import type { CheckRow, PlacedEvent, Row } from './table.js';

/*
 * A backup is: the magic, the format (1), the consortium's id (32), the key's id (8) and the store's sealed identity;
 * each record and its id; a length of zero; each user's row, its id, its due time (6) and its open part; another length
 * of zero; each event, its owner's id, its time (6) and its position (8); a third length of zero; the position of the
 * last event that has expired (8); and an HMAC-SHA-256 of all that came before. Whatever is sealed has its length (2) in front, and an id stands
 * between that length and the bytes.
 *
 * Formats 1 and 2 have no identity, no open parts, no events and ids of 32 bytes. Format 1 ends after the records.
 */
const MAGIC = Buffer.from('unalike site backup\n');
const FORMATS = [1, 2, STORE_FORMAT];
const TIME_BYTES = 6;
const POSITION_BYTES = 8;
const CHUNK_BYTES = 256 * 1024;
const NOTHING = Buffer.of();

export type BackupPart =
  | { readonly kind: 'identity'; readonly identity: StoreIdentity }
  | { readonly kind: 'record' | 'check'; readonly row: CheckRow }
  | { readonly kind: 'event'; readonly row: PlacedEvent }
  | { readonly kind: 'expired'; readonly position: number };

const lengthOf = ({ length }: Buffer) => Buffer.of(length >> 8, length & 0xff);

function timeBytes(time = 0): Buffer {
  const bytes = Buffer.alloc(TIME_BYTES);
  bytes.writeUIntBE(time, 0, TIME_BYTES);
  return bytes;
}

function positionBytes(position: number): Buffer {
  const bytes = Buffer.alloc(POSITION_BYTES);
  bytes.writeBigUInt64BE(BigInt(position));
  return bytes;
}

/** The rows must be sealed under the ring's current key. */
export async function* backupBytes(
  consortiumId: Uint8Array,
  { keyring, identity }: { readonly keyring: Keyring; readonly identity: StoreIdentity },
  pages: AsyncIterable<readonly Row[]>,
  checkPages: AsyncIterable<readonly CheckRow[]>,
  events: { readonly pages: AsyncIterable<readonly PlacedEvent[]>; expired(): Promise<number> },
): AsyncGenerator<Buffer> {
  const mac = createHmac('sha256', keyring.current.backups);
  const signed = (parts: readonly Uint8Array[]) => {
    const bytes = Buffer.concat(parts);
    mac.update(bytes);
    return bytes;
  };
  const sealedIdentity = sealIdentity(keyring, identity);
  yield signed([MAGIC, Buffer.of(STORE_FORMAT), consortiumId, Buffer.from(keyring.current.id, 'hex')]);
  yield signed([lengthOf(sealedIdentity), sealedIdentity]);
  for await (const rows of pages) yield signed(rows.flatMap(({ id, sealed }) => [lengthOf(sealed), id, sealed]));
  yield signed([lengthOf(NOTHING)]);
  const bytesOf = ({ id, dueAt, sealed, open = NOTHING }: CheckRow) => [
    lengthOf(sealed),
    id,
    timeBytes(dueAt),
    sealed,
    lengthOf(open),
    open,
  ];
  for await (const rows of checkPages) yield signed(rows.flatMap(bytesOf));
  yield signed([lengthOf(NOTHING)]);
  for await (const rows of events.pages) {
    yield signed(
      rows.flatMap((row) => [
        lengthOf(row.sealed),
        row.owner,
        timeBytes(row.at),
        positionBytes(row.position),
        row.sealed,
      ]),
    );
  }
  yield signed([lengthOf(NOTHING), positionBytes(await events.expired())]);
  yield mac.digest();
}

/** Gives the next `count` bytes from the file's start on, or fewer at its end. */
function byteReader(file: FileHandle): (count: number) => Promise<Buffer> {
  let [held, position] = [Buffer.of(), 0];
  return async (count) => {
    while (held.length < count) {
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(CHUNK_BYTES), 0, CHUNK_BYTES, position);
      if (bytesRead === 0) break;
      held = Buffer.concat([held, buffer.subarray(0, bytesRead)]);
      position += bytesRead;
    }
    const taken = held.subarray(0, count);
    held = held.subarray(count);
    return taken;
  };
}

/** A backup's identity, and then its rows. They are all there, and authentic, only if the iteration ends without throwing. */
export async function* backupParts(
  file: FileHandle,
  path: string,
  consortiumId: Uint8Array,
  keyring: Keyring,
): AsyncGenerator<BackupPart> {
  const read = byteReader(file);
  let mac: Hmac | undefined;
  const take = async (count: number) => {
    const bytes = await read(count);
    if (bytes.length < count) throw fileError(path, 'the backup is cut short or damaged');
    mac?.update(bytes);
    return bytes;
  };

  if (!(await read(MAGIC.length)).equals(MAGIC)) throw fileError(path, "it is not a backup of a site's store");
  const format = await take(1);
  if (!FORMATS.includes(format.readUInt8())) {
    throw fileError(path, `it has format ${format[0]} and this release reads ${STORE_FORMAT}; upgrade Unalike`);
  }
  const [consortium, keyId] = [await take(32), await take(8)];
  if (!consortium.equals(consortiumId)) throw fileError(path, 'it is a backup from another consortium');
  const key = keyring.find(hex(keyId));
  if (!key) throw fileError(path, 'it is encrypted under a key that is neither store.key nor in store.old_keys');
  mac = createHmac('sha256', key.backups).update(Buffer.concat([MAGIC, format, consortium, keyId]));

  const nextLength = async () => (await take(2)).readUInt16BE();
  const isEarlier = format[0] !== STORE_FORMAT;
  const identity = isEarlier ? newIdentity() : openIdentity(keyring, await take(await nextLength()));
  if (!identity) throw fileError(path, 'the backup is damaged');
  yield { kind: 'identity', identity };
  const idBytes = isEarlier ? ID_BYTES - 1 : ID_BYTES;
  for (let length = await nextLength(); length > 0; length = await nextLength()) {
    yield { kind: 'record', row: { id: await take(idBytes), sealed: await take(length) } };
  }
  for (let length = format[0] === 1 ? 0 : await nextLength(); length > 0; length = await nextLength()) {
    const [id, dueAt] = [await take(idBytes), (await take(TIME_BYTES)).readUIntBE(0, TIME_BYTES)];
    const [sealed, open] = [await take(length), isEarlier ? NOTHING : await take(await nextLength())];
    yield { kind: 'check', row: { id, sealed, dueAt: dueAt || undefined, open: open.length > 0 ? open : undefined } };
  }
  const nextPosition = async () => Number((await take(POSITION_BYTES)).readBigUInt64BE());
  for (let length = isEarlier ? 0 : await nextLength(); length > 0; length = await nextLength()) {
    const [owner, at] = [await take(ID_BYTES), (await take(TIME_BYTES)).readUIntBE(0, TIME_BYTES)];
    yield { kind: 'event', row: { owner, at, position: await nextPosition(), sealed: await take(length) } };
  }
  if (!isEarlier) yield { kind: 'expired', position: await nextPosition() };
  const expected = mac.digest();
  const trailer = await read(expected.length + 1);
  if (trailer.length !== expected.length || !timingSafeEqual(trailer, expected)) {
    throw fileError(path, 'the backup is cut short or damaged');
  }
}
