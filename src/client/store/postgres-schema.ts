import { UnalikeError } from '../../runtime/errors.js';
import { type Connections, INSUFFICIENT_PRIVILEGE } from './postgres-connections.js';

/** The first column of each table. Earlier releases call it `account` or `id`, and fail on a table that has this. */
const KEY = 'row_id';
const DUPLICATE_OR_GONE = ['42701', '42703'];

/** The quoted name of each table's first column. */
export type Keys = Readonly<Record<'records' | 'notes' | 'checks', string>>;

/** A store's tables. `name` has passed the config's pattern, so it is safe inside quotes. */
export class Schema {
  readonly records: string;
  readonly notes: string;
  readonly header: string;
  readonly checks: string;
  /** False for a store from before later checks, whose role cannot add their table. */
  hasChecks = false;
  readonly events: string;
  readonly eventMarks: string;
  /** False where the role cannot add the tables of events, or was not granted their use. */
  hasEvents = false;
  private known: Keys | undefined;

  constructor(
    private readonly db: Connections,
    private readonly name: string,
  ) {
    [this.records, this.notes] = [`"${name}"`, `"${name}_notes"`];
    [this.header, this.checks] = [`"${name}_header"`, `"${name}_checks"`];
    [this.events, this.eventMarks] = [`"${name}_events"`, `"${name}_event_marks"`];
  }

  async create(): Promise<void> {
    const { db, name, records, notes, header, checks } = this;
    await db.createUnless(
      header,
      `CREATE TABLE IF NOT EXISTS ${records} (${KEY} bytea PRIMARY KEY, sealed bytea NOT NULL, due_at bigint);
       CREATE INDEX IF NOT EXISTS "${name}_due" ON ${records} (${KEY}) WHERE due_at IS NOT NULL;
       CREATE TABLE IF NOT EXISTS ${notes} (${KEY} bytea PRIMARY KEY, sealed bytea NOT NULL, expires_at bigint NOT NULL);
       CREATE TABLE IF NOT EXISTS ${header} (id boolean PRIMARY KEY DEFAULT true CHECK (id), header bytea NOT NULL)`,
    );
    this.hasChecks = await db
      .createUnless(
        checks,
        `CREATE TABLE IF NOT EXISTS ${checks} (${KEY} bytea PRIMARY KEY, sealed bytea NOT NULL, due_at bigint);
         CREATE INDEX IF NOT EXISTS "${name}_checks_due" ON ${checks} (due_at) WHERE due_at IS NOT NULL`,
      )
      .then(
        () => true,
        (error: Error) => (error.cause === INSUFFICIENT_PRIVILEGE ? false : Promise.reject(error)),
      );
    this.hasEvents = await this.createEvents().catch((error: Error) =>
      error.cause === INSUFFICIENT_PRIVILEGE ? false : Promise.reject(error),
    );
  }

  /** An identity column, unlike a sequence of its own, needs no grant. */
  private async createEvents(): Promise<boolean> {
    const { db, name, events, eventMarks } = this;
    await db.createUnless(
      events,
      `CREATE TABLE IF NOT EXISTS ${events} (written bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
         position bigint UNIQUE, at bigint NOT NULL, owner bytea NOT NULL, sealed bytea NOT NULL);
       CREATE INDEX IF NOT EXISTS "${name}_events_owner" ON ${events} (owner);
       CREATE INDEX IF NOT EXISTS "${name}_events_unplaced" ON ${events} (written) WHERE position IS NULL;
       CREATE TABLE IF NOT EXISTS ${eventMarks} (id boolean PRIMARY KEY DEFAULT true CHECK (id),
         last bigint NOT NULL, expired bigint NOT NULL);
       INSERT INTO ${eventMarks} VALUES (true, 0, 0) ON CONFLICT DO NOTHING`,
    );
    const needs = [
      ...['SELECT', 'INSERT', 'UPDATE', 'DELETE'].map((use) => `has_table_privilege('${events}', '${use}')`),
      ...['SELECT', 'UPDATE'].map((use) => `has_table_privilege('${eventMarks}', '${use}')`),
    ];
    return (await db.rows(`SELECT WHERE ${needs.join(' AND ')}`)).length > 0;
  }

  /** Looked up at first use, which is after the header was read, since another instance may be renaming them. */
  async keys(): Promise<Keys> {
    const keyOf = (table: string) =>
      `coalesce((SELECT quote_ident(attname) FROM pg_attribute WHERE attrelid = to_regclass('${table}') AND attnum = 1), '${KEY}')`;
    const select = `SELECT ${keyOf(this.records)} AS records, ${keyOf(this.notes)} AS notes, ${keyOf(this.checks)} AS checks`;
    this.known ??= (await this.db.rows<Keys>(select))[0] as Keys;
    return this.known;
  }

  /** Renames the columns that earlier releases use. A role that may not do so can only look for their connections. */
  async shutOutEarlierReleases(): Promise<void> {
    this.known = undefined;
    const keys = await this.keys();
    const renamings = (['records', 'notes', 'checks'] as const)
      .filter((table) => keys[table] !== KEY)
      .map((table) => `ALTER TABLE ${this[table]} RENAME ${keys[table]} TO ${KEY}`);
    if (renamings.length === 0) return;
    await this.db.changeSchema(renamings.join('; ')).catch(async (error: Error) => {
      if (error.cause === INSUFFICIENT_PRIVILEGE) await this.refuseWhileInUse();
      else if (!DUPLICATE_OR_GONE.some((code) => code === error.cause)) throw error;
    });
    this.known = undefined;
  }

  /** An earlier release reads its tables every second or two, so it always has a connection whose last query names one. */
  private async refuseWhileInUse(): Promise<void> {
    const select = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'unalike'
      AND (query ~ $1 OR query = '<insufficient privilege>')`;
    if ((await this.db.rows(select, [`"${this.name}(_notes|_header|_checks)?"`])).length === 0) return;
    throw new UnalikeError(
      'store-failure',
      `An instance of an earlier release still uses the store in PostgreSQL table ${this.name}. ` +
        'Stop every instance, or start this one once with the role that owns the tables.',
    );
  }
}
