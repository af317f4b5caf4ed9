import { detached, encode } from '../../protocol/codec.js';
import type { Decision, PrePrepare, Vote, VoteCertificate } from '../../protocol/generated/messages.js';
import { type Batch, batchDigest, makeBatch, parseBatch } from './batch.js';
import type { Context } from './context.js';
import type { Execution } from './execution.js';
import type { Executor } from './executor.js';
import { Filler } from './filler.js';
import { invariant } from './invariant.js';
import type { Log, LogEntry } from './log.js';
import { type Ballot, verifyCertificate, verifyVote, voteStatement } from './statements.js';
import { trusted, type Verified } from './verified.js';
import type { ViewState } from './view-state.js';

/**
 * The normal case: pre-prepare, prepare, commit. Throughout this folder, "PBFT" with a section number cites Castro and
 * Liskov, "Practical Byzantine Fault Tolerance", OSDI 1999. This file is its section 4.2.
 */
export class Agreement {
  /** Replicas that were caught signing two votes for one place. */
  readonly equivocators = new Set<number>();
  readonly filler: Filler;

  constructor(
    private readonly context: Context,
    private readonly execution: Execution,
    private readonly log: Log,
    private readonly viewState: ViewState,
  ) {
    this.filler = new Filler(context);
    // After a restart, this replica's own votes count again, and can be repeated to peers.
    for (const entry of log.above(0)) {
      if (entry.accepted?.view !== viewState.view || entry.accepted.replica !== viewState.self) continue;
      entry.prepares.set(viewState.self, entry.accepted);
      if (entry.prepared?.view === viewState.view && !entry.decided && !viewState.recovering) {
        entry.commits.set(viewState.self, this.sign({ ...entry.prepared, commit: true }));
      }
    }
  }

  receivePrePrepare(from: number, { vote, batch: bytes }: PrePrepare): void {
    const { view, primary } = this.viewState;
    if (from !== primary || vote?.replica !== primary || vote.view !== view || vote.commit) return;
    const entry = this.log.open(vote.sequence);
    if (!entry) return;
    this.receiveVote(from, vote);
    if (entry.prePrepare?.view === view || entry.sequence <= this.execution.executed) return;
    // The batch is parsed only once the primary's signature has been checked.
    if (!isFor(entry.prepares.get(primary), vote)) return;
    const batch = parseBatch(this.context.consortium.id, Buffer.from(bytes));
    if (!batch?.digest.equals(vote.digest)) return;
    if (!entry.decided || entry.decided.digest.equals(batch.digest)) entry.prePrepare = { view, batch, refused: false };
  }

  receiveVote(from: number, vote: Vote): void {
    const entry = this.log.open(vote.sequence);
    if (!entry || vote.replica === this.viewState.self) return;
    const votes = vote.commit ? entry.commits : entry.prepares;
    const earlier = votes.get(vote.replica);
    if (earlier && (earlier.view > vote.view || isFor(earlier, vote))) return;
    const contradicts = earlier?.view === vote.view;
    // A vote beyond the quorum adds nothing, and is not worth verifying.
    if (!contradicts && isFor(vote.commit ? entry.decided : entry.prepared, vote)) return;
    if (!verifyVote(this.context.roster, vote, this.context.verify)) return;
    if (contradicts) {
      this.reportConflict(earlier, vote);
      return;
    }
    // Copies, since a decoded field keeps alive a frame as large as its sender liked.
    votes.set(vote.replica, { ...vote, digest: Buffer.from(vote.digest), signature: Buffer.from(vote.signature) });
    if (!vote.commit) {
      this.comparePrePrepares(from, entry, vote);
      this.tryCommit(entry);
    } else this.tryDecide(entry, vote);
  }

  receiveDecision({ sequence, certificate, batch: bytes }: Decision): void {
    const { roster, verify } = this.context;
    const entry = this.log.open(sequence);
    if (!entry || sequence <= this.execution.executed) return;
    if (!entry.decided && certificate?.commit && certificate.sequence === sequence) {
      if (verifyCertificate(roster, certificate, verify))
        this.decide(trusted(detached('VoteCertificate', certificate)));
    }
    if (entry.decided?.digest.equals(batchDigest(bytes))) this.log.keep(entry, { digest: entry.decided.digest, bytes });
  }

