import { type Change, Database, DatabaseError } from '../../files/database.js';
import { parseHeader, updateHeader } from './header.js';
import { EVENT, EVENT_OF, LevelEvents } from './level-events.js';
import { failure, LevelFiles } from './level-files.js';
import { type CheckRow, type CheckTable, type EventRow, ROOMS, type Row, type SumChange, type Table } from './table.js';

// Each key starts with a letter, which is part of the stored format. "At" is a time of six bytes.
const HEADER = Buffer.from('h');
/** id → sealed record */
const RECORD = 'r';
/** id → when the record is due, in digits */
const DUE = 'd';
/** id → sum */
const SUM = 's';
/** id → expires at, sealed note */
const NOTE = 'n';
/** id → due at (zero once ended), sealed row */
const CHECK = 'c';
/** id → the row's sealed open part */
const OPEN = 'o';
/** due at, id → nothing */
const CHECK_DUE = 't';
const TIME_BYTES = 6;
const KEYS_AT_ONCE = 1024;
const NOTHING = Buffer.of();

const keyOf = (prefix: string, ...parts: Buffer[]) => Buffer.concat([Buffer.from(prefix), ...parts]);
const rangeOf = (prefix: string, after: Buffer = NOTHING) => ({
  gt: keyOf(prefix, after),
  lt: Buffer.of(prefix.charCodeAt(0) + 1),
});
const same = (left: Buffer | undefined, right: Buffer | undefined) =>
  left && right ? left.equals(right) : left === right;

function timeBytes(time: number): Buffer {
  const bytes = Buffer.alloc(TIME_BYTES);
  bytes.writeUIntBE(time, 0, TIME_BYTES);
  return bytes;
}

const timeIn = (value: Buffer) => (value.length > TIME_BYTES ? value.readUIntBE(0, TIME_BYTES) : 0);

const recordChanges = (id: Buffer, row?: Row): Change[] => [
  [keyOf(RECORD, id), row?.sealed],
  [keyOf(DUE, id), row?.dueAt === undefined ? undefined : Buffer.from(String(row.dueAt))],
];

/** `before` is the value under the row's key. */
function checkChanges(id: Buffer, before: Buffer | undefined, next: CheckRow | undefined): Change[] {
  const dueAt = timeBytes(next?.dueAt ?? 0);
  const changes: Change[] = [[keyOf(CHECK, id), next && Buffer.concat([dueAt, next.sealed])]];
  const wasOpen = before && timeIn(before) > 0;
  if (wasOpen) changes.push([keyOf(CHECK_DUE, before.subarray(0, TIME_BYTES), id), undefined]);
  if (wasOpen || next?.open) changes.push([keyOf(OPEN, id), next?.open]);
  if (next?.dueAt) changes.push([keyOf(CHECK_DUE, dueAt, id), NOTHING]);
  return changes;
}

function checksIn(files: LevelFiles, log: LevelEvents): CheckTable {
  const replace = (id: Buffer, expected: Buffer | undefined, next?: CheckRow, events: readonly EventRow[] = []) =>
    files.writeIf(
      id,
      async () => {
        const before = await files.get(keyOf(CHECK, id));
        if (!same(before?.subarray(TIME_BYTES), expected)) return undefined;
        if (before) files.noteLeftovers();
        return checkChanges(id, before, next);
      },
      events.length > 0 ? (changes) => log.writeWith(changes, events) : undefined,
    );
  const rowOf = (id: Buffer, value: Buffer, open?: Buffer): CheckRow => ({
    id,
    sealed: value.subarray(TIME_BYTES),
    dueAt: timeIn(value) || undefined,
    open,
  });
  const get = async (id: Buffer) => {
    const [value, open] = await files.getMany([keyOf(CHECK, id), keyOf(OPEN, id)]);
    return value && rowOf(id, value, open);
  };
  return {
    get,
    swap: (expected, next, events) => replace(next.id, expected, next, events),
    erase: replace,
    move: async (moves) => {
      const before = await files.getMany(moves.map(([from]) => keyOf(CHECK, from)));
      const changes = moves.flatMap(([from, to], at) =>
        before[at] ? [...checkChanges(from, before[at], undefined), ...checkChanges(to.id, undefined, to)] : [],
      );
      await files.write(changes);
    },
    page: async (after, limit) => {
      const pairs = await files.read((reader) => reader.iterator({ ...rangeOf(CHECK, after), limit }).all());
      const rows = pairs.map(([key, value]) => rowOf(key.subarray(1), value));
      return Promise.all(rows.map(async (row) => (row.dueAt && (await get(row.id))) || row));
    },
    due: async (now, limit) => {
      const range = { gt: keyOf(CHECK_DUE), lt: keyOf(CHECK_DUE, timeBytes(now + 1)), limit };
      return (await files.read((reader) => reader.keys(range).all())).map((key) => key.subarray(1 + TIME_BYTES));
    },
    countOpen: async () => {
      const keys = await files.read((reader) => reader.keys(rangeOf(CHECK_DUE)).all());
      const rooms = keys.map((key) => key.readUIntBE(1, TIME_BYTES) % ROOMS.length);
      return ROOMS.map((_, room) => rooms.filter((each) => each === room).length);
    },
  };
}

