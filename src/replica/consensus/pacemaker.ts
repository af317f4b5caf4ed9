import type { SignedRequest } from '../../protocol/generated/messages.js';
import type { Agreement } from './agreement.js';
import type { Context } from './context.js';
import { CrawlWatch } from './crawl-watch.js';
import type { Execution } from './execution.js';
import { type PeerProgress, reachedBy } from './peer-progress.js';
import type { Recovery } from './recovery.js';
import type { ViewState } from './view-state.js';

const FORWARD_AGAIN_MS = 500;
const OBLIGE_MS = 600_000;
/** After this many failed views in a row, the longest timeout grows too, in proportion. */
const VIEWS_AT_MAX_TIMEOUT = 8;

/**
 * Decides when to leave a view, in three steps. A replica *suspects* the primary for as long as it has a reason, and
 * goes on voting. When f+1 suspect or wish, it *wishes* for the next view, for good. When a quorum wishes, it *enters*.
 * So no replica leaves a view alone: once one has, f+1 correct ones wish, and all the others follow them.
 * The f+1 keeps faulty replicas from forcing a view change, as in PBFT, section 4.5.2.
 */
export class Pacemaker {
  /** Why this replica suspects the primary of `suspectedView`. */
  private reason: string | undefined;
  private suspectedView = 0;
  private enteredAt: number;
  /** Views entered since a batch was last executed. */
  private failures = 0;
  private executedOnEntry: number | undefined;
  private readonly crawlWatch: CrawlWatch;
  private watchedView: number;
  private wasAsking = false;
  /** When this replica last left a view for the sake of each recovering peer. */
  private readonly obliged = new Map<number, { readonly view: number; readonly at: number }>();

  constructor(
    private readonly context: Context,
    private readonly execution: Execution,
    private readonly viewState: ViewState,
    private readonly peers: PeerProgress,
    private readonly agreement: Agreement,
    private readonly recovery: Recovery,
  ) {
    this.enteredAt = context.elapsed;
    this.crawlWatch = new CrawlWatch(context.settings);
    this.watchedView = viewState.view;
  }

  get suspects(): boolean {
    return this.reason !== undefined && this.suspectedView === this.viewState.view;
  }

  tick(): void {
    const { view, start } = this.viewState;
    const waited = this.watchRequests();
    const longestWait = start && !this.isDelayItsOwn() ? waited : undefined;
    if (view !== this.watchedView) this.crawlWatch.viewEnded();
    this.watchedView = view;
    this.crawlWatch.tick(longestWait);
    const reason = this.findReason(longestWait);
    if (reason && !this.suspects)
      this.context.journal.report('suspicion', `In view ${this.viewState.view}, ${reason}.`);
    this.reason = reason;
    this.suspectedView = this.viewState.view;
    this.synchronize();
  }

  synchronize(): void {
    const { roster, journal, elapsed } = this.context;
    const { viewState } = this;
    const peers = this.peers.recent().map(([, progress]) => progress);
    const own = { view: viewState.view, wish: viewState.wish, suspects: this.suspects };
    const demands = [own, ...peers].map(({ view, wish, suspects }) => Math.max(wish, suspects ? view + 1 : 0));
    const wish = reachedBy(roster.faults + 1, demands);
    if (wish > viewState.wish) viewState.update({ wish });

    const view = reachedBy(roster.quorum, [viewState.wish, ...peers.map((peer) => peer.wish)]);
    if (view <= viewState.view) return;
    viewState.enter(view);
    this.enteredAt = elapsed;
    this.failures = this.execution.executed === this.executedOnEntry ? this.failures + 1 : 0;
    this.executedOnEntry = this.execution.executed;
    journal.report('view-change', `A quorum wishes for view ${view}.`);
  }