  decide(certificate: Verified<VoteCertificate>): void {
    invariant(certificate.commit, 'Only commits decide.');
    const entry = this.log.open(certificate.sequence);
    if (!entry || entry.decided) return;
    entry.decided = certificate;
    this.log.save(entry);
  }

  /** Casts every prepare that has become possible, and as primary proposes. */
  advance(): void {
    const { start, voting, view, leading } = this.viewState;
    if (!start || !voting) return;
    for (const [sequence, digest] of this.execution.stable.sequence < start.top ? start.carried : []) {
      const entry = sequence <= this.log.high ? this.log.open(sequence) : undefined;
      // A certificate shows that correct replicas checked this batch and hold it, so its digest is enough.
      if (entry && entry.accepted?.view !== view) this.prepare(entry, digest);
    }
    const { executor } = this.execution;
    if (!executor || executor.nextRoster) return;
    // A new batch gets a vote only near the last executed one, which is what lets `Recovery` bound forgotten votes.
    const last = Math.min(executor.sequence + this.context.settings.pipeline, this.log.high);
    for (let sequence = Math.max(executor.sequence, start.top) + 1; sequence <= last; sequence++) {
      const entry = this.log.get(sequence);
      if (entry?.accepted?.view === view || entry?.decided) continue;
      if (!leading) this.consider(entry, executor);
      else if (executor.sequence < start.top || !this.propose(sequence, executor)) return;
    }
  }

  /** Repeats this replica's votes in its view, on what neither it nor the peer has executed. */
  repeatVotes(to: number, executed: number): void {
    const { self, view, leading, start, voting } = this.viewState;
    if (!start || !voting) return;
    for (const entry of this.log.above(Math.max(executed, this.execution.executed))) {
      const [prepare, commit] = [entry.prepares.get(self), entry.commits.get(self)];
      if (prepare?.view !== view) continue;
      const batch = leading && entry.sequence > start.top ? this.log.batch(entry, prepare.digest) : undefined;
      this.context.answer(to, batch ? { prePrepare: { vote: prepare, batch: batch.bytes } } : { vote: prepare });
      if (commit?.view === view) this.context.answer(to, { vote: commit });
    }
  }

  /** An idle primary proposes at once. Batches grow with the load, as requests gather behind those in flight. */
  private propose(sequence: number, executor: Executor): boolean {
    const { pool } = this.execution.intake;
    const inFlight = sequence - 1 - executor.sequence;
    const due =
      pool.queued >= Math.max(1, inFlight * this.context.settings.pipelineStep) || this.filler.wants(sequence);
    const entry = due ? this.log.open(sequence) : undefined;
    if (!entry) return false;
    const previous = this.log.get(sequence - 1)?.prePrepare;
    const earliest = Math.max(executor.time, previous?.view === this.viewState.view ? previous.batch.time : 0);
    const batch = makeBatch(Math.max(earliest, Math.floor(this.context.now)), pool.take());
    entry.prePrepare = { view: this.viewState.view, batch, refused: false };
    this.log.keep(entry, batch);
    this.prepare(entry, batch.digest, batch.bytes);
    return true;
  }

  private consider(entry: LogEntry | undefined, executor: Executor): void {
    const prePrepare = entry?.prePrepare;
    if (!entry || prePrepare?.view !== this.viewState.view || prePrepare.refused) return;
    const objection = this.objectionTo(prePrepare.batch, executor.time);
    if (objection) {
      prePrepare.refused = true;
      this.context.journal.report('proposal-refused', `The pre-prepare for ${entry.sequence} ${objection}.`);
      return;
    }
    this.log.keep(entry, prePrepare.batch);
    this.prepare(entry, prePrepare.batch.digest);
  }

