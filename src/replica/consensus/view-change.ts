import { decode } from '../../protocol/codec.js';
import type { NewView, Progress, ViewChange } from '../../protocol/generated/messages.js';
import type { Agreement } from './agreement.js';
import type { Checkpoints } from './checkpoints.js';
import type { Context } from './context.js';
import type { Execution } from './execution.js';
import type { Log } from './log.js';
import {
  makeNewView,
  makeViewChange,
  Proofs,
  startOf,
  type VerifiedNewView,
  type VerifiedViewChange,
  verifyNewView,
  verifyViewChange,
} from './new-view.js';
import { KEYS, packRecord, readIntact } from './records.js';
import { trusted } from './verified.js';
import type { ViewState } from './view-state.js';

/** Takes a replica from entering a view to starting it (PBFT, section 4.4). When to enter one is the pacemaker's business. */
export class ViewChanges {
  private newView: VerifiedNewView | undefined;
  /** The latest view change from each replica. It is verified only once this replica is in that view. */
  private readonly received = new Map<number, { readonly view: number; readonly message: ViewChange }>();
  /** The work on the view that is being entered. */
  private attempt:
    | { readonly view: number; readonly own: ViewChange; proofs: Proofs; proven: Map<number, VerifiedViewChange> }
    | undefined;

  constructor(
    private readonly context: Context,
    private readonly execution: Execution,
    private readonly log: Log,
    private readonly viewState: ViewState,
    private readonly agreement: Agreement,
    private readonly checkpoints: Checkpoints,
  ) {
    const stored = readIntact(context.journal, KEYS.newView, 'NewView');
    if (!stored?.checkpoint || stored.view !== viewState.view) return;
    this.begin({ ...stored, checkpoint: trusted(stored.checkpoint), certificates: stored.certificates.map(trusted) });
  }

  receiveViewChange(from: number, message: ViewChange): void {
    const view = message.report?.replica === from ? decode('ViewReport', message.report.report)?.view : undefined;
    if (view === undefined || !this.awaits(view) || view < (this.received.get(from)?.view ?? 0)) return;
    this.received.set(from, { view, message });
  }

  /** Any replica may relay a new view. */
  receiveNewView(message: NewView): void {
    if (!this.awaits(message.view)) return;
    const newView = verifyNewView(this.context, new Proofs(this.context, this.log.certificates()), message);
    if (newView) this.install(newView);
  }

  /** Between views: reports to the primary, and as primary starts the view once a quorum has reported. */
  advance(): void {
    const { view, start, recovering, leading, primary, self } = this.viewState;
    // A replica that recovers sends no report, since that could leave out a batch that it has forgotten.
    if (start || recovering) return;
    if (this.attempt?.view !== view) {
      const own = this.report();
      this.attempt = { view, own, proofs: new Proofs(this.context, this.log.certificates()), proven: new Map() };
      if (leading) this.received.set(self, { view, message: own });
      else this.context.send(primary, { viewChange: own });
    }
    if (!leading) return;
    const { proofs, proven } = this.attempt;
    for (const [replica, change] of this.received) {
      if (change.view !== view) continue;
      this.received.delete(replica);
      const verified = proven.get(replica) ?? verifyViewChange(this.context, proofs, change.message, view);
      if (verified) proven.set(replica, verified);
    }
    if (proven.size < this.context.roster.quorum) return;
    const newView = makeNewView(this.context, view, [...proven.values()]);
    this.install(newView);
    this.context.broadcast({ newView });
  }

  /** Repeats what a peer needs to start this replica's view. */
  repeat(to: number, peer: Progress): void {
    const { view, primary, start } = this.viewState;
    if (peer.view > view || (peer.view === view && peer.active)) return;
    if (start && this.newView) this.context.answer(to, { newView: this.newView });
    else if (to === primary && peer.asking && this.attempt?.view === view) {
      this.context.answer(to, { viewChange: this.attempt.own });
    }
  }

  private awaits(view: number): boolean {
    return view > this.viewState.view || (view === this.viewState.view && !this.viewState.start);
  }

  private report(): ViewChange {
    const proof = { checkpoint: this.execution.stable, certificates: this.log.certificates() };
    return makeViewChange(this.context, this.viewState.self, this.viewState.view, proof);
  }

  private install(newView: VerifiedNewView): void {
    const { journal, roster, elapsed } = this.context;
    this.viewState.enter(newView.view);
    journal.set(KEYS.newView, packRecord('NewView', newView));
    this.begin(newView);
    this.execution.intake.pool.restart(elapsed);
    journal.report('new-view', `View ${newView.view} starts under ${roster.replicas[this.viewState.primary]?.name}.`);
  }

  private begin(newView: VerifiedNewView): void {
    this.newView = newView;
    this.attempt = undefined;
    this.viewState.start = startOf(newView);
    this.checkpoints.learn(newView.checkpoint);
    for (const certificate of newView.certificates) if (certificate.commit) this.agreement.decide(certificate);
  }
}
