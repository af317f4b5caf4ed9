import { availableParallelism } from 'node:os';
import { hex } from '../../crypto/bytes.js';
import { Reputation } from '../../net/failover.js';
import type { CallOf, ReplyOf } from '../../net/link.js';
import { ageOf, isAdmittedQuery, readAdmission } from '../../protocol/admission.js';
import { detached } from '../../protocol/codec.js';
import type { Query, RunCall, RunReply } from '../../protocol/generated/messages.js';
import { MAX_RESPONDERS, PROTOCOL } from '../../protocol/policy.js';
import { replicaIndex } from '../../protocol/roster.js';
import { UnalikeError } from '../../runtime/errors.js';
import { ExpiringMap } from '../../runtime/expiring-map.js';
import { FairQueue } from '../../runtime/fair-queue.js';
import { OpenCalls } from '../../runtime/open-calls.js';
import { pause, withDeadline } from '../../runtime/waiting.js';
import { ownedConsent } from '../directory/consent-records.js';
import type { Caller } from '../directory/operation-context.js';
import { queries } from '../directory/tables.js';
import { type Coordinated, Coordination } from './coordination.js';
import type { KeyHolder } from './key-holder.js';
import type { MixCall, MixHost } from './mix-host.js';
import { QueryPart } from './query-part.js';

/** For each requester. */
export const MAX_OPEN_QUERIES = 16_384;
export const MAX_RUNS_PER_SITE = 128;
export const MAX_STEPS_PER_PEER = 512;
/** Each makes this replica ask responders, which must not be so swamped by it that they seem to be missing. */
export const MAX_SEARCHES_PER_PEER = 32;
const COORDINATION_MS = 25_000;
const RUNS_PER_QUERY = 4;
/** So that a requester which dawdles cannot make audits miss the time to ask. */
const LONGEST_AUDIT_DELAY_MS = 5000;

/** How often one caller may have each step done for one query: all that its runs could honestly need. */
const STEPS_PER_QUERY: Record<MixCall | 'run', number> = {
  run: RUNS_PER_QUERY,
  certify: RUNS_PER_QUERY,
  endorse: MAX_RESPONDERS + RUNS_PER_QUERY,
  shuffle: 2 * RUNS_PER_QUERY,
  open: RUNS_PER_QUERY,
};

/** What a responder sees of a check, apart from the query's points. */
export interface Appearance {
  readonly account: Buffer;
  readonly setSize: number;
  /** From its admission to the start of its coordination: the way to its requester and back. */
  readonly ageMs: number;
}

interface OpenQuery {
  readonly part: QueryPart;
  readonly steps: Map<string, number>;
  run?: Promise<RunReply>;
}

const STEPS: { [Kind in MixCall]: (part: QueryPart, call: CallOf<Kind>) => Promise<ReplyOf<Kind>> } = {
  certify: (part, call) => part.certify(call),
  endorse: (part, call) => part.endorse(call),
  shuffle: (part, { list }) => part.shuffle(list),
  open: (part, { chain }) => part.open(chain),
};

/** Finds the admitted query that a call is about, and decides whether the caller gets a turn. */
export class Mix {
  /** Each requester's last query that was coordinated here. Audits imitate them. */
  readonly latest = new Map<string, Appearance>();
  private readonly open = new ExpiringMap<OpenQuery>('queries', MAX_OPEN_QUERIES);
  private readonly reputation: Reputation;
  private readonly runs = new OpenCalls('checks', MAX_RUNS_PER_SITE);
  private readonly steps = new OpenCalls('steps of the mix', MAX_STEPS_PER_PEER);
  private readonly searches = new OpenCalls('lists with missing answers', MAX_SEARCHES_PER_PEER);
  private readonly slots = new FairQueue({
    what: 'checks',
    running: availableParallelism(),
    waitingEach: 16,
    waitMs: 2000,
  });

  constructor(
    private readonly host: MixHost,
    private readonly keys: KeyHolder,
    /** How long a peer gets for one step, at the least, before a second one is asked too. */
    patienceMs = 600,
  ) {
    this.reputation = new Reputation(patienceMs);
  }

