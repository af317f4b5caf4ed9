import { hex } from '../../crypto/bytes.js';
import { POINT_BYTES } from '../../crypto/group.js';
import { Reputation } from '../../net/failover.js';
import type { CallOf, ReplyOf } from '../../net/link.js';
import { ageOf, hasRightLength, isAdmittedQuery, readAdmission } from '../../protocol/admission.js';
import { detached } from '../../protocol/codec.js';
import type {
  AnnounceCall,
  Query,
  QueryRefInit,
  ReplicaSignature,
  RunCall,
  RunReply,
} from '../../protocol/generated/messages.js';
import { MAX_RESPONDERS, PROTOCOL } from '../../protocol/policy.js';
import { replicaIndex } from '../../protocol/roster.js';
import { timerMs } from '../../protocol/timers.js';
import { UnalikeError } from '../../runtime/errors.js';
import { ExpiringMap } from '../../runtime/expiring-map.js';
import { OpenCalls } from '../../runtime/open-calls.js';
import { pause, withDeadline } from '../../runtime/waiting.js';
import { ownedConsent } from '../directory/consent-records.js';
import type { Caller } from '../directory/operation-context.js';
import { queries } from '../directory/tables.js';
import { ComingAdmissions } from './coming-admissions.js';
import { type Coordinated, Coordination } from './coordination.js';
import { HeadStart, rankedPeers } from './head-start.js';
import type { KeyHolder } from './key-holder.js';
import type { MixCall, MixHost } from './mix-host.js';
import { QueryPart } from './query-part.js';
import { RunSlots } from './run-slots.js';
import { Searches } from './searches.js';

/** For each requester. */
export const MAX_OPEN_QUERIES = 16_384;
export const MAX_RUNS_PER_SITE = 128;
export const MAX_STEPS_PER_PEER = 512;
/** Four scalars. */
const FORM_PROOF_BYTES = 128;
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
  open: 2 * RUNS_PER_QUERY,
};

/** What a responder sees of a check, apart from the query's points. */
export interface Appearance {
  readonly account: Buffer;
  readonly setSize: number;
  /** From its admission to the start of its coordination. */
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
  readonly admissions: ComingAdmissions;
  private readonly open = new ExpiringMap<OpenQuery>('queries', MAX_OPEN_QUERIES);
  private readonly reputation: Reputation;
  private readonly runs = new OpenCalls('checks', MAX_RUNS_PER_SITE);
  private readonly steps = new OpenCalls('steps of the mix', MAX_STEPS_PER_PEER);
  private readonly announced = new OpenCalls('announced checks', MAX_RUNS_PER_SITE);
  private readonly earlySteps = new OpenCalls('steps before their admission', MAX_STEPS_PER_PEER);
  private readonly searches: Searches;
  private readonly slots: RunSlots;

  constructor(
    private readonly host: MixHost,
    private readonly keys: KeyHolder,
    /** How long a peer gets for one step, at the least, before a second one is asked too. */
    patienceMs = timerMs('step'),
  ) {
    this.reputation = new Reputation(patienceMs);
    this.admissions = new ComingAdmissions(host.directory);
    this.searches = new Searches(host);
    this.slots = new RunSlots(host);
  }

  get idle(): boolean {
    return this.runs.idle && this.steps.idle && this.searches.idle;
  }

  /** One step, for the coordinator of that name. */
  async step<Kind extends MixCall>(coordinator: string, kind: Kind, call: CallOf<Kind>): Promise<ReplyOf<Kind>> {
    const queryId =
      'auditSeed' in call && call.queryId.length === 0
        ? await this.earlySteps.run(coordinator, () => this.admissions.idOf(call))
        : call.queryId;
    // A search waits for responders, and so is counted apart from the steps, which work.
    const { search, reply } = await this.steps.run(coordinator, async () => {
      const query = await this.find(queryId);
      count(query, coordinator, kind);
      const step = () => STEPS[kind](query.part, call);
      if (!('ask' in call && call.ask)) return { reply: await step() };
      const listed = new Set(call.answers.map(({ position }) => position));
      const missing = query.part.responders.filter((_, position) => !listed.has(position));
      return { search: this.searches.run(coordinator, missing, step) };
    });
    return search ?? reply;
  }