  private findReason(longestWait: number | undefined): string | undefined {
    const { settings, elapsed } = this.context;
    const { primary, start, leading, view } = this.viewState;
    const { bound } = this.recovery;
    if (this.agreement.equivocators.has(primary)) return 'the primary has signed conflicting votes';
    if (leading ? bound : this.peers.get(primary)?.fillTo) return 'the primary has lost its store';
    if (bound && view < bound.view) return 'this replica may have left the view before it lost its store';
    if (this.obligesRecoveringPeer()) return 'a peer that has lost its store needs the next view';
    const unreachable = this.peers.disconnected.has(primary);
    if (!start) {
      const patience = unreachable ? settings.retryMs : this.backedOff(settings.newViewTimeoutMs);
      return elapsed - this.enteredAt >= patience ? 'the primary has not started the view' : undefined;
    }
    if (longestWait !== undefined && unreachable) return 'a request waits and the primary is unreachable';
    if ((longestWait ?? 0) >= this.backedOff(settings.requestTimeoutMs)) return 'a forwarded request has not run';
    return this.crawlWatch.isCrawling ? 'requests are late again and again' : undefined;
  }

  private isDelayItsOwn(): boolean {
    const { executor, executed } = this.execution;
    const behind = !executor || this.peers.beyond(executed).length > this.context.roster.faults;
    return behind || executor.nextRoster !== undefined || (this.viewState.recovering && !this.recovery.bound);
  }

  /**
   * A peer that recovers may not vote before it has reached every view that another wished for. Where too few wished,
   * that view never comes unless the rest join in. Two liars can stage this, so a peer is obliged only now and then.
   */
  private obligesRecoveringPeer(): boolean {
    const { view, wish } = this.viewState;
    const peers = this.peers.recent();
    return peers.some(([peer, { fillTo, suspects }]) => {
      if (fillTo === 0 || !suspects) return false;
      if (wish === view && !peers.some(([other, progress]) => other !== peer && progress.wish > view)) return false;
      const last = this.obliged.get(peer);
      if (last && this.context.elapsed - last.at < OBLIGE_MS) return last.view === view;
      this.obliged.set(peer, { view, at: this.context.elapsed });
      return true;
    });
  }

  /**
   * Forwards each caller's oldest requests, half a batch in all, and returns the longest wait since forwarding.
   * A correct primary puts those first, so its backlog, however long, does not show here.
   */
  private watchRequests(): number | undefined {
    const { settings, elapsed } = this.context;
    const { intake } = this.execution;
    const { leading, primary } = this.viewState;
    // The time in which a new replica finds its peers, which is long at a distance, is not the primary's.
    const isAsking = this.viewState.recovering && !this.recovery.bound;
    if (this.wasAsking && !isAsking) for (const pending of intake.pool.oldestFirst()) pending.timer = undefined;
    this.wasAsking = isAsking;
    const due: SignedRequest[] = [];
    let longest: number | undefined;
    for (const pending of intake.pool.pickTimed(elapsed - settings.forwardMs, (each) => intake.review(each, leading))) {
      pending.timer ??= { forwardedAt: elapsed, startedAt: elapsed, restarts: 0 };
      longest = Math.max(longest ?? 0, elapsed - pending.timer.startedAt);
      if (leading) intake.pool.expedite(pending, 'timed here');
      const waited = elapsed - pending.timer.forwardedAt;
      const period = waited < settings.maxTimeoutMs ? FORWARD_AGAIN_MS : settings.maxTimeoutMs;
      if (waited % period < settings.tickMs) due.push(pending.request.signed);
    }
    // The client may have told this replica alone, and one suspicion changes nothing.
    if (due.length > 0 && this.suspects) this.context.broadcast({ forward: { requests: due } });
    else if (due.length > 0 && !leading) this.context.send(primary, { forward: { requests: due } });
    return longest;
  }

  /** Timeouts grow until a view gets something done, so that one day they outlast the network (PBFT, section 4.5.2). */
  private backedOff(timeoutMs: number): number {
    const failures = this.execution.executed === this.executedOnEntry ? this.failures : 0;
    const longestMs = this.context.settings.maxTimeoutMs * Math.max(1, failures / VIEWS_AT_MAX_TIMEOUT);
    return Math.min(timeoutMs * 1.5 ** failures, longestMs);
  }
}