  get idle(): boolean {
    return this.runs.idle && this.steps.idle;
  }

  /** One step, for the coordinator of that name. */
  step<Kind extends MixCall>(coordinator: string, kind: Kind, call: CallOf<Kind>): Promise<ReplyOf<Kind>> {
    return this.steps.run(coordinator, async () => {
      const query = await this.find(call.queryId);
      count(query, coordinator, kind);
      const step = () => STEPS[kind](query.part, call);
      return 'ask' in call && call.ask ? this.searches.run(coordinator, step) : step();
    });
  }

  /** Coordinates a query for its requester. Anonymous requesters share one site's allowance. */
  run(caller: Caller, { queryId, query, proof }: RunCall): Promise<RunReply> {
    const share = caller.role === 'anonymous' ? '' : caller.name;
    return this.runs.run(share, async () => {
      const open = await this.find(queryId);
      const { part } = open;
      if (!ownedConsent(this.host.directory.state, part.consent, caller)) {
        throw new UnalikeError('unauthorized', 'The query was not admitted for this site.');
      }
      if (!query || !isAdmittedQuery(part.admitted, query)) {
        throw new UnalikeError('invalid-argument', 'The query is not the one that was admitted.');
      }
      open.run ??= this.slots
        .run(share, async (release) => {
          count(open, share, 'run');
          const ageMs = ageOf(part.admitted);
          await part.checkQuery({ query, proof });
          this.latest.set(share, { account: Buffer.from(part.admitted.account), setSize: query.setSize, ageMs });
          // A run that takes this long is waiting for somebody, who must not be able to keep other checks out.
          const overdue = setTimeout(release, this.reputation.patienceMs);
          const { list, openings } = await this.coordinate(part, query, proof).finally(() => clearTimeout(overdue));
          return detached('RunReply', { list, openings });
        })
        .catch((error: unknown) => {
          open.run = undefined;
          throw error;
        });
      return open.run;
    });
  }

  /** Starts when the admission is `ageMs` old, or an audit would reach responders sooner than any check does. */
  async runAudit(queryId: Buffer, query: Query, ageMs = 0): Promise<{ part: QueryPart; outcome: Coordinated }> {
    const { part } = await this.find(queryId);
    await pause(Math.max(0, Math.min(ageMs - ageOf(part.admitted), LONGEST_AUDIT_DELAY_MS)), this.host.stopping);
    return { part, outcome: await this.coordinate(part, query) };
  }

  private coordinate(part: QueryPart, query: Query, proof?: Buffer): Promise<Coordinated> {
    return withDeadline(
      Math.min(COORDINATION_MS, part.admitted.expiresAt - Date.now()),
      [this.host.stopping],
      (signal) => new Coordination(this.host, part, this.reputation, signal).run(query, proof),
    );
  }

  private async find(queryId: Buffer): Promise<OpenQuery> {
    const { directory, identity } = this.host;
    if (queryId.length !== 32) throw new UnalikeError('invalid-argument', "A query's id is 32 bytes.");
    const record = await directory.until(() => queries.get(directory.state, queryId), 'the admission');
    const admitted = readAdmission(directory.consortium, record.admission);
    const replica = admitted && replicaIndex(admitted.roster, identity.publicKey);
    const header = record.query;
    if (
      !admitted ||
      !header ||
      replica === undefined ||
      admitted.roster.protocol < PROTOCOL ||
      Date.now() > admitted.expiresAt
    ) {
      throw new UnalikeError('unavailable', 'The admission has expired, or this replica has no part in it.');
    }
    return this.open.obtain(hex(queryId), { expiresAt: admitted.expiresAt, owner: record.requester }, () => ({
      part: new QueryPart(this.host, this.keys, admitted, header, record, replica),
      steps: new Map(),
    }));
  }
}

function count({ steps }: OpenQuery, caller: string, kind: MixCall | 'run'): void {
  const done = steps.get(`${kind} ${caller}`) ?? 0;
  if (done >= STEPS_PER_QUERY[kind])
    throw new UnalikeError('rate-limited', 'This step was done too often for this query.');
  steps.set(`${kind} ${caller}`, done + 1);
}
