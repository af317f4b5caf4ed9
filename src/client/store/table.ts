export interface Row {
  readonly id: Buffer;
  readonly sealed: Buffer;
  /** When it next needs work, in milliseconds since 1970. */
  readonly dueAt?: number;
}

/** One user's row. While a check is open, the row has a due time and a second part. Both parts change in one write. */
export interface CheckRow extends Row {
  readonly open?: Buffer;
}

/**
 * Open checks are limited by kind: from `checkLater`, from `askNow`, and offers. A row's due time, modulo the number of
 * rooms, is its room, so a table counts them from its index and needs no further column.
 */
export const ROOMS = ['sign-ups', 'asked', 'offers'] as const;
export type Room = (typeof ROOMS)[number];

export const dueIn = (room: Room, time: number) =>
  Math.max(Math.floor(time / ROOMS.length), 1) * ROOMS.length + ROOMS.indexOf(room);
export const roomOf = (dueAt: number) => ROOMS[dueAt % ROOMS.length];

export interface EventRow {
  /** The id of the row of the user whom it is about. */
  readonly owner: Buffer;
  readonly at: number;
  readonly sealed: Buffer;
}

export type PlacedEvent = EventRow & { readonly position: number };

export interface EventMarks {
  /** No later event gets this position, or a lower one. */
  readonly last: number;
  /** The highest position of an event that was deleted for its age. */
  readonly expired: number;
}

/** Once an event has shown at a position, none appears at a lower one. */
export interface EventTable {
  add(event: EventRow): Promise<void>;
  /** The first events after this position. It is empty only if there are none. */
  page(after: number, limit: number): Promise<PlacedEvent[]>;
  /** The first events of one owner. */
  of(owner: Buffer, limit: number): Promise<EventRow[]>;
  marks(): Promise<EventMarks>;
  /** Deletes these, which are the first ones, and moves the mark. */
  expire(events: readonly PlacedEvent[]): Promise<void>;
  forget(owner: Buffer): Promise<void>;
  /** Replaces each that is still there. */
  reseal(events: readonly PlacedEvent[]): Promise<void>;
  /** Adds events and sets the marks, while nothing else writes. */
  restore(events: readonly PlacedEvent[], marks: EventMarks): Promise<void>;
}

/** The users' rows, by their ids. */
export interface CheckTable {
  get(id: Buffer): Promise<CheckRow | undefined>;
  /** Writes only if the row's `sealed` still is `expected`, and says whether it did. The events are in that write. */
  swap(expected: Buffer | undefined, next: CheckRow, events?: readonly EventRow[]): Promise<boolean>;
  /** Deletes only if the row's `sealed` still is `expected`, and says whether it did. */
  erase(id: Buffer, expected: Buffer): Promise<boolean>;
  /** Replaces each row that is still there by one with another id, all in one write. */
  move(moves: readonly (readonly [from: Buffer, to: CheckRow])[]): Promise<void>;
  /** The first rows, in the order of their ids, that come after `after`. */
  page(after: Buffer, limit: number): Promise<CheckRow[]>;
  /** The ids of the rows that are due by `now`, the longest overdue first. */
  due(now: number, limit: number): Promise<Buffer[]>;
  /** How many rows have a due time, for each of `ROOMS`. */
  countOpen(): Promise<number[]>;
}

/** A bucket's sum, which changes in the same write as one of its records. */
export interface SumChange {
  readonly id: Buffer;
  readonly expected: Buffer;
  readonly next: Buffer;
}

/**
 * Where a store keeps its bytes. A write is durable when it resolves, and every failure is a `store-failure`.
 * No two sealed records are equal, so comparing them is enough to notice another instance's write.
 */
export interface Table {
  /** For messages: "the store in /var/lib/site". */
  readonly place: string;
  readonly checks: CheckTable;
  /** Absent where a PostgreSQL role may not create or write their tables. All else works there. */
  readonly events: EventTable | undefined;
  header(): Promise<Buffer | undefined>;
  /** Writes only if the header still is `expected`, and says whether it did. */
  swapHeader(expected: Buffer | undefined, next: Buffer): Promise<boolean>;
  /** Makes sure that no instance of an earlier release, which reads rows without the header, goes on using them. */
  shutOutEarlierReleases(): Promise<void>;
  get(id: Buffer): Promise<Buffer | undefined>;
  /** Writes only if the record, and the sum if one is given, still are as expected, and says whether it did. */
  swap(expected: Buffer | undefined, next: Row, sum?: SumChange): Promise<boolean>;
  /** Likewise deletes. */
  erase(id: Buffer, expected: Buffer, sum?: SumChange): Promise<boolean>;
  /** Adds records that are not there, while nothing else writes. It leaves the sums as they are. */
  insert(rows: readonly Row[]): Promise<void>;
  /** Gives each record that is still there another id, all in one write. */
  rename(ids: readonly (readonly [from: Buffer, to: Buffer])[]): Promise<void>;
  /** The first records, in the order of their ids, that come after `after`. Without `dueAt`. */
  page(after: Buffer, limit: number): Promise<Row[]>;
  /** Likewise, the ids of those that are due by `now`. */
  duePage(after: Buffer, limit: number, now: number): Promise<Buffer[]>;
  /** See `protocol/entry-sums.ts`. */
  sums(ids: readonly Buffer[]): Promise<(Buffer | undefined)[]>;
  /** Writes, or deletes, only if the sum still is `expected`, and says whether it did. */
  swapSum(id: Buffer, expected: Buffer | undefined, next: Buffer | undefined): Promise<boolean>;
  /** Notes are small, short-lived and apart from the rows. */
  putNote(id: Buffer, sealed: Buffer, expiresAt: number): Promise<void>;
  getNote(id: Buffer, now: number): Promise<Buffer | undefined>;
  sweepNotes(now: number): Promise<void>;
  /** Deletes every record, check, event and sum. */
  clear(): Promise<void>;
  /** Drops overwritten records from the disk, where that is ours to do. */
  compact(): Promise<void>;
  close(): Promise<void>;
}

export const PAGE_ROWS = 256;

/** All rows from `after` on, a page at a time. One that is written meanwhile appears in either state. */
export async function* pagesOf<Kind extends Row>(
  table: { page(after: Buffer, limit: number): Promise<Kind[]> },
  after: Buffer = Buffer.of(),
): AsyncGenerator<Kind[]> {
  for (let from: Buffer | undefined = after; from; ) {
    const rows: Kind[] = await table.page(from, PAGE_ROWS);
    if (rows.length > 0) yield rows;
    from = rows.length === PAGE_ROWS ? rows.at(-1)?.id : undefined;
  }
}
