import { randomUUID } from 'node:crypto';
import { UnalikeError } from '../../runtime/errors.js';
import type { EventPage, SiteEvent } from '../api.js';
import type { Keyring } from '../store/keyring.js';
import { type EventRow, type EventTable, PAGE_ROWS, type PlacedEvent, type Table } from '../store/table.js';

export const EVENT_DAYS = 30;
export const EVENT_MS = EVENT_DAYS * 86_400_000;
/** Every event has this size, so that its length tells nothing. The fullest one fits. */
export const EVENT_BYTES = 288;
const SWEEP_GAP_MS = 30_000;
/** How much of the store's id a cursor holds. */
const STORE_BYTES = 8;

/** What has happened to a user, before it has an id and a time. */
export type Happening = Pick<SiteEvent, 'type' | 'verdict'> & { readonly user?: Buffer };

type Plain = Pick<SiteEvent, 'id' | 'type' | 'verdict'> & { readonly user?: string };

/** Why a store keeps no events, and what to do. */
export const noEvents = (place: string) =>
  `No events are kept in ${place}, because the role may not create or write their tables. Start the site once with a ` +
  'role that may create tables, grant this role the use of the new ones, and restart.';

/** The refusal of a cursor that this store cannot go on from. */
export class LostCursor extends UnalikeError {
  constructor(cause: string) {
    super(
      'invalid-argument',
      `The cursor ${cause}. Call flagged() for the present state, and events() without a cursor.`,
    );
  }
}

/** A store's events, each encrypted, in one order that never changes. */
export class EventLog {
  private sweptAt = 0;

  constructor(
    private readonly table: Table,
    private readonly keyring: Keyring,
    private readonly storeId: Buffer,
  ) {}

  /** For a write that has to go with another. `owner` is the id of the user's row. */
  seal(owner: Buffer, { type, verdict, user }: Happening): EventRow {
    const plain: Plain = { id: randomUUID(), type, verdict, user: user?.toString('base64') };
    return this.keyring.sealEvent({ owner, at: Date.now() }, Buffer.from(JSON.stringify(plain).padEnd(EVENT_BYTES)));
  }

  async add(owner: Buffer, happening: Happening): Promise<void> {
    await this.table.events?.add(this.seal(owner, happening));
  }

  /** A damaged event is left out, since it would keep every reader from those behind it. */
  async read(after: string | undefined, limit: number, onDamage: (error: Error) => void): Promise<EventPage> {
    const { entries, next } = await this.entries(after, limit, onDamage);
    return { events: entries.map(({ event }) => event), next };
  }

  /** Like `read`, and gives each event with the cursor that follows it. */
  async entries(after: string | undefined, limit: number, onDamage: (error: Error) => void) {
    const events = this.required();
    const from = after === undefined ? undefined : this.positionOf(after);
    // A sweep that fails is made up for by the next.
    if (Math.abs(Date.now() - this.sweptAt) > SWEEP_GAP_MS) await this.sweep().catch(() => {});
    const rows = await events.page(from ?? 0, limit);
    // After the page, so that no event can expire unnoticed in between.
    const { last, expired } = await events.marks();
    if (from !== undefined && from < expired) {
      throw new LostCursor(`is too old: events after it have passed their ${EVENT_DAYS} days`);
    }
    if (from !== undefined && from > last) throw new LostCursor('is ahead of the store, which was put back in time');
    const entries = rows.flatMap((row) => {
      const event = this.open(row);
      if (event) return { event, next: this.cursorAt(row.position) };
      if (!this.keyring.hasKeyOf(row.sealed)) throw this.failure('is under a key that this instance lacks');
      onDamage(this.failure('is damaged, and was left out'));
      return [];
    });
    return { entries, next: this.cursorAt(Math.max(rows.at(-1)?.position ?? from ?? 0, expired)) };
  }

  /** One user's oldest events. */
  async of(owner: Buffer, limit: number): Promise<SiteEvent[]> {
    return ((await this.table.events?.of(owner, limit)) ?? []).flatMap((row) => this.open(row) ?? []);
  }

  async forget(owner: Buffer): Promise<void> {
    await this.table.events?.forget(owner);
  }

  /** Deletes the events whose time is over. It goes from the oldest on, so that one position says what is gone. */
  async sweep(): Promise<void> {
    const { events } = this.table;
    this.sweptAt = Date.now();
    for (let limit = 1; events; limit = PAGE_ROWS) {
      const rows = await events.page(0, limit);
      const kept = rows.findIndex(({ at }) => at + EVENT_MS > Date.now());
      const over = kept < 0 ? rows : rows.slice(0, kept);
      if (over.length > 0) await events.expire(over);
      if (over.length < limit) return;
    }
  }

  /** Every event, a page at a time. */
  async *pages(): AsyncGenerator<PlacedEvent[]> {
    for (let after = 0; this.table.events; ) {
      const rows = await this.table.events.page(after, PAGE_ROWS);
      const last = rows.at(-1);
      if (!last) return;
      yield rows;
      after = last.position;
    }
  }

  private open(row: EventRow): SiteEvent | undefined {
    const bytes = this.keyring.openEvent(row);
    if (!bytes) return undefined;
    const { id, type, verdict, user }: Plain = JSON.parse(bytes.toString());
    return {
      id,
      type,
      timestamp: new Date(row.at).toISOString(),
      ...(user && { user: Buffer.from(user, 'base64').toString() }),
      ...(verdict && { verdict }),
    };
  }

  private cursorAt(position: number): string {
    return `${this.storeId.toString('hex', 0, STORE_BYTES)}-${position}`;
  }

  private positionOf(cursor: string): number {
    const position = Number(/^[0-9a-f]{16}-(\d{1,16})$/.exec(cursor)?.[1]);
    if (!Number.isSafeInteger(position)) {
      throw new UnalikeError('invalid-argument', 'Pass as `after` the `next` that events() gave, unchanged.');
    }
    if (cursor !== this.cursorAt(position)) throw new LostCursor('is of another store');
    return position;
  }

  private required(): EventTable {
    if (!this.table.events) throw new UnalikeError('store-failure', noEvents(this.table.place));
    return this.table.events;
  }

  private failure(cause: string): UnalikeError {
    return new UnalikeError('store-failure', `An event in ${this.table.place} ${cause}.`);
  }
}
