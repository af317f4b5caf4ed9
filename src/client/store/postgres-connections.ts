import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { UnalikeError } from '../../runtime/errors.js';

export const POSTGRES_CONNECTIONS = 8;
export const POSTGRES_TIMEOUT_MS = 10_000;
export const INSUFFICIENT_PRIVILEGE = '42501';
/** A serialization failure and a deadlock. The statement had no effect, and can be sent again. */
const LOST_A_RACE = ['40001', '40P01'];
const MAX_RACES = 20;

/** With `synchronous_commit = off`, a server acknowledges what a crash then loses. This holds for one transaction. */
const DURABLY = `set_config('synchronous_commit',
  replace(current_setting('synchronous_commit'), 'off', 'on'), true)`;

/** Each statement is a transaction of its own and leaves nothing in its session, as a pooler needs. */
export class Connections {
  private readonly pool: pg.Pool;

  constructor(
    url: string,
    private readonly name: string,
  ) {
    this.pool = new pg.Pool({
      connectionString: url,
      max: POSTGRES_CONNECTIONS,
      connectionTimeoutMillis: POSTGRES_TIMEOUT_MS,
      // Not `statement_timeout`: pg sends that as a startup parameter, which PgBouncer refuses.
      query_timeout: POSTGRES_TIMEOUT_MS,
      keepAlive: true,
      // Earlier releases are known by the name "unalike".
      fallback_application_name: 'unalike site',
    });
    // The pool drops an idle connection that broke; the next query reconnects, or reports the cause.
    this.pool.on('error', () => {});
  }

  async rows<R extends pg.QueryResultRow>(text: string, values?: unknown[]): Promise<R[]> {
    for (let races = 1; ; races++) {
      try {
        return (await this.pool.query<R>(text, values)).rows;
      } catch (error) {
        // Only the code is passed on: the driver's errors can carry the URL with its password, or a row's values.
        const { message, code = '' } = error as NodeJS.ErrnoException;
        if (!LOST_A_RACE.includes(code) || races === MAX_RACES) {
          const said = `The store in PostgreSQL table ${this.name} failed: ${message || code}.`;
          throw new UnalikeError('store-failure', said, { cause: code });
        }
        await sleep(Math.random() * 5 * races);
      }
    }
  }

  async sealed(text: string, values: unknown[]): Promise<Buffer | undefined> {
    return (await this.rows<{ sealed: Buffer }>(text, values))[0]?.sealed;
  }

  /**
   * Says whether the statement changed a row. In the same transaction, the statement can read `first` under that name,
   * and `next` and `last` can read `changed`.
   */
  async write(
    statement: string,
    values: unknown[],
    { first = 'SELECT', next = 'SELECT', last = 'SELECT' } = {},
  ): Promise<boolean> {
    const text = `WITH first AS (${first}), changed AS (${statement} RETURNING *), next AS (${next}), last AS (${last})
      SELECT EXISTS (SELECT FROM changed) AS changed, ${DURABLY}`;
    return (await this.rows<{ changed: boolean }>(text, values))[0]?.changed === true;
  }

  /** One implicit transaction, in turn with other instances. Its statements see what the turn before has committed. */
  async inTurn(turn: 'schema' | 'events', statements: string): Promise<void> {
    const lock = `pg_advisory_xact_lock(hashtext('unalike ${this.name}${turn === 'schema' ? '' : ` ${turn}`}'))`;
    await this.rows(`SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SELECT ${lock}, ${DURABLY}; ${statements}`);
  }

  /** In turn, since IF NOT EXISTS races with that of other instances. */
  changeSchema(statements: string): Promise<void> {
    return this.inTurn('schema', statements);
  }

  /** Asking first lets a role without CREATE use tables that are there. */
  async createUnless(table: string, statements: string): Promise<void> {
    const [row] = await this.rows<{ found: boolean }>('SELECT to_regclass($1) IS NOT NULL AS found', [table]);
    if (!row?.found) await this.changeSchema(statements);
  }

  close(): Promise<void> {
    return this.pool.end();
  }
}
