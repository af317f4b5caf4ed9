import type { Consortium } from '../../../protocol/consortium.js';
import type {
  Closing,
  ConsensusMessage,
  Handover,
  StandingRecord,
  StateNodes,
  UpgradeRecord,
} from '../../../protocol/generated/messages.js';
import { PROTOCOL } from '../../../protocol/policy.js';
import { REQUEST_WINDOW_MS } from '../../../protocol/request.js';
import { renewedRoster } from '../../../protocol/roster.js';
import { parseBatch } from '../batch.js';
import type { Context } from '../context.js';
import type { Execution } from '../execution.js';
import { HandoverVotes } from '../handover-votes.js';
import { KEYS, packRecord, readIntact } from '../records.js';
import { trusted } from '../verified.js';
import { ClosingAgreement, type MachineMaker } from './closing-agreement.js';
import { Proposals } from './proposals.js';
import { Staging } from './staging.js';

/** The end of an epoch that the earlier release had already signed, as a closing with nothing to execute. */
interface Offer extends Closing {
  readonly handovers: Handover[];
}

/**
 * What a replica does in place of an `Epoch` whose roster is of an earlier protocol. It orders nothing there.
 *
 * Replicas stopped at different points, and today's handlers give an old log other results than it had. So all must
 * execute the same batches from the same checkpoint, which is a *closing*:
 *
 *   1. Each reports what it had prepared, as in a view change, and proposes a closing from a quorum of reports.
 *   2. Each fetches what a proposed closing needs, and signs that it holds it.                    Proposals, Staging
 *   3. They agree on one closing that a quorum holds.                                             ClosingAgreement
 *   4. Each stores it, executes it, and signs a handover to the same members under today's protocol.
 *
 * A closing that enacts a roster ends with the handover to that roster, whose epoch is then upgraded in its turn.
 */
export class Upgrade {
  private readonly votes: HandoverVotes;
  private readonly staging: Staging;
  private readonly proposals: Proposals;
  private readonly agreement: ClosingAgreement;
  private readonly key: string;
  private record: UpgradeRecord | undefined;
  /** By the peer that made it. */
  private readonly offers = new Map<number, Offer>();
  private readonly inLaterEpoch = new Set<number>();
  /** Peers whose report and plan were read since the last round. Checking them is work that a liar could repeat. */
  private readonly heard = new Set<number>();
  private roundAt = Number.NEGATIVE_INFINITY;
  private proposedAt = Number.NEGATIVE_INFINITY;
  private reported = '';

  constructor(
    private readonly context: Context,
    private readonly execution: Execution,
    private readonly self: number,
    viewState: StandingRecord,
    makeMachine: MachineMaker,
  ) {
    this.votes = new HandoverVotes(context, self);
    this.staging = new Staging(context, execution);
    this.proposals = new Proposals(context, execution, self, viewState);
    this.agreement = new ClosingAgreement(context, makeMachine, this.proposals.isIntact);
    this.key = `${KEYS.upgrade(context.roster.epoch)}closing`;
    this.record = readIntact(context.journal, this.key, 'UpgradeRecord');
    // A replica that has signed must have that state again before it hears of the handover, or it would fetch it.
    this.advance();
  }

  /** The way out of this epoch, once this replica has the state that it leads to. */
  get handovers(): Handover[] {
    const { handover } = this.votes;
    if (this.record?.handovers.length) return this.execution.executor ? this.record.handovers : [];
    return handover ? [handover] : [];
  }

  /** The sequence number around which this epoch's log lies, wherever the state has moved since. */
  get logAt(): number {
    return this.record?.logAt ?? this.execution.stable.sequence;
  }

  get trouble(): string {
    const { awaited } = this.proposals;
    const what = `It is upgrading its data to protocol ${PROTOCOL}, and orders nothing meanwhile.`;
    if (this.record)
      return `${what} It has the batches that end the old log agreed, and waits for a quorum to execute them.`;
    if (awaited.length === 0) return `${what} A quorum runs this release, and is agreeing on the end of the old log.`;
    const { quorum } = this.context.roster;
    return `${what} It needs ${quorum} replicas that run this release on their old data, and waits for ${awaited.join(', ')}.`;
  }

  /**
   * Whether to follow these rosters now. That overwrites this replica's state, so a correct replica must have the new
   * one. Under a handover of the earlier release, only a liar may: the other signers lost it when they stopped. Such a
   * handover is kept as an offer, until its state has been staged.
   */
  mayFollow(chain: Consortium, from: number = this.self): boolean {
    const { roster } = this.context;
    const handovers = chain.handovers.slice(roster.epoch);
    const last = handovers.at(-1);
    if (!last || chain.current.protocol === PROTOCOL || !this.proposals.isIntact) return true;
    if (this.votes.hasSigned(last) || this.inLaterEpoch.size > roster.faults) return true;
    if (this.record?.handovers.at(-1)?.root.equals(last.root)) return this.execution.executor !== undefined;
    this.offers.set(from, {
      base: { sequence: last.sequence, root: last.root, signatures: [] },
      batches: [],
      handovers,
    });
    return false;
  }

