import { decode } from '../../protocol/codec.js';
import { type Consortium, extendConsortium, handoversAfter } from '../../protocol/consortium.js';
import type { Handover, HandoverChain, StandingRecord } from '../../protocol/generated/messages.js';
import { PROTOCOL } from '../../protocol/policy.js';
import { replicaIndex, type Verifier } from '../../protocol/roster.js';
import { hasCode } from '../../runtime/errors.js';
import type { Application, StateReader } from './application.js';
import { Context, type Signer } from './context.js';
import { diagnose } from './diagnosis.js';
import { Epoch } from './epoch.js';
import type { Effect, Event, Status, Store, Trouble } from './events.js';
import { Execution } from './execution.js';
import type { Refusal } from './intake.js';
import { Journal } from './journal.js';
import { eraseLog } from './log.js';
import { KEYS, packRecord } from './records.js';
import { Restart, replayBackup } from './restart.js';
import { DEFAULT_SETTINGS, type Settings } from './settings.js';
import { openStore } from './start-up.js';
import type { ReplicatedState } from './state/replicated-state.js';
import { openingCheckpoint } from './statements.js';
import { Upgrade } from './upgrade/upgrade.js';

export interface MachineOptions<Notice> {
  readonly store: Store;
  readonly identity: Signer;
  readonly verify: Verifier;
  /** It may be behind the store, or ahead of it. */
  readonly consortium: Consortium;
  readonly application: Application<Notice>;
  /** 16 to 32 random bytes, new at each start. */
  readonly nonce: Buffer;
  /** The caller's word that this key has cast no vote that the store lacks. It skips recovery. */
  readonly fresh?: boolean;
  /** The caller's word that this key has run before, though the store may be empty. */
  readonly hasRun?: boolean;
  readonly settings?: Partial<Settings>;
}

export interface SampledState extends StateReader {
  /** The keys and values of one leaf, which `random` picks. */
  sample(random: Uint8Array): [Buffer, Buffer][];
  /** Undefined while the state is being fetched, and where it is damaged. */
  read<Value>(reader: (state: ReplicatedState) => Value): Value | undefined;
}

const NOT_ADMITTED =
  "No known roster has this replica's key, so it waits for one that does. If it was admitted, give it a newer consortium file.";
const NOT_IN_ROSTER: Refusal = { code: 'unavailable', message: 'This replica is not in the current roster.' };
const HALTED: Refusal = { code: 'unavailable', message: 'This replica has halted. Its status says why.' };
const UPGRADING: Refusal = {
  code: 'unavailable',
  message: `The replicas are upgrading to protocol ${PROTOCOL}, and wait for a quorum of their operators. Try again later.`,
};
const RESTORED: Refusal = { code: 'unavailable', message: 'This replica was restored, and waits for its peers.' };

/**
 * A replica of the ordered log, with no clock, randomness or I/O of its own. The host feeds it events and carries out
 * the effects, in any order and with no further care: an effect appears only once it is safe (see `Journal`).
 *
 *   Machine    follows the chain of rosters, and runs one Epoch at a time
 *   Restart    runs in place of an Epoch after a restore, until it is known whether all were restored
 *   Upgrade    runs in place of an Epoch whose roster is of an earlier protocol, and ends that epoch
 *   Epoch      PBFT under one roster: Agreement, Checkpoints, Pacemaker, ViewChanges, CatchUp, Recovery
 *   Execution  outlives epochs: the stable checkpoint, the Executor and its state, StateTransfer, Intake
 */
