import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { UnalikeError } from '../../runtime/errors.js';

export const POSTGRES_CONNECTIONS = 8;
export const POSTGRES_TIMEOUT_MS = 10_000;
export const INSUFFICIENT_PRIVILEGE = '42501';
/** A serialization failure and a deadlock. The statement had no effect, and can be sent again. */
const LOST_A_RACE = ['40001', '40P01'];
const MAX_RACES = 20;
const CANCEL_MS = 3000;
const CANCEL_REQUEST_CODE = 80_877_102;
const CANCELLED = '57014';

/** With `synchronous_commit = off`, a server acknowledges what a crash then loses. This holds for one transaction. */
const DURABLY = `set_config('synchronous_commit',
  replace(current_setting('synchronous_commit'), 'off', 'on'), true)`;

/** The protocol's CancelRequest, on a connection of its own. pg's own `cancel` is deprecated, and throws if it cannot connect. */
function cancel(client: pg.PoolClient): void {
  const { host, port, processID, secretKey } = client as pg.PoolClient &
    pg.Client &
    Record<'processID' | 'secretKey', number>;
  const request = Buffer.alloc(16);
  for (const [index, word] of [request.length, CANCEL_REQUEST_CODE, processID, secretKey].entries()) {
    request.writeInt32BE(word, 4 * index);
  }
  const socket = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
  // The server hangs up when it is done. PgBouncer drops a request whose sender hangs up first.
  socket
    .setTimeout(CANCEL_MS, () => socket.destroy())
    .on('error', () => {})
    .resume()
    .unref()
    .write(request);
}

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
      // This only hangs up, and the server would go on. It is for a server that does not heed the cancel in `query`.
      query_timeout: POSTGRES_TIMEOUT_MS + CANCEL_MS,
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
        return (await this.query<R>(text, values)).rows;
      } catch (error) {
        // Only the code is passed on: the driver's errors can carry the URL with its password, or a row's values.
        const { message, code = '' } = error as NodeJS.ErrnoException;
        if (!LOST_A_RACE.includes(code) || races === MAX_RACES) {
          const late = `a statement was cancelled, as one is after ${POSTGRES_TIMEOUT_MS / 1000} s. Look for a lock that is held`;
          const said = `The store in PostgreSQL table ${this.name} failed: ${code === CANCELLED ? late : message || code}.`;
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

  /**
   * A statement that takes too long is cancelled, and keeps its place in the pool until the server has ended it. So it
   * leaves no backend behind, and one that is reported as failed does not commit later. `statement_timeout` would do
   * that too, but pg sends it as a startup parameter, which PgBouncer refuses.
   */
  private async query<R extends pg.QueryResultRow>(text: string, values: unknown[] | undefined) {
    const client = await this.pool.connect();
    // The query rejects with the same error.
    const ignore = () => {};
    client.on('error', ignore);
    let isSpoilt = false;
    const timer = setTimeout(() => {
      // A cancel that comes late could hit the connection's next statement.
      isSpoilt = true;
      cancel(client);
    }, POSTGRES_TIMEOUT_MS);
    try {
      return await client.query<R>(text, values);
    } catch (error) {
      isSpoilt = true;
      throw error;
    } finally {
      clearTimeout(timer);
      client.release(isSpoilt);
      client.off('error', ignore);
    }
  }
}