  noteLaterEpoch(peer: number): void {
    this.inLaterEpoch.add(peer);
  }

  receive(from: number, { upgrade, checkpointVote, decision, fetchBatch }: ConsensusMessage): void {
    const { context } = this;
    const key = context.roster.replicas[from]?.key;
    if (checkpointVote) this.votes.receive(from, checkpointVote);
    else if (decision) this.staging.receiveBatch(decision);
    else if (fetchBatch && context.mayAnswer(from)) this.staging.serveBatch(from, fetchBatch);
    else if (upgrade?.agreement.length && key)
      this.agreement.step({ kind: 'message', from: key, bytes: upgrade.agreement });
    else if (upgrade && !this.record && !this.heard.has(from)) {
      this.heard.add(from);
      this.proposals.receive(from, upgrade);
    }
  }

  receiveNodes(from: Buffer, nodes: StateNodes): void {
    if (this.isMoving) this.execution.receiveNodes(from, nodes);
    else this.staging.receiveNodes(from, nodes);
  }

  tick(): void {
    const { context, execution, staging, record } = this;
    this.agreement.step({ kind: 'tick' });
    if (!record || !this.isMoving) staging.tick();
    else if (!execution.takeNodes(staging.treeAt(record.staged))) execution.tick();
    if (context.elapsed - this.roundAt < context.settings.retryMs) return;
    this.roundAt = context.elapsed;
    this.heard.clear();
    this.round();
    if (this.trouble !== this.reported) context.journal.report('upgrade', this.trouble);
    this.reported = this.trouble;
  }

  advance(): void {
    const chosen = this.record ? undefined : this.agreement.chosen;
    if (chosen) this.carryOut(chosen, []);
    const { closing, handovers } = this.record ?? {};
    if (closing && handovers?.length === 0 && !this.votes.isSigned && this.replay(closing)) this.sign();
  }

  /** While this replica's tree turns into the closing's, nothing can be staged on top of it. */
  private get isMoving(): boolean {
    return this.record !== undefined && !this.execution.executor;
  }

  /** Says all that this replica knows, so that no lost message and no restart matters. */
  private round(): void {
    const { context, staging, proposals, record } = this;
    // A peer that has left the epoch answers this with the handover.
    context.broadcast({ progress: {} });
    this.votes.repeat();
    const closings = record?.closing ? [record.closing] : proposals.proposed;
    const complete = this.votes.isSigned ? [] : staging.fetchBatches(closings);
    if (this.isMoving) return;
    const offers = [...this.offers.values()];
    const staged = staging.fetchStates(record ? offers : [...offers, ...closings]);
    const offer = offers.find((each) => staged.includes(each));
    if (offer) this.carryOut(offer, offer.handovers);
    if (this.record) return;
    proposals.tell(complete.filter((closing) => staged.includes(closing)));
    const { held } = proposals;
    if (!held || context.elapsed - this.proposedAt < REQUEST_WINDOW_MS / 2) return;
    this.proposedAt = context.elapsed;
    this.agreement.propose(held);
  }

  private carryOut(closing: Closing, handovers: Handover[]): void {
    const { context, execution, staging } = this;
    const { base } = closing;
    if (!base) return;
    this.record = { closing, handovers, staged: staging.prefixFor(base.root), logAt: this.logAt };
    context.journal.set(this.key, packRecord('UpgradeRecord', this.record));
    this.offers.clear();
    staging.fetchStates([]);
    execution.rewind();
    execution.adopt(trusted(base));
  }

  /** Executes as much of the closing as is here, and says whether that was all. */
  private replay({ base, batches }: Closing): boolean {
    const { context, execution, staging } = this;
    while (execution.executor && !execution.executor.nextRoster) {
      const digest = batches[execution.executed - (base?.sequence ?? 0)];
      if (!digest) break;
      const bytes = staging.batch({ sequence: execution.executed + 1, digest });
      const batch = bytes && parseBatch(context.consortium.id, bytes);
      if (!batch) return false;
      execution.execute(batch, true);
    }
    return execution.executor !== undefined;
  }

  /** All of it follows from the stored closing, so a replica that restarts signs the same again. */
  private sign(): void {
    const { roster, application, verify } = this.context;
    const { executed: sequence, executor } = this.execution;
    const next = executor?.nextRoster ?? renewedRoster(roster);
    const root = this.execution.read((state) => {
      if (!executor?.nextRoster) application.handOver?.({ state, time: state.time(), roster, verify }, next);
      return state.checkpoint(sequence);
    });
    if (root) this.votes.sign({ sequence, root, roster: next.bytes });
  }
}