export class Machine<Notice> {
  /** As of the last executed batch. It reads as empty where it is damaged, and while it is being fetched. */
  readonly state: SampledState = {
    get: (key) => this.execution.read((state) => state.get(key)),
    sample: (random) => this.execution.read((state) => state.sample(random)) ?? [],
    read: (reader) => this.execution.read(reader),
  };
  private readonly journal: Journal<Notice>;
  private readonly context: Context;
  private readonly execution: Execution;
  /** Absent while this replica is not in the roster, is restored and has not joined its peers, or upgrades. */
  private epoch: Epoch | undefined;
  private restart: Restart | undefined;
  private upgrade: Upgrade | undefined;
  private viewState: StandingRecord;
  /** The epoch that the store is in. While `restart` runs, the chain of rosters may be ahead of it. */
  private storedEpoch: number;
  private readonly hasRun: boolean;
  /** Why this replica does nothing more. */
  private halted: string | undefined;

  /** Resumes from the store. Throws an `UnalikeError` if that is another consortium's, newer, or unreadable. */
  constructor(options: MachineOptions<Notice>) {
    const { identity, verify, application, fresh, nonce } = options;
    const settings = { ...DEFAULT_SETTINGS, ...options.settings };
    this.journal = new Journal(options.store);
    const { consortium, stable, viewState, restored } = openStore(this.journal, options.consortium, verify);
    this.context = new Context(consortium, identity, verify, application, settings, this.journal, nonce);
    this.execution = new Execution(this.context, stable);
    this.storedEpoch = consortium.current.epoch;
    this.hasRun = (options.hasRun ?? false) && !restored;
    const own = viewState?.owner.equals(identity.publicKey) ? viewState : this.newViewState(true);
    this.viewState = { ...own, recovering: own.recovering && !fresh };
    const later = options.consortium.handovers.slice(consortium.handovers.length);
    if (restored) {
      replayBackup(this.context, this.execution);
      this.adoptChain(this.extended(later));
      this.awaitPeers();
    } else {
      this.startEpoch();
      this.follow(later);
    }
    if (this.hasRun && !viewState)
      this.journal.report('damage', 'The store was damaged, so this replica starts empty.');
    if (!this.hasServed()) this.journal.report('not-admitted', NOT_ADMITTED);
  }

  get consortium(): Consortium {
    return this.context.consortium;
  }

  /** Agreed time. */
  get time(): number {
    return this.execution.executor?.time ?? 0;
  }

  /** Between the replicas. The timers follow it. */
  get roundTripMs(): number {
    return this.context.roundTripMs;
  }

  /** How many requests wait. */
  get waiting(): number {
    return this.execution.intake.pool.size;
  }

  /** The root of the stable checkpoint. */
  get root(): Buffer {
    return this.execution.stable.root;
  }

  /** `now` is the wall clock, in milliseconds since 1970. */
  status(now = this.context.now): Status {
    const { epoch } = this;
    const { halted } = this;
    const outside = this.hasServed() ? 'retired' : 'catching-up';
    const idle = this.restart ? 'recovering' : this.upgrade ? 'upgrading' : outside;
    return {
      view: epoch?.viewState.view ?? 0,
      primary: epoch?.viewState.leading ?? false,
      executed: this.execution.executed,
      checkpoint: this.execution.stable.sequence,
      phase: halted ? 'halted' : (epoch?.phase ?? idle),
      trouble: halted ? { kind: 'halted', message: halted } : this.trouble(now),
    };
  }

