import { randomBytes } from 'node:crypto';
import { hex } from '../../crypto/bytes.js';
import { DIGEST_BYTES } from '../../crypto/membership.js';
import type { Identity } from '../../crypto/signature.js';
import type { CurvePool } from '../../curve-pool/pool.js';
import type { DirectoryClient } from '../../net/directory-client.js';
import type { AccountKey } from '../../protocol/account.js';
import { makeQuery } from '../../protocol/queries.js';
import { NEAR_MS } from '../../protocol/timers.js';
import { hasCode } from '../../runtime/errors.js';
import { FairQueue } from '../../runtime/fair-queue.js';
import { withDeadline } from '../../runtime/waiting.js';
import type { CheckResult, Verdict } from '../api.js';
import { type Digest, passwordDigest } from '../passwords/digest.js';
import type { Memory } from '../routes/roster-memory.js';
import type { Route } from '../routes/route.js';
import type { QueryRunner } from './query-runner.js';

export const MAX_RUNNING_CHECKS = 12;
/** A check that is on the wire is no work. So at a distance there are further slots, for this many checks a second. */
const CHECKS_ON_THE_WIRE = 30;
const ROUND_TRIPS_IN_A_CHECK = 7.5;
const MAX_CHECKS_AT_A_DISTANCE = 128;
export const MAX_WAITING_CHECKS = 256;
/** Under overload a check is refused at once, which spends no budget. A burst at a quiet site waits its turn. */
const LIKELY_WAIT_MS = 400;
const SEED_BYTES = 32;
const MAX_UNFINISHED = 256;
/** The order is stored. */
const VERDICTS: readonly Verdict[] = ['fresh', 'reused', 'unknown'];

export interface CheckerOptions {
  readonly identity: Identity;
  readonly pool: CurvePool;
  readonly runner: QueryRunner;
  readonly route: Route;
  readonly timeoutMs: number;
  readonly memory: Memory;
  onFailure(error: unknown): void;
}

export interface CheckedConsent {
  readonly id: Buffer;
  readonly account: AccountKey;
  readonly directory: DirectoryClient;
  /** No later than this, the consent is over. */
  readonly endsBy: number;
  /** A later check's stored secret. Its query follows from that, so a restart spends no budget. */
  readonly seed?: Buffer;
  /** The site's key that the consent was asked under, if that may be another than the checker's. */
  readonly identity?: Identity;
}

/** Turns a password into a query and a result, and sends at most one query for each password and consent. */
export class Checker {
  private readonly running = new Map<string, Promise<CheckResult>>();
  /** The seeds of queries that may have been paid for but gave no result. Sending the same one again costs no budget. */
  private readonly unfinished = new Map<string, Buffer>();
  private readonly slots: FairQueue;
  private readonly limits;

  constructor(private readonly options: CheckerOptions) {
    // A check that cannot start in the first third of its time is refused before it spends any budget.
    const waitMs = options.timeoutMs / 3;
    this.limits = {
      what: 'checks',
      running: MAX_RUNNING_CHECKS,
      waitingEach: MAX_WAITING_CHECKS,
      waitMs,
      likelyWaitMs: LIKELY_WAIT_MS,
    };
    this.slots = new FairQueue(this.limits);
  }

  check(
    consent: CheckedConsent,
    password: string | Digest,
    setSize: number,
    signal: AbortSignal,
  ): Promise<CheckResult> {
    const { roundTripMs } = consent.directory;
    const onTheWire = roundTripMs >= NEAR_MS ? (CHECKS_ON_THE_WIRE * ROUND_TRIPS_IN_A_CHECK * roundTripMs) / 1000 : 0;
    this.limits.running = Math.min(MAX_RUNNING_CHECKS + Math.round(onTheWire), MAX_CHECKS_AT_A_DISTANCE);
    return this.slots.run('', async () => {
      const digest = await passwordDigest(consent.directory.consortium.current.policy, consent.account, password, {
        signal,
      });
      const tag = (consent.identity ?? this.options.identity).derive('checked', consent.id, digest);
      const name = hex(tag);
      // Two checks of one password take turns, so that the second finds the first one's result.
      while (this.running.has(name)) await this.running.get(name)?.catch(() => {});
      const result = this.once(consent, tag, digest, setSize, signal).finally(() => this.running.delete(name));
      this.running.set(name, result);
      return result;
    });
  }

  /** A query that no responder can tell from a real one, and whose result nobody needs. */
  async decoy(
    { directory, id, identity = this.options.identity }: CheckedConsent,
    setSize: number,
    closing: AbortSignal,
  ): Promise<void> {
    const guess = { consent: id, digest: randomBytes(DIGEST_BYTES), setSize, seed: randomBytes(SEED_BYTES) };
    const query = await makeQuery(this.options.pool, directory.consortium.current, identity, guess);
    await withDeadline(this.options.timeoutMs, [closing], (signal) =>
      this.options.runner.run(directory, id, query, signal),
    );
  }

  private async once(consent: CheckedConsent, tag: Buffer, digest: Buffer, setSize: number, signal: AbortSignal) {
    const { pool, memory, runner, route, onFailure } = this.options;
    const { identity = this.options.identity } = consent;
    const [code, low = 0, answered = 0, high = 0] = (await memory.recall(tag)) ?? [];
    const verdict = code === undefined ? undefined : VERDICTS[code];
    if (verdict) return { verdict, asked: low + 256 * high, answered };

    const name = hex(tag);
    const send = async (seed: Buffer = randomBytes(SEED_BYTES)) => {
      const guess = { consent: consent.id, digest, setSize, seed };
      const query = await makeQuery(pool, consent.directory.consortium.current, identity, guess);
      this.unfinished.set(name, seed);
      for (const old of [...this.unfinished.keys()].slice(0, -MAX_UNFINISHED)) this.unfinished.delete(old);
      return route.withoutOwnEntry(query.query, () => runner.run(consent.directory, consent.id, query, signal));
    };
    const result = await send(this.unfinished.get(name) ?? consent.seed).catch((error: unknown) => {
      // The query was sealed under a mix key that is gone.
      if (hasCode(error, 'invalid-argument')) return send();
      if (hasCode(error, 'consent-denied', 'consent-expired', 'budget-spent')) this.unfinished.delete(name);
      throw error;
    });
    this.unfinished.delete(name);
    const stored = Buffer.of(VERDICTS.indexOf(result.verdict), result.asked % 256, result.answered, result.asked >> 8);
    await memory.remember(tag, stored, consent.endsBy).catch(onFailure);
    return result;
  }
}
