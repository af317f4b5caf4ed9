import { timingSafeEqual } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { hex } from '../../crypto/bytes.js';
import type { Identity } from '../../crypto/signature.js';
import type { CurvePool } from '../../curve-pool/pool.js';
import type { Link } from '../../net/link.js';
import type { AccountKey } from '../../protocol/account.js';
import {
  ADMISSION_MS,
  type AdmittedQuery,
  ASKING_MARGIN_MS,
  certifies,
  hasRightLength,
  isAdmittedQuery,
  readAdmission,
} from '../../protocol/admission.js';
import type { Consortium } from '../../protocol/consortium.js';
import type { Answer, AskCall, Query } from '../../protocol/generated/messages.js';
import { answerStatement } from '../../protocol/mix-statements.js';
import { PROTOCOL } from '../../protocol/policy.js';
import { markOf } from '../../protocol/queries.js';
import { isUnlisted } from '../../protocol/roster.js';
import { UnalikeError } from '../../runtime/errors.js';
import { ExpiringMap } from '../../runtime/expiring-map.js';
import { FairQueue } from '../../runtime/fair-queue.js';
import { ReadSchedule } from './read-schedule.js';

export const MAX_REMEMBERED_ANSWERS = 65_536;
export const MAX_WAITING_ASKS = 128;

export interface ResponderOptions {
  readonly pool: CurvePool;
  digestsFor(account: AccountKey, admitted: AdmittedQuery): Promise<Buffer[]>;
  onFailure(error: unknown): void;
}

/** The key that an entry answers under and, for an onion entry, the one account that it answers for. */
export interface Answerer {
  readonly identity: Identity;
  /** Every key under which this site may have asked. Just `identity`, unless given. */
  readonly ownKeys?: readonly Identity[];
  readonly account?: AccountKey;
  consortium(): Consortium;
  /** Learns newer rosters from the replica that is asking. */
  catchUp(link: Link): Promise<void>;
}

interface Asked {
  readonly links: WeakSet<Link>;
  answer?: Promise<Answer>;
}

function refusal(cause: string): UnalikeError {
  return new UnalikeError('unauthorized', `The query is refused: ${cause}.`);
}

/** Answers queries that f+1 replicas admitted, and nothing else. */
export class Responder {
  private readonly asked = new ExpiringMap<Asked>('answers', MAX_REMEMBERED_ANSWERS);
  private readonly schedule = new ReadSchedule();
  private readonly queue = new FairQueue({
    what: 'queries',
    running: 2 * availableParallelism(),
    waitingEach: MAX_WAITING_ASKS,
    waitMs: 3000,
  });

  constructor(private readonly options: ResponderOptions) {}

  /** A query is answered once. Each replica may fetch that same answer once on each link, for failover. */
  async answer({ certificate, query }: AskCall, link: Link, answerer: Answerer): Promise<Answer> {
    if (!certificate || !query) throw refusal('it has no admission');
    if (!readAdmission(answerer.consortium(), certificate.admission)) await answerer.catchUp(link);
    const consortium = answerer.consortium();
    const admitted = readAdmission(consortium, certificate.admission);
    // Replicas that have left may since have lost their keys.
    if (admitted?.roster !== consortium.current) throw refusal('its admission is not of the present epoch');
    if (admitted.roster.protocol < PROTOCOL) throw refusal('the replicas have not finished their upgrade');
    checkForm(admitted, query, answerer);
    if (!certifies(certificate, admitted)) throw refusal('f+1 replicas did not sign its admission');

    return this.queue.run(hex(link.peerKey), async () => {
      const name = hex(admitted.id) + hex(answerer.identity.publicKey);
      const asked = this.asked.obtain(name, { expiresAt: admitted.expiresAt }, () => ({ links: new WeakSet() }));
      if (asked.links.has(link)) throw refusal('it is a replay');
      asked.links.add(link);
      asked.answer ??= this.compute(admitted, query, answerer);
      return asked.answer.catch((error: unknown) => {
        if (error instanceof UnalikeError && error.code === 'rate-limited') this.asked.delete(name);
        throw error;
      });
    });
  }

  private async compute(
    admitted: AdmittedQuery,
    query: Query,
    { identity, ownKeys = [identity] }: Answerer,
  ): Promise<Answer> {
    const { id, account, mixKey, roster } = admitted;
    const read = () =>
      this.options.digestsFor(account as AccountKey, admitted).catch((error: unknown) => {
        this.options.onFailure(error);
        // The cause may name this site's files, and is no replica's business.
        throw new UnalikeError('unavailable', 'The responder cannot read its store.');
      });
    const { value: held, notBefore } = isUnlisted(roster, identity.publicKey)
      ? await this.schedule.read(read)
      : { value: await read(), notBefore: undefined };
    // A site can be asked in its own check. What it holds itself is not reuse.
    const isOwn = ownKeys
      .map((key) => timingSafeEqual(query.mark, markOf(roster, key, query.requesterKey)))
      .includes(true);
    const digests = isOwn ? [] : held;
    const responderKey = identity.publicKey;
    const sealed = await this.options.pool.run(
      'sealAnswer',
      { context: id, responderKey, mixKey, query, digests },
      notBefore,
    );
    if (!sealed) throw refusal('a point does not decode');
    return { ...sealed, signature: identity.sign(answerStatement(id, responderKey, sealed)) };
  }
}

/** The checks that cost less than a signature. */
function checkForm(admitted: AdmittedQuery, query: Query, answerer: Answerer): void {
  const left = admitted.expiresAt - Date.now();
  if (left <= 0 || left > ADMISSION_MS + ASKING_MARGIN_MS)
    throw refusal("its admission has expired, or this site's clock is wrong");
  if (answerer.account && !answerer.account.equals(admitted.account)) throw refusal('it is for another account');
  if (!hasRightLength(admitted, query)) throw refusal('it has the wrong length');
  if (!isAdmittedQuery(admitted, query)) throw refusal('it is not the one that was admitted');
}
