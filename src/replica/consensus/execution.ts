import type { CheckpointCertificate, FetchNodes, StateNodes } from '../../protocol/generated/messages.js';
import { REQUEST_WINDOW_MS } from '../../protocol/request.js';
import type { Batch } from './batch.js';
import type { Context } from './context.js';
import { Executor } from './executor.js';
import { Intake, TIME_AHEAD, UNTIMELY } from './intake.js';
import { KEYS, packRecord } from './records.js';
import { Damage, NodeStore } from './state/node-store.js';
import type { ReplicatedState } from './state/replicated-state.js';
import { Scrubber } from './state/scrubber.js';
import { StateTransfer, serveNodes } from './state-transfer.js';
import type { Verified } from './verified.js';

/**
 * What outlives an epoch: the stable checkpoint, the state and the requests that wait on it. The state is either whole
 * and executing, or being fetched. Lagging, divergence and damage all lead to the same fetch.
 */
export class Execution {
  readonly intake: Intake;
  /** Absent while the state is being fetched. */
  executor: Executor | undefined;
  /** When a request last got its result. */
  servedAt = 0;
  private transfer: StateTransfer | undefined;
  private readonly nodes: NodeStore;
  private readonly scrubber: Scrubber;
  /** Batches up to here have given their notices. */
  private announced = 0;

  constructor(
    private readonly context: Context,
    public stable: Verified<CheckpointCertificate>,
  ) {
    this.nodes = new NodeStore(context.journal);
    this.scrubber = new Scrubber(this.nodes);
    this.intake = new Intake(context, ({ issuedAt, digest }) => this.read((state) => state.result(issuedAt, digest)));
    if (this.nodes.isUnfinished('')) this.fetchState();
    else this.resume();
  }

  get executed(): number {
    return this.executor?.sequence ?? this.stable.sequence;
  }

  get transferFaltered(): boolean {
    return this.transfer?.faltered ?? false;
  }

  /** How far agreed time is ahead of this clock. */
  aheadMs(now: number): number {
    return (this.executor?.time ?? 0) - now;
  }

  /** Undefined while the state is being fetched, and where it is damaged. */
  read<Value>(reader: (state: ReplicatedState) => Value): Value | undefined {
    return this.guarded(() => this.executor && reader(this.executor.state));
  }

  /** Executes the next batch, and returns the root if that makes a checkpoint. A replay gives no notices. */
  execute(batch: Batch, replay: boolean): Buffer | undefined {
    const { journal } = this.context;
    const executed = this.guarded(() => this.executor?.execute(batch));
    if (!executed) return void this.repair();
    const sequence = this.executed;
    journal.emit({ kind: 'executed', sequence, digest: batch.digest, requests: executed.results.length });
    if (sequence > this.announced && !replay) {
      for (const notice of executed.notices) journal.emit({ kind: 'notice', notice });
    }
    this.announced = Math.max(this.announced, sequence);
    const refusal = this.aheadMs(this.context.now) > REQUEST_WINDOW_MS ? TIME_AHEAD : UNTIMELY;
    for (const [request, result] of executed.results) this.intake.settle(request, result ?? refusal);
    if (executed.results.some(([, result]) => result)) this.servedAt = this.context.elapsed;
    return executed.root;
  }

  /** Makes a later, certified checkpoint the stable one. Unless this replica reached the same root, it fetches that. */
  adopt(checkpoint: Verified<CheckpointCertificate>): void {
    const { journal } = this.context;
    const own = this.executor?.state.tree.rootAt(checkpoint.sequence);
    this.stable = checkpoint;
    journal.set(KEYS.stable, packRecord('CheckpointCertificate', checkpoint));
    if (own?.equals(checkpoint.root)) {
      this.executor?.state.tree.stabilize(checkpoint.sequence);
      return;
    }
    if (own) journal.report('divergence', `The state at ${checkpoint.sequence} differs from a quorum's.`);
    this.fetchState();
  }

  /** Starts an epoch. After a restore of all replicas, its checkpoint can lie before what this replica has executed. */
  open(checkpoint: Verified<CheckpointCertificate>): void {
    if (this.executor) this.executor.nextRoster = undefined;
    this.announced = Math.min(this.announced, checkpoint.sequence);
    this.adopt(checkpoint);
    if (this.executed !== checkpoint.sequence) this.fetchState();
    if (this.executor) this.executor.time = this.read((state) => state.time()) ?? 0;
  }

  /** Goes back to the stable checkpoint. The log can bring back what came after. */
  rewind(): void {
    if (this.executor) this.resume();
  }

  /** Starts to fetch whatever a read has found damaged. */
  repair(): void {
    if (this.nodes.damaged === undefined) return;
    this.context.journal.report('damage', 'A stored part of the state does not match its hash.');
    this.fetchState();
  }

  tick(): void {
    if (this.executor) this.guarded(() => this.scrubber.check(this.stable.root, this.context.settings.scrubNodes));
    this.transfer?.tick();
  }

  serveNodes(to: Buffer, fetch: FetchNodes): void {
    serveNodes(this.context, this.nodes, to, fetch);
  }

  receiveNodes(from: Buffer, nodes: StateNodes): void {
    this.transfer?.receive(from, nodes);
    this.finishTransfer();
  }

  /** Goes on with a transfer from a copy on this replica's own disk, and says whether that helped. */
  takeNodes(copy: NodeStore): boolean {
    const helped = this.transfer?.takeFrom(copy) ?? false;
    this.finishTransfer();
    return helped;
  }

  private fetchState(): void {
    const { journal } = this.context;
    if (!this.transfer) journal.report('state-transfer', `Fetching the state at ${this.stable.sequence}.`);
    this.executor = undefined;
    this.nodes.invalidate();
    this.transfer = new StateTransfer(this.context, this.nodes, this.stable.root, this.transfer?.charges);
    this.finishTransfer();
  }

  private finishTransfer(): void {
    if (!this.transfer?.done) return;
    this.transfer = undefined;
    this.resume();
    if (!this.executor) return;
    this.context.journal.emit({ kind: 'state-replaced' });
    this.intake.reviewAll();
  }

  private resume(): void {
    this.executor = this.guarded(() => new Executor(this.context, this.nodes, this.stable.sequence, this.stable.root));
    this.repair();
  }

  private guarded<Value>(action: () => Value): Value | undefined {
    try {
      return action();
    } catch (error) {
      if (error instanceof Damage) return undefined;
      throw error;
    }
  }
}