  private objectionTo(batch: Batch, agreedTime: number): string | undefined {
    const { now, settings } = this.context;
    if (batch.requests.length > settings.batchRequests) return 'has too many requests';
    if (batch.time < agreedTime) return 'has a stamp that goes back';
    if (
      batch.time < now - settings.clockToleranceMs ||
      batch.time > Math.max(now + settings.clockToleranceMs, agreedTime)
    ) {
      return `is stamped ${Math.round((batch.time - now) / 1000)} s from this replica's clock`;
    }
    return this.execution.intake.admitBatch(batch) ? undefined : 'holds a request that is not authentic';
  }

  /**
   * A replica prepares one batch for each view and sequence number. Two quorums share a correct replica, so no two
   * batches can be prepared there (PBFT, section 4.2). With `batch`, the prepare goes out as the pre-prepare.
   */
  private prepare(entry: LogEntry, digest: Buffer, batch?: Buffer): void {
    const { view, voting } = this.viewState;
    invariant(voting, 'A replica prepares only in a view that has started, and never while it recovers.');
    invariant(entry.accepted?.view !== view, 'A replica prepares once for a view and a sequence number.');
    invariant(entry.sequence <= this.log.high, 'A replica prepares only up to the high water mark.');
    const vote = this.sign({ view, sequence: entry.sequence, digest, commit: false });
    entry.accepted = vote;
    entry.prepares.set(this.viewState.self, vote);
    this.log.save(entry);
    this.context.broadcast(batch ? { prePrepare: { vote, batch } } : { vote });
    this.tryCommit(entry);
  }

  /**
   * A replica commits only what it has stored as prepared. So a quorum of commits means that every later quorum of view
   * changes holds a correct replica's claim on this batch (PBFT, sections 4.2 and 4.5.1).
   */
  private tryCommit(entry: LogEntry): void {
    const { view, voting, self, hasCommitted } = this.viewState;
    if (!voting || entry.accepted?.view !== view || entry.prepared?.view === view) return;
    const certificate = this.certify(entry.prepares, entry.accepted);
    if (!certificate) return;
    entry.prepared = certificate;
    this.log.save(entry);
    if (!hasCommitted) this.viewState.update({ hasCommitted: true });
    const vote = this.sign({ ...certificate, commit: true });
    entry.commits.set(self, vote);
    this.context.broadcast({ vote });
    this.tryDecide(entry, vote);
  }

  /** A quorum of commits decides, whatever this replica's view and vote, since every later view carries that batch. */
  private tryDecide(entry: LogEntry, ballot: Ballot): void {
    const certificate = entry.decided ? undefined : this.certify(entry.commits, ballot);
    if (certificate) this.decide(certificate);
  }

  private certify(votes: ReadonlyMap<number, Verified<Vote>>, ballot: Ballot): Verified<VoteCertificate> | undefined {
    const { quorum } = this.context.roster;
    const matching = [...votes.values()].filter((vote) => isFor(vote, ballot));
    if (matching.length < quorum) return undefined;
    const { view, sequence, digest, commit } = ballot;
    const signatures = matching.slice(0, quorum).map(({ replica, signature }) => ({ replica, signature }));
    return trusted({ view, sequence, digest: Buffer.from(digest), commit, signatures });
  }

  private sign({ view, sequence, digest, commit }: Ballot): Verified<Vote> {
    const { roster, identity } = this.context;
    const signature = identity.sign(voteStatement(roster, { view, sequence, digest, commit }));
    return trusted({ epoch: roster.epoch, view, sequence, digest, commit, replica: this.viewState.self, signature });
  }

  /** A peer that prepared another batch was sent another pre-prepare. With ours as well, it can prove that the primary lied. */
  private comparePrePrepares(from: number, entry: LogEntry, vote: Vote): void {
    const primaryVote = entry.prepares.get(this.viewState.primary);
    if (primaryVote?.view === vote.view && !isFor(primaryVote, vote)) this.context.answer(from, { vote: primaryVote });
  }

  private reportConflict(first: Verified<Vote>, second: Verified<Vote>): void {
    if (this.equivocators.has(first.replica)) return;
    this.equivocators.add(first.replica);
    this.context.journal.emit({ kind: 'conflict', first: encode('Vote', first), second: encode('Vote', second) });
  }
}

function isFor(held: Ballot | null | undefined, ballot: Ballot): boolean {
  return held?.view === ballot.view && held.digest.equals(ballot.digest);
}
