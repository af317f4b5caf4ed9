import { firstSuccesses, type Reputation } from '../../net/failover.js';
import { certificateStatement } from '../../protocol/admission.js';
import type {
  AskCall,
  Certificate,
  Opening,
  PlacedAnswer,
  Query,
  ReplicaSignature,
  RunReply,
  SealedList,
  Shuffle,
} from '../../protocol/generated/messages.js';
import { endorsementStatement, gapEndorsers, signedByReplica } from '../../protocol/mix-statements.js';
import { timerMs } from '../../protocol/timers.js';
import { hasCode, UnalikeError } from '../../runtime/errors.js';
import { sharedController, unlessAborted } from '../../runtime/waiting.js';
import { listOf, type Placed } from './gathering.js';
import { HeadStart, type Peer, rankedPeers } from './head-start.js';
import type { MixHost } from './mix-host.js';
import type { QueryPart } from './query-part.js';

export interface Coordinated extends RunReply {
  readonly certificate: Certificate;
  /** The answers that this coordinator knew of. The sealed list may be another's. */
  readonly answers: readonly Placed[];
}

/**
 * Takes one admitted query through gather, seal, shuffle and open, and goes around peers that fail. Nothing rests on
 * it: each peer checks each step, and a requester that gets no good result asks another coordinator.
 */
export class Coordination {
  private readonly self: Peer;
  private readonly needed: number;
  private readonly answers = new Map<number, Placed>();

  constructor(
    private readonly host: MixHost,
    private readonly part: QueryPart,
    private readonly reputation: Reputation,
    private readonly signal: AbortSignal,
  ) {
    this.self = { name: '', key: host.identity.publicKey, replica: part.replica };
    this.needed = part.admitted.roster.faults + 1;
  }

  /** `certifying` holds the calls for signatures that were made before the admission. */
  async run(
    query: Query,
    proof: Buffer = Buffer.alloc(0),
    certifying = new HeadStart<ReplicaSignature>(),
  ): Promise<Coordinated> {
    const certificate = await this.certify(this.part.auditSeed ? null : query, proof, certifying);
    const early = this.part.sealed() ? undefined : await this.seal({ certificate, query });
    const sealed = await this.host.directory.until(() => this.part.sealed(), 'the sealed list');
    const { chain, opening } = early?.list.equals(sealed.list)
      ? await early.ahead
      : { chain: await this.shuffle(sealed.list), opening: new HeadStart<Opening>() };
    const list = chain.at(-1)?.list ?? sealed.list;
    return { list, openings: await this.open(list, chain, opening), certificate, answers: this.placed() };
  }

  private get patienceMs(): number {
    return timerMs('step', this.host.directory.roundTripMs, this.reputation.patienceMs);
  }

  private async certify(query: Query | null, proof: Buffer, early: HeadStart<ReplicaSignature>): Promise<Certificate> {
    const { id, bytes } = this.part.admitted;
    const call = { queryId: id, query, proof };
    const signatures = await this.fromPeers(
      this.needed,
      [this.self, ...this.ranked()],
      this.patienceMs,
      this.signal,
      (peer) =>
        peer === this.self
          ? this.part.certify(call)
          : early.take(
              peer,
              () => this.host.callReplica(peer.key, 'certify', call, this.signal),
              ({ signature }) => this.checkSigned(certificateStatement(id), { replica: peer.replica, signature }),
            ),
    );
    return { admission: bytes, signatures };
  }

  /**
   * A full list is almost always the one that gets sealed. So it is shuffled while it is endorsed, and its chain goes
   * to the openers while the seal is ordered. Each opener still waits for the seal.
   */
  private async seal(call: AskCall) {
    await this.gather(call);
    const { list } = listOf(this.placed());
    const shuffling = this.answers.size === this.part.responders.length ? this.shuffle(list) : undefined;
    shuffling?.catch(() => {});
    const seal = { queryId: this.part.admitted.id, ...(await this.endorse(call)) };
    const ordering = this.host.directory.order({ seal }, this.signal);
    const ahead = shuffling?.then((chain) => {
      const openers = this.ranked().slice(0, this.needed - 1);
      return { chain, opening: new HeadStart(openers, (peer) => this.callOpen(peer, chain)) };
    });
    ahead?.catch(() => {});
    await ordering;
    return ahead && { list, ahead };
  }

  private async gather(call: AskCall): Promise<void> {
    const { gathering } = this.part;
    const arrived: PlacedAnswer[] = [];
    let timer: NodeJS.Timeout | undefined;
    const stalled = new Promise((resolve) => {
      timer = setTimeout(resolve, timerMs('straggler', this.host.directory.roundTripMs));
    });
    const asked = gathering.positions.map(async (position) => {
      arrived.push(await gathering.ask(call, position));
      timer?.refresh();
    });
    try {
      await unlessAborted(Promise.race([Promise.all(asked), stalled]), this.signal);
    } finally {
      clearTimeout(timer);
      timer = undefined;
    }
    await this.learn(arrived);
  }

