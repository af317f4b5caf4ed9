import type {
  ConsensusMessage,
  Handover,
  Progress,
  ProgressInit,
  StandingRecord,
} from '../../protocol/generated/messages.js';
import { Agreement } from './agreement.js';
import type { Batch } from './batch.js';
import { CatchUp } from './catch-up.js';
import { Checkpoints } from './checkpoints.js';
import type { Context } from './context.js';
import type { Phase } from './events.js';
import type { Execution } from './execution.js';
import { invariant } from './invariant.js';
import { Log } from './log.js';
import { Pacemaker } from './pacemaker.js';
import { MAX_NONCE_BYTES, PeerProgress } from './peer-progress.js';
import { Recovery } from './recovery.js';
import { ViewChanges } from './view-change.js';
import { ViewState } from './view-state.js';

/**
 * One replica's part in PBFT under one roster. Handlers only record what they learn; `advance` then does whatever has
 * become possible, so the order in which messages arrive does not matter. Nothing is resent on a timer: a stalled
 * replica says where it stands, and its peers answer with what it lacks.
 */
export class Epoch {
  readonly viewState: ViewState;
  private readonly log: Log;
  private readonly peers: PeerProgress;
  private readonly agreement: Agreement;
  private readonly checkpoints: Checkpoints;
  private readonly viewChanges: ViewChanges;
  private readonly recovery: Recovery;
  private readonly pacemaker: Pacemaker;
  private readonly catchUp: CatchUp;
  /** What peers last heard of this replica's view, wish, suspicion and recovery, and when. A change is told at once. */
  private told: string | undefined;
  private toldAt = 0;
  /** The view and the last executed batch, as of the last tick. While they stand still, the replica may be stalled. */
  private position: string | undefined;
  /** When a stalled replica next asks its peers for what it lacks, and the pause before that. */
  private askAt = 0;
  private retryMs = 0;

  constructor(
    private readonly context: Context,
    private readonly execution: Execution,
    self: number,
    record: StandingRecord,
  ) {
    const log = new Log(context, execution.stable.sequence);
    const viewState = new ViewState(context, self, record);
    if (log.damaged) viewState.update({ recovering: true });
    this.log = log;
    this.viewState = viewState;
    this.peers = new PeerProgress(context);
    this.agreement = new Agreement(context, execution, log, viewState);
    this.checkpoints = new Checkpoints(context, execution, log, self);
    this.viewChanges = new ViewChanges(context, execution, log, viewState, this.agreement, this.checkpoints);
    this.recovery = new Recovery(context, execution, log, viewState);
    this.pacemaker = new Pacemaker(context, execution, viewState, this.peers, this.agreement, this.recovery);
    this.catchUp = new CatchUp(context, execution, log, this.peers, this.checkpoints, self);
    this.execute(true);
  }

  get handover(): Handover | undefined {
    return this.checkpoints.handover;
  }

  /** Whether this replica could have voted, unknown to itself, in a later epoch. */
  get unbounded(): boolean {
    return this.recovery.unbounded;
  }

  /** How many replicas this one has heard from lately, counting itself. */
  get inTouch(): number {
    return 1 + this.peers.recent().filter(([peer]) => !this.peers.disconnected.has(peer)).length;
  }

  get phase(): Phase {
    const { executed, executor } = this.execution;
    if (this.viewState.recovering) return 'recovering';
    const far = this.peers.beyond(executed + this.context.settings.window).length > this.context.roster.faults;
    if (!executor || far) return 'catching-up';
    return this.viewState.start ? 'normal' : 'view-change';
  }

  receive(from: number, message: ConsensusMessage): void {
    this.peers.disconnected.delete(from);
    if (message.vote) this.agreement.receiveVote(from, message.vote);
    else if (message.prePrepare) this.agreement.receivePrePrepare(from, message.prePrepare);
    else if (message.decision) this.agreement.receiveDecision(message.decision);
    else if (message.checkpointVote) this.checkpoints.receiveVote(from, message.checkpointVote);
    else if (message.checkpoint) this.checkpoints.receiveCertificate(message.checkpoint);
    else if (message.viewChange) this.viewChanges.receiveViewChange(from, message.viewChange);
    else if (message.newView) this.viewChanges.receiveNewView(message.newView);
    else if (message.progress) this.receiveProgress(from, message.progress);
    else if (message.forward)
      this.execution.intake.receiveForwarded(from, message.forward.requests, this.viewState.leading);
    else if (!this.context.mayAnswer(from)) return;
    else if (message.fetchBatch) this.catchUp.serveBatch(from, message.fetchBatch);
    else if (message.fetchDecisions) {
      this.catchUp.serveDecisions(from, message.fetchDecisions);
      this.context.answer(from, { progress: this.progress(from, false) });
    }
  }

  linkChanged(peer: number, up: boolean): void {
    if (!up) this.peers.disconnected.add(peer);
    else {
      this.peers.disconnected.delete(peer);
      this.context.send(peer, { progress: this.progress(peer, true) });
    }
  }

