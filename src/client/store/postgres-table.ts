import { UnalikeError } from '../../runtime/errors.js';
import { Connections } from './postgres-connections.js';
import { addingEvents, eventsIn } from './postgres-events.js';
import { Schema } from './postgres-schema.js';
import { checkPostgresUrl } from './postgres-url.js';
import { type CheckRow, type CheckTable, type EventRow, ROOMS, type SumChange, type Table } from './table.js';

// Sums and the open parts of rows are notes that never expire, so that a role that may not create tables can keep them.
const NEVER = Number.MAX_SAFE_INTEGER;
const sumId = (id: Buffer) => Buffer.concat([Buffer.from('sum'), id]);
const openId = (id: string) => `'open'::bytea || ${id}`;

function checksIn(db: Connections, schema: Schema): CheckTable {
  const { checks, notes } = schema;
  const select = async (rest: (key: string) => string, values: unknown[]): Promise<CheckRow[]> => {
    const keys = await schema.keys();
    const key = `c.${keys.checks}`;
    const rows = await db.rows<{ id: Buffer; sealed: Buffer; due_at: string | null; open: Buffer | null }>(
      `SELECT ${key} AS id, c.sealed, c.due_at, (SELECT sealed FROM ${notes} n WHERE n.${keys.notes} = ${openId(key)}) AS open
       FROM ${checks} c WHERE ${rest(key)}`,
      values,
    );
    return rows.map(({ id, sealed, due_at, open }) => ({
      id,
      sealed,
      dueAt: Number(due_at) || undefined,
      open: open ?? undefined,
    }));
  };
  /** Runs a statement whose first value is the row's id, and writes or deletes the open part if it changed the row. */
  const write = async (
    statement: (key: string) => string,
    values: unknown[],
    open: Buffer | undefined,
    events: readonly EventRow[] = [],
  ) => {
    const keys = await schema.keys();
    const next = open
      ? `INSERT INTO ${notes} SELECT ${openId('$1::bytea')}, $${values.length + 1}::bytea, ${NEVER} FROM changed
         ON CONFLICT (${keys.notes}) DO UPDATE SET sealed = excluded.sealed`
      : `DELETE FROM ${notes} WHERE ${keys.notes} = ${openId('$1::bytea')} AND EXISTS (SELECT FROM changed)`;
    const all = open ? [...values, open] : values;
    const adding = schema.hasEvents && events.length > 0 ? addingEvents(schema, events, all.length) : undefined;
    return db.write(statement(keys.checks), [...all, ...(adding?.values ?? [])], { next, last: adding?.text });
  };
  return {
    get: async (id) => (await select((key) => `${key} = $1`, [id]))[0],
    swap: (expected, { id, sealed, dueAt = null, open }, events) => {
      const update = (key: string) => `UPDATE ${checks} SET sealed = $2, due_at = $3 WHERE ${key} = $1 AND sealed = $4`;
      const insert = () => `INSERT INTO ${checks} VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`;
      return expected
        ? write(update, [id, sealed, dueAt, expected], open, events)
        : write(insert, [id, sealed, dueAt], open, events);
    },
    erase: (id, expected) =>
      write((key) => `DELETE FROM ${checks} WHERE ${key} = $1 AND sealed = $2`, [id, expected], undefined),
    move: async (moves) => {
      const { checks: key } = await schema.keys();
      const columns = (['id', 'sealed', 'dueAt', 'open'] as const).map((name) =>
        moves.map(([, to]) => to[name] ?? null),
      );
      await db.write(
        `UPDATE ${checks} SET ${key} = new_id, sealed = new_sealed, due_at = new_due FROM first WHERE ${key} = old_id`,
        [moves.map(([from]) => from), ...columns],
        {
          first: `SELECT * FROM unnest($1::bytea[], $2::bytea[], $3::bytea[], $4::bigint[], $5::bytea[])
            AS moves (old_id, new_id, new_sealed, new_due, new_open)`,
          next: `INSERT INTO ${notes} SELECT ${openId('new_id')}, new_open, ${NEVER} FROM changed WHERE new_open IS NOT NULL`,
        },
      );
    },
    page: (after, limit) => select((key) => `${key} > $1 ORDER BY ${key} LIMIT $2`, [after, limit]),
    due: async (now, limit) => {
      const due = `SELECT ${(await schema.keys()).checks} AS id FROM ${checks} WHERE due_at <= $1 ORDER BY due_at LIMIT $2`;
      return (await db.rows<{ id: Buffer }>(due, [now, limit])).map(({ id }) => id);
    },
    countOpen: async () => {
      const rows = await db.rows<{ room: string; count: string }>(
        `SELECT due_at % ${ROOMS.length} AS room, count(*) FROM ${checks} WHERE due_at IS NOT NULL GROUP BY 1`,
      );
      return ROOMS.map((_, room) => Number(rows.find((row) => Number(row.room) === room)?.count ?? 0));
    },
  };
}

/** For a store from before later checks, whose role cannot add their table. All else works on it. */
function noChecks(checks: string): CheckTable {
  const advice = `PostgreSQL has no table ${checks}. Start the site once with a role that may create tables.`;
  return {
    get: async () => undefined,
    swap: () => Promise.reject(new UnalikeError('store-failure', advice)),
    erase: async () => false,
    move: async () => {},
    page: async () => [],
    due: async () => [],
    countOpen: async () => [],
  };
}