  private async learn(answers: readonly PlacedAnswer[]): Promise<void> {
    for (const placed of await this.part.gathering.genuine(answers)) {
      if (!this.answers.has(placed.position)) this.answers.set(placed.position, placed);
    }
  }

  private placed(): Placed[] {
    return [...this.answers.values()].sort((left, right) => left.position - right.position);
  }

  /** A round ends early when an endorser finds a missing answer. The list only grows, so the rounds come to an end. */
  private async endorse(ask: AskCall): Promise<SealedList & { endorsements: ReplicaSignature[] }> {
    const { id, roster } = this.part.admitted;
    for (;;) {
      const answers = this.placed();
      const sealed = listOf(answers);
      const whole = answers.length === this.part.responders.length;
      const call = { queryId: id, answers, ask: whole ? null : ask };
      const round = sharedController();
      const attempt = async (peer: Peer) => {
        const { signature, found } = await (peer === this.self
          ? this.part.endorse(call)
          : this.host.callReplica(peer.key, 'endorse', call, this.signal));
        if (found.length > 0) await this.learn(found);
        if (found.length > 0 && this.answers.size > answers.length) {
          round.abort();
          throw new UnalikeError('unavailable', 'The list has grown.');
        }
        return this.checkSigned(endorsementStatement(id, sealed), { replica: peer.replica, signature });
      };
      try {
        const patienceMs = whole ? this.patienceMs : 0;
        const needed = whole ? this.needed : gapEndorsers(roster);
        const endorsed = this.fromPeers(needed, [this.self, ...this.ranked()], patienceMs, round.signal, attempt);
        return { ...sealed, endorsements: await unlessAborted(endorsed, this.signal) };
      } catch (error) {
        if (this.signal.aborted || this.answers.size === answers.length) throw error;
      } finally {
        round.abort();
      }
    }
  }

  private async shuffle(sealedList: Buffer): Promise<Shuffle[]> {
    const needed = this.part.shufflesNeeded(sealedList);
    const chain = needed > 0 ? [await this.part.shuffle(sealedList)] : [];
    while (chain.length < needed) {
      const list = chain.at(-1)?.list ?? sealedList;
      const unused = this.ranked().filter((peer) => !chain.some(({ replica }) => replica === peer.replica));
      const turn = await this.fromPeers(1, unused, this.patienceMs, this.signal, async (peer) => {
        const call = { queryId: this.part.admitted.id, list };
        const reply = await this.reputation.timed(this.host.callReplica(peer.key, 'shuffle', call, this.signal));
        const shuffle = { ...reply, replica: peer.replica };
        await this.part.checkShuffle(list, shuffle);
        return shuffle;
      });
      chain.push(...turn);
    }
    return chain;
  }

  private callOpen(peer: Peer, chain: Shuffle[]): Promise<Opening> {
    return this.host.callReplica(peer.key, 'open', { queryId: this.part.admitted.id, chain }, this.signal);
  }

  private open(list: Buffer, chain: Shuffle[], early: HeadStart<Opening>): Promise<Opening[]> {
    return this.fromPeers(this.needed, [this.self, ...this.ranked()], this.patienceMs, this.signal, async (peer) => {
      if (peer === this.self) return this.part.open(chain);
      const reply = await early.take(
        peer,
        () => this.callOpen(peer, chain),
        (opening) => opening,
      );
      const opening = { ...reply, replica: peer.replica };
      await this.part.checkOpening(list, opening);
      return opening;
    });
  }

  private ranked(): Peer[] {
    return rankedPeers(this.part.admitted.roster, this.part.replica, this.reputation);
  }

  /** With no patience, all are asked at once, and being slower than the others is no fault. */
  private fromPeers<Value>(
    needed: number,
    candidates: readonly Peer[],
    patienceMs: number,
    signal: AbortSignal,
    attempt: (peer: Peer) => Promise<Value>,
  ): Promise<Value[]> {
    const suspect = (peer: Peer) => {
      if (peer === this.self || patienceMs === 0) return;
      this.host.log.info({ peer: peer.name }, 'a peer failed its part in a query and is passed over');
      this.reputation.suspect(peer.name);
    };
    return firstSuccesses({
      candidates,
      needed,
      patienceMs,
      signal,
      onOvertaken: suspect,
      attempt: (peer) =>
        attempt(peer).catch((error: unknown) => {
          if (!signal.aborted && !hasCode(error, 'rate-limited')) suspect(peer);
          throw error;
        }),
    });
  }

  private checkSigned(statement: Buffer, signed: ReplicaSignature): ReplicaSignature {
    if (signedByReplica(this.part.admitted.roster, statement, signed)) return signed;
    throw new UnalikeError('unavailable', 'A replica sent a false signature.');
  }
}
