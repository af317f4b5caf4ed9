import type { ConsensusMessage, Progress } from '../../protocol/generated/messages.js';
import { type Roster, renewedRoster } from '../../protocol/roster.js';
import { parseBatch } from './batch.js';
import type { Context } from './context.js';
import type { Execution } from './execution.js';
import { HandoverVotes } from './handover-votes.js';
import { storedDecision } from './log.js';
import { MAX_NONCE_BYTES } from './peer-progress.js';

/**
 * What a replica does, in one epoch, between being restored from a backup and joining its peers.
 *
 * If a quorum was restored, what the consortium signed after the backup is a lost future. Its certificates are still
 * valid, and one replica that replayed them could make all the others wait for a state that nobody has. So the restored
 * replicas take no vote or certificate. They sign a handover from the backup's state to a new epoch, in which those
 * are worthless.
 *
 * One restored replica must never sign that, or a liar could collect signatures over time and roll the consortium back.
 * So it signs only once a quorum says, in answer to its nonce, that it is restored too.
 */
export class Restart {
  readonly votes: HandoverVotes;
  /** Each peer's latest answer to this replica's nonce. */
  private readonly answers = new Map<number, Progress>();
  private readonly nonces = new Map<number, Buffer>();
  private toldAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly context: Context,
    private readonly execution: Execution,
    private readonly self: number,
    /** The roster that the backup's last batch enacted, if its handover is not known. */
    private readonly enacted: Roster | undefined,
  ) {
    this.votes = new HandoverVotes(context, self);
  }

  /** Whether f+1 peers were not restored, so a correct one goes on, and this replica recovers as after a wipe. */
  get isNeedless(): boolean {
    return [...this.answers.values()].filter((peer) => !peer.restored).length > this.context.roster.faults;
  }

  get trouble(): string {
    const { executed } = this.execution;
    const differs = [...this.answers.values()].some((peer) => peer.restored && peer.executed !== executed);
    return differs
      ? `It was restored to batch ${executed}, and a peer to another. Restore one backup at every replica.`
      : 'It was restored from a backup, and waits for its peers.';
  }

  receive(from: number, { progress, checkpointVote: vote }: ConsensusMessage): void {
    const { nonce } = this.context;
    if (vote) this.votes.receive(from, vote);
    if (!progress || progress.survey.length > MAX_NONCE_BYTES) return;
    this.nonces.set(from, Buffer.from(progress.survey));
    if (progress.echo.equals(nonce)) this.answers.set(from, progress);
    if (progress.asking && this.context.mayAnswer(from)) this.context.answer(from, this.progress(from, false));
    if (!this.votes.isSigned && this.isQuorumRestored()) this.sign();
  }

  tick(): void {
    const { context } = this;
    if (context.elapsed - this.toldAt < context.settings.retryMs) return;
    this.toldAt = context.elapsed;
    for (const peer of context.roster.replicas.keys()) {
      if (peer !== this.self) context.send(peer, this.progress(peer, true));
    }
    this.votes.repeat();
  }

  private isQuorumRestored(): boolean {
    const alike = [...this.answers.values()].filter(
      (peer) => peer.restored && peer.executed === this.execution.executed,
    );
    return alike.length + 1 >= this.context.roster.quorum;
  }

  /** All of it follows from the backup and the roster, so a replica that restarts signs the same again. */
  private sign(): void {
    const { roster, journal } = this.context;
    const sequence = this.execution.executed;
    const root = this.execution.read((state) => state.startOver(sequence));
    if (!root) return;
    const next = this.enacted ?? renewedRoster(roster);
    this.votes.sign({ sequence, root, roster: next.bytes });
    journal.report('restart', `A quorum was restored to batch ${sequence}, so epoch ${next.epoch} starts from there.`);
  }

  private progress(to: number, asking: boolean) {
    const { executed, stable } = this.execution;
    const position = { executed, highest: executed, stable: stable.sequence, active: true, blank: true };
    return { progress: { ...position, restored: true, asking, survey: this.context.nonce, echo: this.nonces.get(to) } };
  }
}

/** Executes the decisions that the backup holds after its checkpoint. */
export function replayBackup({ journal, consortium }: Context, execution: Execution): void {
  while (execution.executor && !execution.executor.nextRoster) {
    const decision = storedDecision(journal, execution.executed + 1);
    const batch = decision && parseBatch(consortium.id, decision.batch);
    if (!batch) return;
    execution.execute(batch, true);
  }
}