/** All values travel as parameters. */
export async function openPostgresTable(url: string, name: string): Promise<Table> {
  checkPostgresUrl(url);
  const db = new Connections(url, name);
  const schema = new Schema(db, name);
  try {
    await schema.create();
  } catch (error) {
    await db.close();
    throw error;
  }
  const { records, notes, header, checks, hasChecks } = schema;
  const recordKey = async () => (await schema.keys()).records;
  const noteKey = async () => (await schema.keys()).notes;

  /** The statement must change nothing unless `first` has a row, which it has while the sum is as expected. */
  const writeRecord = async (statement: string, values: unknown[], sum: SumChange | undefined) => {
    if (!sum) return db.write(statement, values);
    const [id, expected, next] = [1, 2, 3].map((place) => `$${values.length + place}`);
    const where = `${await noteKey()} = ${id}`;
    return db.write(statement, [...values, sumId(sum.id), sum.expected, sum.next], {
      first: `SELECT FROM ${notes} WHERE ${where} AND sealed = ${expected} FOR UPDATE`,
      next: `UPDATE ${notes} SET sealed = ${next} WHERE ${where} AND EXISTS (SELECT FROM changed)`,
    });
  };
  const allowed = 'EXISTS (SELECT FROM first)';

  return {
    place: `the store in PostgreSQL table ${name}`,
    checks: hasChecks ? checksIn(db, schema) : noChecks(checks),
    events: schema.hasEvents ? eventsIn(db, schema) : undefined,
    header: () => db.sealed(`SELECT header AS sealed FROM ${header}`, []),
    swapHeader: (expected, next) =>
      expected
        ? db.write(`UPDATE ${header} SET header = $1 WHERE header = $2`, [next, expected])
        : db.write(`INSERT INTO ${header} (header) VALUES ($1) ON CONFLICT DO NOTHING`, [next]),
    shutOutEarlierReleases: () => schema.shutOutEarlierReleases(),
    get: async (id) => db.sealed(`SELECT sealed FROM ${records} WHERE ${await recordKey()} = $1`, [id]),
    swap: async (expected, { id, sealed, dueAt = null }, sum) => {
      const update = `UPDATE ${records} SET sealed = $2, due_at = $3 WHERE ${await recordKey()} = $1 AND sealed = $4`;
      const insert = `INSERT INTO ${records} SELECT $1::bytea, $2::bytea, $3::bigint WHERE ${allowed} ON CONFLICT DO NOTHING`;
      return expected
        ? writeRecord(`${update} AND ${allowed}`, [id, sealed, dueAt, expected], sum)
        : writeRecord(insert, [id, sealed, dueAt], sum);
    },
    erase: async (id, expected, sum) =>
      writeRecord(
        `DELETE FROM ${records} WHERE ${await recordKey()} = $1 AND sealed = $2 AND ${allowed}`,
        [id, expected],
        sum,
      ),
    insert: async (rows) => {
      await db.write(`INSERT INTO ${records} SELECT * FROM unnest($1::bytea[], $2::bytea[], $3::bigint[])`, [
        rows.map((row) => row.id),
        rows.map((row) => row.sealed),
        rows.map((row) => row.dueAt ?? null),
      ]);
    },
    rename: async (ids) => {
      const key = await recordKey();
      await db.write(
        `UPDATE ${records} SET ${key} = new_id FROM unnest($1::bytea[], $2::bytea[]) AS ids (old_id, new_id) WHERE ${key} = old_id`,
        [ids.map(([from]) => from), ids.map(([, to]) => to)],
      );
    },
    page: async (after, limit) => {
      const key = await recordKey();
      return db.rows(`SELECT ${key} AS id, sealed FROM ${records} WHERE ${key} > $1 ORDER BY 1 LIMIT $2`, [
        after,
        limit,
      ]);
    },
    duePage: async (after, limit, now) => {
      const key = await recordKey();
      const select = `SELECT ${key} AS id FROM ${records} WHERE ${key} > $1 AND due_at <= $3 ORDER BY 1 LIMIT $2`;
      return (await db.rows<{ id: Buffer }>(select, [after, limit, now])).map(({ id }) => id);
    },
    sums: async (ids) => {
      const select = `SELECT sealed FROM unnest($1::bytea[]) WITH ORDINALITY AS wanted (sum_id, place)
        LEFT JOIN ${notes} ON ${await noteKey()} = sum_id ORDER BY place`;
      return (await db.rows<{ sealed: Buffer | null }>(select, [ids.map(sumId)])).map((row) => row.sealed ?? undefined);
    },
    swapSum: async (id, expected, next) => {
      const where = `WHERE ${await noteKey()} = $1 AND sealed = $2`;
      if (!next) return db.write(`DELETE FROM ${notes} ${where}`, [sumId(id), expected]);
      return expected
        ? db.write(`UPDATE ${notes} SET sealed = $3 ${where}`, [sumId(id), expected, next])
        : db.write(`INSERT INTO ${notes} VALUES ($1, $2, ${NEVER}) ON CONFLICT DO NOTHING`, [sumId(id), next]);
    },
    putNote: async (id, sealed, expiresAt) => {
      const upsert = `INSERT INTO ${notes} VALUES ($1, $2, $3)
        ON CONFLICT (${await noteKey()}) DO UPDATE SET sealed = $2, expires_at = $3`;
      await db.write(upsert, [id, sealed, expiresAt]);
    },
    getNote: async (id, now) =>
      db.sealed(`SELECT sealed FROM ${notes} WHERE ${await noteKey()} = $1 AND expires_at > $2`, [id, now]),
    sweepNotes: async (now) => void (await db.rows(`DELETE FROM ${notes} WHERE expires_at <= $1`, [now])),
    clear: async () => {
      const tables = [records, ...(hasChecks ? [checks] : []), ...(schema.hasEvents ? [schema.events] : [])];
      await db.rows(`TRUNCATE ${tables}; DELETE FROM ${notes} WHERE expires_at = ${NEVER}`);
    },
    compact: async () => {},
    close: () => db.close(),
  };
}