  /**
   * Starts on a query as soon as it is admitted, without waiting for its requester to hear of that. It is only a head
   * start: the requester's `run` fetches the result, and starts afresh if this came to nothing.
   */
  announce(caller: Caller, { consent, query, proof }: AnnounceCall): void {
    const { state, consortium } = this.host.directory;
    if (!ownedConsent(state, consent, caller))
      throw new UnalikeError('unavailable', 'This replica has not seen the consent.');
    if (
      !query ||
      !hasRightLength({ roster: consortium.current }, query) ||
      query.requesterKey.length !== POINT_BYTES ||
      proof.length !== FORM_PROOF_BYTES
    ) {
      throw new UnalikeError('invalid-argument', 'The query or its proof has the wrong length.');
    }
    const start = async () => {
      const certifying = this.certifyEarly({ consent, query, proof });
      const queryId = await this.admissions.idOf({ consent, query });
      await this.runOnce(caller, { queryId, query, proof }, certifying);
    };
    this.announced.run(shareOf(caller), start).catch(() => {});
  }

  /** Asks f peers to certify a query once they have executed its admission. The coordinator picks them, never the site. */
  certifyEarly(call: QueryRefInit): HeadStart<ReplicaSignature> {
    const { directory, identity, stopping } = this.host;
    const roster = directory.consortium.current;
    const self = replicaIndex(roster, identity.publicKey);
    const peers = self === undefined ? [] : rankedPeers(roster, self, this.reputation).slice(0, roster.faults);
    return new HeadStart(peers, ({ key }) =>
      withDeadline(COORDINATION_MS, [stopping], (signal) => this.host.callReplica(key, 'certify', call, signal)),
    );
  }

  /** Coordinates a query for its requester. */
  run(caller: Caller, call: RunCall): Promise<RunReply> {
    return this.runs.run(shareOf(caller), () => this.runOnce(caller, call));
  }

  private async runOnce(caller: Caller, { queryId, query, proof }: RunCall, certifying?: HeadStart<ReplicaSignature>) {
    const share = shareOf(caller);
    const open = await this.find(queryId);
    const { part } = open;
    if (!ownedConsent(this.host.directory.state, part.consent, caller)) {
      throw new UnalikeError('unauthorized', 'The query was not admitted for this site.');
    }
    if (!query || !isAdmittedQuery(part.admitted, query)) {
      throw new UnalikeError('invalid-argument', 'The query is not the one that was admitted.');
    }
    const start = async () => {
      const { running } = await this.slots.run(share, async () => {
        count(open, share, 'run');
        const ageMs = ageOf(part.admitted);
        await part.checkQuery({ query, proof });
        this.latest.set(share, { account: Buffer.from(part.admitted.account), setSize: query.setSize, ageMs });
        const coordinated = this.coordinate(part, query, proof, certifying);
        await this.slots.holdForResponders(part, this.searches.awake(part.responders), coordinated);
        return { running: coordinated };
      });
      const { list, openings } = await running;
      return detached('RunReply', { list, openings });
    };
    open.run ??= start().catch((error: unknown) => {
      open.run = undefined;
      throw error;
    });
    return open.run;
  }

  /** Starts when the admission is `ageMs` old, or an audit would reach responders sooner than any check does. */
  async runAudit(
    queryId: Buffer,
    query: Query,
    ageMs = 0,
    certifying?: HeadStart<ReplicaSignature>,
  ): Promise<{ part: QueryPart; outcome: Coordinated }> {
    const { part } = await this.find(queryId);
    await pause(Math.max(0, Math.min(ageMs - ageOf(part.admitted), LONGEST_AUDIT_DELAY_MS)), this.host.stopping);
    return { part, outcome: await this.coordinate(part, query, undefined, certifying) };
  }

  private coordinate(
    part: QueryPart,
    query: Query,
    proof?: Buffer,
    certifying?: HeadStart<ReplicaSignature>,
  ): Promise<Coordinated> {
    return withDeadline(
      Math.min(COORDINATION_MS, part.admitted.expiresAt - Date.now()),
      [this.host.stopping],
      (signal) => new Coordination(this.host, part, this.reputation, signal).run(query, proof, certifying),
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
      part: new QueryPart(
        { ...this.host, askResponder: (responder, call) => this.searches.ask(responder, call) },
        this.keys,
        admitted,
        header,
        record,
        replica,
      ),
      steps: new Map(),
    }));
  }
}

/** Anonymous requesters share one site's allowance. */
function shareOf(caller: Caller): string {
  return caller.role === 'anonymous' ? '' : caller.name;
}

function count({ steps }: OpenQuery, caller: string, kind: MixCall | 'run'): void {
  const done = steps.get(`${kind} ${caller}`) ?? 0;
  if (done >= STEPS_PER_QUERY[kind])
    throw new UnalikeError('rate-limited', 'This step was done too often for this query.');
  steps.set(`${kind} ${caller}`, done + 1);
}
