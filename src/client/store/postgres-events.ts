import type { Connections } from './postgres-connections.js';
import type { Schema } from './postgres-schema.js';
import type { EventRow, EventTable, PlacedEvent } from './table.js';

const PLACED_AT_ONCE = 10_000;

type Selected = { position: string; at: string; owner: Buffer; sealed: Buffer };

const columnsOf = <Event extends EventRow>(events: readonly Event[], ...names: (keyof Event)[]) =>
  names.map((name) => events.map((event) => event[name]));

/** A statement that adds the events if the one that it goes with has `changed` a row. Its values follow `taken` others. */
export function addingEvents(schema: Schema, events: readonly EventRow[], taken: number) {
  const [at, owner, sealed] = [1, 2, 3].map((place) => `$${taken + place}`);
  return {
    text: `INSERT INTO ${schema.events} (at, owner, sealed) SELECT added.at, added.owner, added.sealed
      FROM unnest(${at}::bigint[], ${owner}::bytea[], ${sealed}::bytea[]) WITH ORDINALITY AS added (at, owner, sealed, place)
      WHERE EXISTS (SELECT FROM changed) ORDER BY place`,
    values: columnsOf(events, 'at', 'owner', 'sealed'),
  };
}

/**
 * A number that a writer drew could be committed after a higher one that a reader has passed. So an event is written
 * without a position, and gets one from the first reader that sees it committed. Readers take turns at that, and no
 * writer waits for another.
 */
export function eventsIn(db: Connections, schema: Schema): EventTable {
  const { events, eventMarks } = schema;
  const unplaced = `SELECT written FROM ${events} WHERE position IS NULL ORDER BY written LIMIT ${PLACED_AT_ONCE}`;
  const place = `WITH fresh AS (SELECT written, row_number() OVER (ORDER BY written) AS step FROM (${unplaced}) AS due),
    marks AS (UPDATE ${eventMarks} SET last = last + (SELECT count(*) FROM fresh) RETURNING last - (SELECT count(*) FROM fresh) AS base)
    UPDATE ${events} e SET position = base + step FROM fresh, marks WHERE e.written = fresh.written`;
  const select = async (rest: string, values: unknown[]): Promise<PlacedEvent[]> => {
    const rows = await db.rows<Selected>(`SELECT position, at, owner, sealed FROM ${events} WHERE ${rest}`, values);
    return rows.map((row) => ({ ...row, position: Number(row.position), at: Number(row.at) }));
  };
  return {
    add: async ({ at, owner, sealed }) =>
      void (await db.write(`INSERT INTO ${events} (at, owner, sealed) VALUES ($1, $2, $3)`, [at, owner, sealed])),
    page: async (after, limit) => {
      const page = () => select('position > $1 ORDER BY position LIMIT $2', [after, limit]);
      for (;;) {
        const hasUnplaced = (await db.rows(`SELECT FROM ${events} WHERE position IS NULL LIMIT 1`)).length > 0;
        if (hasUnplaced) await db.inTurn('events', place);
        const rows = await page();
        if (rows.length > 0 || !hasUnplaced) return rows;
      }
    },
    of: (owner, limit) => select('owner = $1 ORDER BY written LIMIT $2', [owner, limit]),
    marks: async () => {
      const [marks] = await db.rows<{ last: string; expired: string }>(`SELECT last, expired FROM ${eventMarks}`);
      return { last: Number(marks?.last ?? 0), expired: Number(marks?.expired ?? 0) };
    },
    expire: async (expired) => {
      const next = `UPDATE ${eventMarks} SET expired = greatest(expired, $1)`;
      await db.write(`DELETE FROM ${events} WHERE position <= $1`, [expired.at(-1)?.position], { next });
    },
    forget: async (owner) => void (await db.write(`DELETE FROM ${events} WHERE owner = $1`, [owner])),
    reseal: async (resealed) => {
      await db.write(
        `UPDATE ${events} SET sealed = new_sealed FROM unnest($1::bigint[], $2::bytea[]) AS given (place, new_sealed)
         WHERE position = place`,
        columnsOf(resealed, 'position', 'sealed'),
      );
    },
    restore: async (restored, { last, expired }) => {
      await db.write(
        `INSERT INTO ${events} (position, at, owner, sealed) SELECT * FROM unnest($1::bigint[], $2::bigint[], $3::bytea[], $4::bytea[])`,
        [...columnsOf(restored, 'position', 'at', 'owner', 'sealed'), last, expired],
        { next: `UPDATE ${eventMarks} SET last = $5, expired = $6` },
      );
    },
  };
}
