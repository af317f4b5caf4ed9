import { detached, encode } from '../../../protocol/codec.js';
import type {
  Closing,
  ClosingPlan,
  HeldClosing,
  StandingRecord,
  UpgradeMessage,
} from '../../../protocol/generated/messages.js';
import type { Context } from '../context.js';
import type { Execution } from '../execution.js';
import { Log } from '../log.js';
import { makeViewChange, Proofs, type VerifiedViewChange } from '../new-view.js';
import { signedBy } from '../statements.js';
import { closingOf, holdingStatement, LAST_VIEW, makePlan, verifyReport } from './closing-plan.js';

/** Gets from the replicas' reports to closings that a quorum holds. Each replica proposes one, from its own checkpoint. */
export class Proposals {
  /** Whether this replica's store holds every vote that it has cast. */
  readonly isIntact: boolean;
  private readonly log: Log;
  private readonly proofs: Proofs;
  private readonly startedAt: number;
  private readonly reports = new Map<number, VerifiedViewChange>();
  private readonly blank = new Set<number>();
  /** Each proposer's latest sound closing, this replica's included. */
  private readonly closings = new Map<number, Closing>();
  private plan: ClosingPlan | undefined;
  /** The signatures of those that hold this replica's closing. */
  private readonly holders = new Map<number, Buffer>();

  constructor(
    private readonly context: Context,
    private readonly execution: Execution,
    private readonly self: number,
    viewState: StandingRecord,
  ) {
    this.log = new Log(context, execution.stable.sequence);
    this.proofs = new Proofs(context, this.log.certificates());
    this.isIntact = !viewState.recovering && !this.log.damaged;
    this.startedAt = context.elapsed;
    if (!viewState.hasCommitted && !this.log.damaged) this.blank.add(self);
  }

  get proposed(): Closing[] {
    return [...this.closings.values()];
  }

  /** The replicas whose reports are missing, while there are too few. */
  get awaited(): string[] {
    const { replicas, quorum } = this.context.roster;
    return this.reports.size < quorum ? replicas.filter((_, at) => !this.reports.has(at)).map(({ name }) => name) : [];
  }

  /** This replica's closing, once a quorum holds it. */
  get held(): HeldClosing | undefined {
    const closing = this.closings.get(this.self);
    const holders = [...this.holders].map(([replica, signature]) => ({ replica, signature }));
    return closing && holders.length >= this.context.roster.quorum
      ? { closing: encode('Closing', closing), holders }
      : undefined;
  }

  receive(from: number, { report, blank, plan, holds }: UpgradeMessage): void {
    const { context, proofs } = this;
    if (blank) this.blank.add(from);
    if (report?.report?.replica === from && !this.reports.has(from)) {
      const verified = verifyReport(context, proofs, detached('ViewChange', report));
      if (verified) this.reports.set(from, verified);
    }
    const closing = plan && closingOf(context, proofs, plan);
    if (closing) this.closings.set(from, detached('Closing', closing));
    const own = this.closings.get(this.self);
    if (own && holds.length > 0 && !this.holders.has(from)) {
      const isSigned = signedBy(context.roster, from, this.statementOf(own), holds, context.verify);
      if (isSigned) this.holders.set(from, Buffer.from(holds));
    }
  }

  /** Reports and plans as far as it can, and tells each peer all of it. `held` are the closings that it could carry out. */
  tell(held: readonly Closing[]): void {
    const { context, execution, self } = this;
    if (!this.reports.has(self) && this.mayReport()) {
      const proof = { checkpoint: execution.stable, certificates: this.log.certificates() };
      this.reports.set(self, makeViewChange(context, self, LAST_VIEW, proof));
    }
    if (!this.plan && execution.executor) {
      this.plan = makePlan(context, execution.stable, [...this.reports.values()]);
      const closing = this.plan && closingOf(context, this.proofs, this.plan);
      if (closing) this.closings.set(self, closing);
    }
    for (const peer of context.roster.replicas.keys()) {
      const closing = this.closings.get(peer);
      const holds = closing && held.includes(closing) ? context.identity.sign(this.statementOf(closing)) : undefined;
      const upgrade = { report: this.reports.get(self), blank: this.blank.has(self), plan: this.plan, holds };
      if (peer !== self) context.send(peer, { upgrade });
      else if (holds) this.holders.set(self, holds);
    }
  }

  /** A report could leave out a forgotten vote. The exception is that of `Recovery`: a quorum has never committed. */
  private mayReport(): boolean {
    const { roster, settings, elapsed } = this.context;
    const hasWaited = elapsed - this.startedAt >= settings.heartbeatMs;
    return this.isIntact || (hasWaited && this.blank.has(this.self) && this.blank.size >= roster.quorum);
  }

  private statementOf(closing: Closing): Buffer {
    return holdingStatement(this.context.roster, encode('Closing', closing));
  }
}
