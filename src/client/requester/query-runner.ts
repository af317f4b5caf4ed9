import { ANSWER_BYTES } from '../../crypto/answer-list.js';
import { hash } from '../../crypto/hash.js';
import type { CurvePool } from '../../curve-pool/pool.js';
import type { DirectoryClient } from '../../net/directory-client.js';
import { firstSuccesses, Reputation } from '../../net/failover.js';
import { headerOf, readAdmission } from '../../protocol/admission.js';
import type { ReplicaRecord } from '../../protocol/generated/messages.js';
import { readOpenedList } from '../../protocol/opened-list.js';
import type { ProvedQuery } from '../../protocol/queries.js';
import type { Roster } from '../../protocol/roster.js';
import { timerMs } from '../../protocol/timers.js';
import { hasCode, UnalikeError } from '../../runtime/errors.js';
import { pause, unlessAborted, withDeadline } from '../../runtime/waiting.js';
import type { CheckResult } from '../api.js';

const RETRY_MS = 300;
const ANNOUNCE_MS = 15_000;

/** A later check's query met a member that is away. The directory admits it again from `retryAt` on. */
export class Postponed extends UnalikeError {
  constructor(readonly retryAt: number) {
    super('unavailable', 'A member is away, so this check waits for its next try.');
  }
}

/** Has a query admitted and mixed, and replaces a coordinator that is slow or lies. */
export class QueryRunner {
  private readonly reputation: Reputation;

  /** `patienceMs` is how long a coordinator gets, at the least, before a second one is asked too. */
  constructor(
    private readonly pool: CurvePool,
    patienceMs: number,
  ) {
    this.reputation = new Reputation(patienceMs);
  }

  /** Tries until the signal aborts. The directory charges a query once, however often it is admitted. */
  async run(
    directory: DirectoryClient,
    consent: Buffer,
    query: ProvedQuery,
    signal: AbortSignal,
  ): Promise<CheckResult> {
    for (let last: UnalikeError | undefined; ; ) {
      try {
        return await this.attempt(directory, consent, query, signal);
      } catch (error) {
        if (error instanceof Postponed || !hasCode(error, 'unavailable', 'rate-limited')) throw error;
        if (signal.aborted) throw last ?? error;
        last = error;
      }
      await pause(RETRY_MS * (0.5 + Math.random()), signal).catch((error: unknown) => {
        throw hasCode(error, 'unavailable') ? last : error;
      });
    }
  }

  private async attempt(
    directory: DirectoryClient,
    consent: Buffer,
    { query, proof, secret }: ProvedQuery,
    signal: AbortSignal,
  ): Promise<CheckResult> {
    // A responder sees who asks it, so if it could work out the turn, it could tell a check from an audit.
    const turn = hash('coordinator', secret).readUInt32BE();
    const inTurn = ({ replicas }: Roster) => [
      ...replicas.slice(turn % replicas.length),
      ...replicas.slice(0, turn % replicas.length),
    ];
    const chosen = this.reputation
      .ranked(inTurn(directory.consortium.current))
      .find(({ key }) => directory.replica(key)?.link);
    const announcing =
      chosen &&
      directory
        .replica(chosen.key)
        ?.link?.call('announce', { consent, query, proof }, { signal, timeoutMs: ANNOUNCE_MS });
    const isThere = Promise.resolve(announcing).then(Boolean, () => false);
    const result = await directory.order({ admit: { consent, query: headerOf(query) } }, { signal });
    if (result.admitted?.retryAt) throw new Postponed(result.admitted.retryAt);
    const asked = result.admitted?.asked;
    if (asked === 0) return { verdict: 'fresh', asked, answered: 0 };
    // Every holder is suspended, or is not among those to whom this consent is fixed.
    if (asked && !result.admitted?.admission.length) return { verdict: 'unknown', asked, answered: 0 };
    const admitted = result.admitted && readAdmission(directory.consortium, result.admitted.admission);
    if (!admitted || !asked) throw new UnalikeError('unavailable', 'The roster is changing. Try again.');

    // The replica that has started comes first. Then come those that were seen to be up a moment ago.
    const suspect = ({ name }: ReplicaRecord) => this.reputation.suspect(name);
    const hasStarted = await withDeadline(timerMs('announcement', directory.roundTripMs), [signal], (grace) =>
      unlessAborted(isThere, grace),
    ).catch(() => chosen && !signal.aborted && suspect(chosen));
    const place = ({ key }: ReplicaRecord) =>
      hasStarted && chosen?.key.equals(key) ? 0 : result.repliers.some((replier) => replier.equals(key)) ? 1 : 2;
    const rotated = inTurn(admitted.roster).sort((left, right) => place(left) - place(right));

    const coordinate = async (replica: ReplicaRecord, round: AbortSignal) => {
      const link = directory.replica(replica.key)?.link;
      if (!link) throw new UnalikeError('unavailable', 'No replica could coordinate the check. Try again.');
      const running = link.call('run', { queryId: admitted.id, query, proof }, { signal: round });
      const reply = await this.reputation.timed(running).catch(doubted);
      const fits = reply.list.length <= asked * ANSWER_BYTES;
      const opened = fits && (await readOpenedList(this.pool, admitted, secret, reply));
      if (opened) return opened;
      suspect(replica);
      throw new UnalikeError('unavailable', `${replica.name} sent a result that does not verify.`);
    };
    // A round ends, so that a silent replica cannot keep us from asking again the correct ones that failed once. One
    // that is still at work goes on, and gives its result to the next round.
    const patienceMs = timerMs('coordinator', directory.roundTripMs, this.reputation.patienceMs);
    const [matches = []] = await withDeadline(patienceMs * (admitted.roster.faults + 2), [signal], (round) =>
      firstSuccesses({
        candidates: this.reputation.ranked(rotated),
        needed: 1,
        patienceMs,
        signal: round,
        onOvertaken: suspect,
        attempt: (replica) => coordinate(replica, round),
      }),
    ).catch((error: unknown) => (hasCode(error, 'unavailable') ? doubted(error) : Promise.reject(error)));
    const answered = matches.length;
    return { verdict: matches.includes(true) ? 'reused' : answered === asked ? 'fresh' : 'unknown', asked, answered };
  }
}

/** One replica's refusal proves nothing, so it is never final, and its words are not passed on as ours. */
function doubted(error: UnalikeError): never {
  if (error.code === 'rate-limited')
    throw new UnalikeError('rate-limited', 'The replicas are busy with other checks. Try again shortly.');
  throw new UnalikeError('unavailable', 'No replica could coordinate the check. Try again.', { cause: error });
}