export async function openLevelTable(path: string): Promise<Table> {
  const open = async (mayLackLog: boolean) =>
    tableIn(path, new LevelFiles(path, await Database.open(path, { afterFailure: 'reopen', mayLackLog })));
  try {
    return await open(false);
  } catch (error) {
    const isDamaged = error instanceof DatabaseError && error.kind === 'damaged';
    const table = isDamaged && (await open(true).catch(() => undefined));
    if (!table) throw failure(path, error);
    // The first release opened a copy that left its empty log out, so its stores still do. Any other has lost writes.
    const header = await table.header();
    const parsed = header && parseHeader(table.place, header);
    if (parsed?.summed) await updateHeader(table, () => ({ ...parsed, origin: 'lost' }));
    return table;
  }
}

function tableIn(path: string, files: LevelFiles): Table {
  /** The records of a bucket share the first byte of their ids with its sum, and so its lock. */
  const bucketLock = (id: Buffer) => keyOf(SUM, id.subarray(0, 1));
  const replace = (id: Buffer, expected: Buffer | undefined, next: Row | undefined, sum?: SumChange) =>
    files.writeIf(bucketLock(id), async () => {
      if (!same(await files.get(keyOf(RECORD, id)), expected)) return undefined;
      if (sum && !same(await files.get(keyOf(SUM, sum.id)), sum.expected)) return undefined;
      if (expected) files.noteLeftovers();
      return [...recordChanges(id, next), ...(sum ? [[keyOf(SUM, sum.id), sum.next] as const] : [])];
    });
  const eraseAll = async (prefix: string, unwanted: (value: Buffer) => boolean = () => true) => {
    for (let after: Buffer | undefined = NOTHING; after; ) {
      const range = { ...rangeOf(prefix, after), limit: KEYS_AT_ONCE };
      const pairs: [Buffer, Buffer][] = await files.read((reader) => reader.iterator(range).all());
      const doomed = pairs.filter(([, value]) => unwanted(value));
      if (doomed.length > 0) await files.write(doomed.map(([key]) => [key, undefined]));
      after = pairs.at(-1)?.[0].subarray(1);
    }
  };

  const events = new LevelEvents(files);
  return {
    place: `the store in ${path}`,
    checks: checksIn(files, events),
    events,
    header: () => files.get(HEADER),
    swapHeader: (expected, next) =>
      files.writeIf(HEADER, async () => (same(await files.get(HEADER), expected) ? [[HEADER, next]] : undefined)),
    // The folder's lock keeps out one that runs, and the header one that starts.
    shutOutEarlierReleases: async () => {},
    get: (id) => files.get(keyOf(RECORD, id)),
    swap: (expected, next, sum) => replace(next.id, expected, next, sum),
    erase: (id, expected, sum) => replace(id, expected, undefined, sum),
    insert: (rows) => files.write(rows.flatMap((row) => recordChanges(row.id, row))),
    rename: async (ids) => {
      const keys = [RECORD, DUE].flatMap((prefix) =>
        ids.map(([from, to]) => ({ from: keyOf(prefix, from), to: keyOf(prefix, to) })),
      );
      const values = await files.getMany(keys.map(({ from }) => from));
      const changes = keys.flatMap(({ from, to }, at): Change[] =>
        values[at]
          ? [
              [from, undefined],
              [to, values[at]],
            ]
          : [],
      );
      await files.write(changes);
    },
    page: (after, limit) =>
      files.read(async (reader) => {
        const pairs = await reader.iterator({ ...rangeOf(RECORD, after), limit }).all();
        return pairs.map(([key, sealed]) => ({ id: key.subarray(1), sealed }));
      }),
    duePage: (after, limit, now) =>
      files.read(async (reader) => {
        const ids: Buffer[] = [];
        for await (const [key, dueAt] of reader.iterator(rangeOf(DUE, after))) {
          if (!(Number(dueAt.toString()) > now) && ids.push(key.subarray(1)) === limit) break;
        }
        return ids;
      }),
    sums: (ids) => files.getMany(ids.map((id) => keyOf(SUM, id))),
    swapSum: (id, expected, next) =>
      files.writeIf(bucketLock(id), async () =>
        same(await files.get(keyOf(SUM, id)), expected) ? [[keyOf(SUM, id), next]] : undefined,
      ),
    putNote: (id, sealed, expiresAt) => files.write([[keyOf(NOTE, id), Buffer.concat([timeBytes(expiresAt), sealed])]]),
    getNote: async (id, now) => {
      const note = await files.get(keyOf(NOTE, id));
      return note && timeIn(note) > now ? note.subarray(TIME_BYTES) : undefined;
    },
    sweepNotes: (now) => eraseAll(NOTE, (note) => timeIn(note) <= now),
    clear: async () => {
      for (const prefix of [RECORD, DUE, SUM, CHECK, OPEN, CHECK_DUE, EVENT, EVENT_OF]) await eraseAll(prefix);
    },
    compact: () => files.compact(),
    close: () => files.close(),
  };
}