  step(event: Event, now: number): Effect<Notice>[] {
    if (this.halted) return event.kind === 'request' ? [{ kind: 'refusal', callId: event.callId, ...HALTED }] : [];
    this.context.now = now;
    switch (event.kind) {
      case 'request': {
        const refusal = this.restart ? RESTORED : this.upgrade ? UPGRADING : NOT_IN_ROSTER;
        if (this.epoch) this.execution.intake.submit(event.callId, event.request);
        else this.journal.emit({ kind: 'refusal', callId: event.callId, ...refusal });
        this.epoch?.requestArrived();
        return this.journal.drain();
      }
      case 'round-trip':
        if (this.peerIndex(event.peer) !== undefined) this.context.distance.measure(event.peer, event.ms);
        return [];
      case 'write-failed':
        return this.halt(
          `A write to the data folder failed (${event.cause}). This replica has stopped voting; mend the disk and restart it.`,
        );
      case 'invariant-broken':
        return this.halt(`A check on its own state failed (${event.cause}) Restart this replica, and report the bug.`);
      case 'written':
        this.journal.written();
        break;
      case 'message':
        this.context.hear(event.from, () => this.receive(event.from, event.bytes));
        break;
      case 'tick':
        if (this.context.tick()) this.tick();
        break;
      default: {
        const peer = this.peerIndex(event.peer);
        if (event.kind === 'disconnected') this.context.distance.forget(event.peer);
        if (peer !== undefined) this.epoch?.linkChanged(peer, event.kind === 'connected');
      }
    }
    this.execution.repair();
    if (this.restart?.isNeedless) this.join();
    this.epoch?.advance();
    this.upgrade?.advance();
    const handover = (this.restart?.votes ?? this.epoch)?.handover;
    if (this.follow(handover ? [handover] : (this.upgrade?.handovers ?? []))) this.epoch?.advance();
    return this.journal.drain();
  }

  private tick(): void {
    const { context } = this;
    const running = this.restart ?? this.epoch;
    if (this.upgrade) this.upgrade.tick();
    else if (running) {
      this.execution.tick();
      running.tick();
    } else if (!this.hasServed() && context.elapsed % context.settings.maxRetryMs < context.settings.tickMs) {
      context.broadcast({ progress: {} });
    }
  }

  private receive(from: Buffer, bytes: Uint8Array): void {
    const { context } = this;
    const known = context.consortium.rosters.findLast((roster) => roster.member(from)?.role === 'replica');
    const message = known && decode('ConsensusMessage', bytes);
    if (!message) return;
    const peer = this.peerIndex(from);
    if (peer !== undefined && message.epoch > context.roster.epoch) this.upgrade?.noteLaterEpoch(peer);
    if (peer !== undefined && message.progress) context.distance.hear(from, message.progress.roundTripMs);
    if (message.handovers) this.receiveHandovers(from, message.handovers);
    else if (message.nodes) (this.upgrade ?? this.execution).receiveNodes(from, message.nodes);
    else if (message.epoch === context.roster.epoch && !message.fetchNodes) {
      if (peer !== undefined) (this.restart ?? this.upgrade ?? this.epoch)?.receive(peer, message);
    } else if (context.mayAnswer(from)) {
      // A removed replica learns that it was removed, and no more of the state.
      if (message.fetchNodes && peer !== undefined) this.execution.serveNodes(from, message.fetchNodes);
      if (message.epoch < context.roster.epoch && message.progress) {
        context.answer(from, { handovers: handoversAfter(context.consortium, message.epoch) });
      }
      if (message.epoch > context.roster.epoch && (message.progress || message.fetchNodes)) {
        context.answer(from, { progress: {} });
      }
    }
  }

  private receiveHandovers(from: Buffer, { firstEpoch, handovers }: HandoverChain): void {
    const known = this.context.roster.epoch + 1 - firstEpoch;
    const followed = known >= 0 && this.follow(handovers.slice(known), this.peerIndex(from));
    if (followed && !this.epoch) this.context.send(from, { progress: {} });
  }

  /** Moves on by as many of these handovers as are genuine, and says whether there was one. */
  private follow(handovers: readonly Handover[], peer?: number): boolean {
    const chain = this.extended(handovers);
    if (chain === this.consortium || this.upgrade?.mayFollow(chain, peer) === false) return false;
    this.adoptChain(chain);
    const last = this.consortium.handovers.at(-1);
    // A restored replica stays with its backup, since any handover but its own may be from a lost future.
    if (this.restart && !(last && this.restart.votes.hasSigned(last))) this.awaitPeers();
    else this.join();
    return true;
  }

  /** The chain with as many of these handovers as are genuine. */
  private extended(handovers: readonly Handover[]): Consortium {
    let chain = this.consortium;
    try {
      for (const handover of handovers) chain = extendConsortium(chain, handover, this.context.verify);
    } catch (error) {
      if (!hasCode(error, 'invalid-config')) throw error;
    }
    return chain;
  }

