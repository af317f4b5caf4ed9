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
import { hasCode, UnalikeError } from '../../runtime/errors.js';
import { sharedController, unlessAborted } from '../../runtime/waiting.js';
import { listOf, type Placed } from './gathering.js';
import type { MixHost } from './mix-host.js';
import type { QueryPart } from './query-part.js';

/** After this long with no new answer, the other replicas are asked to try the missing responders too. */
const STRAGGLER_MS = 700;

interface Peer {
  readonly name: string;
  readonly key: Buffer;
  readonly replica: number;
}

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
  /** From the replica before this one downwards, so that each helps as many coordinators as any other. */
  private readonly peers: Peer[];
  private readonly needed: number;
  private readonly answers = new Map<number, Placed>();

  constructor(
    private readonly host: MixHost,
    private readonly part: QueryPart,
    private readonly reputation: Reputation,
    private readonly signal: AbortSignal,
  ) {
    const { replicas, faults } = part.admitted.roster;
    this.self = { name: '', key: host.identity.publicKey, replica: part.replica };
    const all = replicas.map(({ name, key }, replica) => ({ name, key, replica }));
    this.peers = [...all.slice(part.replica + 1), ...all.slice(0, part.replica)].reverse();
    this.needed = faults + 1;
  }

  async run(query: Query, proof: Buffer = Buffer.alloc(0)): Promise<Coordinated> {
    const certificate = await this.certify(this.part.auditSeed ? null : query, proof);
    const { sealed, chain } = await this.sealAndShuffle({ certificate, query });
    const list = chain.at(-1)?.list ?? sealed.list;
    return { list, openings: await this.open(list, chain), certificate, answers: this.placed() };
  }

  private async certify(query: Query | null, proof: Buffer): Promise<Certificate> {
    const { id, bytes } = this.part.admitted;
    const call = { queryId: id, query, proof };
    const [candidates, { patienceMs }] = [[this.self, ...this.ranked()], this.reputation];
    const signatures = await this.fromPeers(this.needed, candidates, patienceMs, this.signal, async (peer) => {
      if (peer === this.self) return this.part.certify(call);
      const { signature } = await this.host.callReplica(peer.key, 'certify', call, this.signal);
      return this.checkSigned(certificateStatement(id), { replica: peer.replica, signature });
    });
    return { admission: bytes, signatures };
  }

  private async sealAndShuffle(call: AskCall): Promise<{ sealed: SealedList; chain: Shuffle[] }> {
    let early: { list: Buffer; chain: Promise<Shuffle[]> } | undefined;
    if (!this.part.sealed()) {
      await this.gather(call);
      if (this.answers.size === this.part.responders.length) {
        // A full list is almost always the one that gets sealed, so its shuffles need not wait for that.
        const { list } = listOf(this.placed());
        early = { list, chain: this.shuffle(list) };
        early.chain.catch(() => {});
      }
      const seal = { queryId: this.part.admitted.id, ...(await this.endorse(call)) };
      await this.host.directory.order({ seal }, this.signal);
    }
    const sealed = await this.host.directory.until(() => this.part.sealed(), 'the sealed list');
    return { sealed, chain: await (early?.list.equals(sealed.list) ? early.chain : this.shuffle(sealed.list)) };
  }

  private async gather(call: AskCall): Promise<void> {
    const { gathering } = this.part;
    const arrived: PlacedAnswer[] = [];
    let timer: NodeJS.Timeout | undefined;
    const stalled = new Promise((resolve) => {
      timer = setTimeout(resolve, STRAGGLER_MS);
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
        const patienceMs = whole ? this.reputation.patienceMs : 0;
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
      const turn = await this.fromPeers(1, unused, this.reputation.patienceMs, this.signal, async (peer) => {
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

  private open(list: Buffer, chain: Shuffle[]): Promise<Opening[]> {
    const candidates = [this.self, ...this.ranked()];
    return this.fromPeers(this.needed, candidates, this.reputation.patienceMs, this.signal, async (peer) => {
      if (peer === this.self) return this.part.open(chain);
      const call = { queryId: this.part.admitted.id, chain };
      const opening = {
        ...(await this.host.callReplica(peer.key, 'open', call, this.signal)),
        replica: peer.replica,
      };
      await this.part.checkOpening(list, opening);
      return opening;
    });
  }

  private ranked(): Peer[] {
    return this.reputation.ranked(this.peers);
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
