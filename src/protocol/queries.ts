/** Making queries, as a requester and an auditor do. */
import { randomInt } from 'node:crypto';
import { hash } from '../crypto/hash.js';
import type { Identity } from '../crypto/signature.js';
import type { CurvePool } from '../curve-pool/pool.js';
import { MARK_BYTES } from './admission.js';
import type { Query } from './generated/messages.js';
import type { Roster } from './roster.js';

/** What a proof of form binds, so that nobody can spend their own budget on a copy of another's query. */
export function formContext({ consortiumId }: Roster, consent: Uint8Array): Buffer {
  return hash('form-context', consortiumId, consent);
}

/** Random to all but the holder of the site's key, so that any instance of the site knows its own query. */
export function markOf(roster: Roster, site: Identity, requesterKey: Uint8Array): Buffer {
  return site.derive('query-mark', roster.consortiumId, requesterKey).subarray(0, MARK_BYTES);
}

/** A query for one digest and one consent, with what only its maker holds. */
export interface ProvedQuery {
  readonly query: Query;
  readonly proof: Buffer;
  readonly secret: Buffer;
}

export interface Guess {
  readonly consent: Uint8Array;
  readonly digest: Uint8Array;
  readonly setSize: number;
  /** Random and secret. The same guess with the same seed is the same query, which the directory charges once. */
  readonly seed: Uint8Array;
}

export async function makeQuery(pool: CurvePool, roster: Roster, site: Identity, guess: Guess): Promise<ProvedQuery> {
  const { consent, ...rest } = guess;
  const { proof, secret, ...query } = await pool.run('provedQuery', { ...rest, context: formContext(roster, consent) });
  return { query: { ...query, mark: markOf(roster, site, query.requesterKey) }, proof, secret };
}

/** The one query that a seed gives. */
export async function auditQuery(
  pool: CurvePool,
  seed: Uint8Array,
  setSize: number,
): Promise<{ query: Query; secret: Buffer }> {
  const { secret, ...query } = await pool.run('auditQuery', { seed, setSize });
  return { query: { ...query, mark: hash('audit-mark', seed, setSize).subarray(0, MARK_BYTES) }, secret };
}

const USUAL_SPREAD_MS = 2000;
const WIDEST_SPREAD_MS = 12_000;

/**
 * How long to wait before a try that the directory allows from `retryAt` on. Checks and audits wait alike, so the moment
 * tells a responder nothing, and a little longer than they must, since agreed time may be behind this clock.
 *
 * A site takes up to a second more to get to its try. The spread is exponential, so that this seldom takes a check past
 * the longest wait of an audit.
 */
export function retryDelayMs(retryAt: number): number {
  const spreadMs = -USUAL_SPREAD_MS * Math.log(randomInt(1, 2 ** 32) / 2 ** 32);
  return Math.max(0, retryAt - Date.now()) + 1000 + Math.floor(spreadMs % WIDEST_SPREAD_MS);
}