  private adoptChain(consortium: Consortium): void {
    if (consortium !== this.consortium) this.journal.emit({ kind: 'consortium', consortium });
    this.context.consortium = consortium;
  }

  private awaitPeers(): void {
    const { context, execution } = this;
    const self = replicaIndex(context.roster, context.identity.publicKey);
    const enacted = context.roster.epoch === this.storedEpoch ? execution.executor?.nextRoster : undefined;
    if (self === undefined) this.join();
    else this.restart = new Restart(context, execution, self, enacted);
  }

  /** Brings the store to the chain's last epoch, and takes part in that. */
  private join(): void {
    const { context, journal, execution } = this;
    this.restart = undefined;
    if (context.roster.epoch === this.storedEpoch) execution.rewind();
    else {
      for (const handover of context.consortium.handovers.slice(this.storedEpoch)) {
        journal.set(KEYS.handover(++this.storedEpoch), packRecord('Handover', handover));
      }
      const { retained, window } = context.settings;
      const logAt = this.upgrade?.logAt ?? execution.stable.sequence;
      eraseLog(context, logAt - retained, logAt + 2 * window);
      journal.set(KEYS.newView, undefined);
      execution.open(openingCheckpoint(context.consortium));
      // Only a replica that knows that it never voted in the new epoch may do so at once.
      const { recovering, assumedNew } = this.viewState;
      this.viewState = this.newViewState(this.epoch?.unbounded ?? (recovering || assumedNew));
    }
    this.startEpoch();
    if (this.epoch) execution.intake.reviewAll();
    else execution.intake.refuseAll(NOT_IN_ROSTER);
  }

  private newViewState(recovering: boolean): StandingRecord {
    const { roster, identity } = this.context;
    const promises = { view: 0, wish: 0, hasCommitted: recovering && this.hasRun };
    return { epoch: roster.epoch, owner: identity.publicKey, ...promises, recovering, assumedNew: false };
  }

  private startEpoch(): void {
    const { context, execution, viewState } = this;
    const self = replicaIndex(context.roster, context.identity.publicKey);
    this.journal.set(KEYS.viewState, packRecord('StandingRecord', viewState));
    [this.epoch, this.upgrade] = [undefined, undefined];
    const isCurrent = context.roster.protocol === PROTOCOL;
    if (isCurrent && context.consortium.rosters[0]?.protocol !== PROTOCOL)
      this.journal.emit({ kind: 'scratch-unused' });
    if (self === undefined) return;
    if (isCurrent) this.epoch = new Epoch(context, execution, self, viewState);
    else this.upgrade = new Upgrade(context, execution, self, viewState, (options) => new Machine(options));
  }

  private trouble(now: number): Trouble | undefined {
    if (this.restart) return { kind: 'restored', message: this.restart.trouble };
    if (this.upgrade) return { kind: 'upgrading', message: this.upgrade.trouble };
    return this.epoch && diagnose(this.context, this.execution, this.epoch.inTouch, now);
  }

  private peerIndex(key: Buffer): number | undefined {
    const member = this.context.roster.member(key);
    return member?.role === 'replica' && !key.equals(this.context.identity.publicKey) ? member.index : undefined;
  }

  private hasServed(): boolean {
    return this.consortium.rosters.some((roster) => roster.member(this.context.identity.publicKey));
  }

  /** What is in memory is now ahead of the disk for good, so nothing that depends on it may leave. */
  private halt(cause: string): Effect<Notice>[] {
    this.halted = cause;
    this.execution.intake.refuseAll(HALTED);
    const refusals = this.journal
      .abandon()
      .flatMap((effect): Effect<Notice>[] =>
        'callId' in effect ? [{ kind: 'refusal', callId: effect.callId, ...HALTED }] : [],
      );
    return [{ kind: 'incident', incident: 'halted', detail: cause }, ...refusals];
  }
}