  tick(): void {
    const { elapsed, settings } = this.context;
    this.pacemaker.tick();
    this.catchUp.tick();
    const position = `${this.viewState.view}/${this.execution.executed}`;
    // A replica that recovers asks even while it moves, since it needs its peers' answers.
    const needsAnswers = this.viewState.recovering && !this.recovery.bound;
    const stalled = this.isWaiting() && (position === this.position || needsAnswers);
    this.position = position;
    if (!stalled) {
      this.retryMs = settings.retryMs;
      this.askAt = elapsed + this.retryMs;
    }
    if (elapsed >= this.askAt) {
      this.retryMs = Math.min(Math.max(1.5 * this.retryMs, settings.retryMs), settings.maxRetryMs);
      this.askAt = elapsed + this.retryMs;
      this.tellAll(true);
    } else if (elapsed - this.toldAt >= settings.heartbeatMs) this.tellAll(false);
  }

  advance(): void {
    this.execute(false);
    this.recovery.advance();
    this.viewChanges.advance();
    let executed: number;
    do {
      executed = this.execution.executed;
      this.agreement.advance();
      this.execute(false);
    } while (this.execution.executed > executed);

    const { view, wish } = this.viewState;
    const news = `${view}/${wish}/${this.pacemaker.suspects}/${this.recovery.bound?.sequence}`;
    // The first message of an epoch asks for repeats: peers that began sooner sent votes that this replica had to drop.
    if (news !== this.told) this.tellAll(this.told === undefined);
    this.told = news;
  }

  /** A new request can lead to a pre-prepare and to nothing else. */
  requestArrived(): void {
    if (this.viewState.leading) this.agreement.advance();
  }

  private execute(replay: boolean): void {
    while (this.execution.executor && !this.execution.executor.nextRoster) {
      const entry = this.log.get(this.execution.executed + 1);
      const batch = entry?.decided && this.log.batch(entry, entry.decided.digest);
      if (!entry || !batch) return;
      invariant(entry.decided?.sequence === entry.sequence, 'A batch runs at the number for which it was decided.');
      if (!this.log.holds(entry, batch.digest)) this.log.keep(entry, batch);
      entry.prePrepare = undefined;
      const root = this.execution.execute(batch, replay);
      this.creditPrimary(batch);
      if (root) this.checkpoints.reached(entry.sequence, root);
    }
  }

  /** The primary can sign as many requests as it likes, so its own do not show that it is busy. */
  private creditPrimary({ requests }: Batch): void {
    const primary = this.context.roster.replicas[this.viewState.primary];
    const ofOthers = requests.filter(({ client }) => !primary?.key.equals(client));
    this.execution.intake.pool.batchExecuted(ofOthers.length, this.context.elapsed);
  }

  /** Whether something has begun that has not finished: a transfer, a view change, a request, a checkpoint or a vote. */
  private isWaiting(): boolean {
    const { executed, executor, intake } = this.execution;
    if (!executor || !this.viewState.voting || this.viewState.wish > this.viewState.view) return true;
    if (intake.pool.size > 0 || this.checkpoints.ownVotes.length > 0 || this.checkpoints.ahead) return true;
    const isLive = ({ view }: { view: number }) => view >= this.viewState.view;
    return this.log
      .above(executed)
      .some((entry) => entry.decided || entry.commits.size > 0 || [...entry.prepares.values()].some(isLive));
  }

  private receiveProgress(from: number, peer: Progress): void {
    if (peer.survey.length > MAX_NONCE_BYTES) return;
    this.peers.record(from, peer);
    this.recovery.receive(from, peer);
    this.pacemaker.synchronize();
    this.catchUp.heardFrom(from, peer.executed);
    if (this.viewState.leading) this.agreement.filler.request(from, peer.fillTo, this.execution.executed);
    if (!this.context.mayAnswer(from)) return;

    if (peer.stable < this.execution.stable.sequence) this.context.answer(from, { checkpoint: this.execution.stable });
    this.viewChanges.repeat(from, peer);
    if (!peer.asking) return;
    this.context.answer(from, { progress: this.progress(from, false) });
    for (const checkpointVote of this.checkpoints.ownVotes) {
      if (checkpointVote.sequence > peer.stable) this.context.answer(from, { checkpointVote });
    }
    if (peer.view <= this.viewState.view) this.agreement.repeatVotes(from, peer.executed);
  }

  private tellAll(asking: boolean): void {
    this.toldAt = this.context.elapsed;
    for (const peer of this.context.roster.replicas.keys()) {
      if (peer !== this.viewState.self) this.context.send(peer, { progress: this.progress(peer, asking) });
    }
  }

  private progress(to: number, asking: boolean): ProgressInit {
    const { view, wish, start, hasCommitted } = this.viewState;
    const { executed, stable, executor } = this.execution;
    const voted = this.log.above(executed).findLast((entry) => entry.accepted ?? entry.decided);
    return {
      view,
      active: start !== undefined,
      wish,
      suspects: this.pacemaker.suspects,
      executed,
      stable: stable.sequence,
      asking,
      survey: this.recovery.isAsking ? this.context.nonce : undefined,
      fillTo: this.recovery.bound?.sequence,
      echo: this.peers.get(to)?.survey,
      highest: voted?.sequence ?? executed,
      blank: !hasCommitted,
      ending: executor?.nextRoster !== undefined,
      roundTripMs: this.context.distance.own(this.context.roster),
    };
  }
}
