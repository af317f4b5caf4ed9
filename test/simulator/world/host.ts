import type { Consortium } from '../../../src/protocol/consortium.js';
import type { SignedRequest } from '../../../src/protocol/generated/messages.js';
import type { Effect, Event } from '../../../src/replica/consensus/events.js';
import { BrokenInvariant } from '../../../src/replica/consensus/invariant.js';
import { Machine } from '../../../src/replica/consensus/machine.js';
import { KEYS } from '../../../src/replica/consensus/records.js';
import { hasCode } from '../../../src/runtime/errors.js';
import type { Liar } from '../adversary/liar.js';
import { checkLogBounds } from '../checks/bounds.js';
import { CountingDirectory } from '../checks/counting-directory.js';
import { violated } from '../checks/violation.js';
import { Disk } from './disk.js';
import { Parcel } from './network.js';
import { type Party, verify } from './parties.js';
import type { World } from './world.js';

const TICKS_PER_PING = 10;
/** What a liar makes of its round trips, to stretch its peers' timers. */
const DAWDLING_MS = 5000;

/** A replica's result, or the code with which it refused. */
export type Answer = Buffer | string;

/** One computer: the shipped machine, with a simulated disk, clock and process around it. */
export class Host {
  /** Absent while the process is down. */
  machine: Machine<unknown> | undefined;
  disk = new Disk();
  readonly application = new CountingDirectory();
  /** A liar or a twin. No check looks at what it does. */
  byzantine = false;
  liar: Liar | undefined;
  /** The operator's word that an empty disk hides no votes. A wipe ends it. */
  vouched = true;
  /** It started on an empty disk without that word, and has not voted since. */
  amnesiac = false;
  /** Its disk or its memory has been tampered with. */
  scarred = false;
  /** It will not be restarted. */
  doomed = false;
  /** Its operator has shut it down, since it is in the roster no more. */
  switchedOff = false;
  skewMs = 0;
  syncMs = 3;
  frozenUntil = 0;
  diskFull = false;
  /** Runs once, when the next write has begun. */
  duringNextWrite: (() => void) | undefined;
  /** The last batch that it reported as executed. */
  executed = 0;
  /** How often it has started with votes that it may have forgotten. */
  recoveries = 0;
  readonly incidents: string[] = [];
  private readonly callers = new Map<number, (answer: Answer) => void>();
  private callCount = 0;
  private ticks = 0;
  private lastParcel: Parcel | undefined;

  constructor(
    private readonly world: World,
    readonly party: Party,
    readonly name: string,
    /** The oldest consortium file that its operator may have: the one from before it was proposed. */
    public file: Consortium,
  ) {}

  get status() {
    return this.machine.status();
  }

  get clock() {
    return this.world.clock + this.skewMs;
  }

  /** Whether it takes up one of the f places. */
  get faulty() {
    return this.byzantine || this.amnesiac || this.scarred || this.doomed;
  }

  start(consortium = this.file) {
    const { world } = this;
    if (this.machine || this.switchedOff) return;
    const empty = this.disk.records.size === 0;
    if (empty && !this.vouched) this.amnesiac = true;
    try {
      this.machine = new Machine({
        ...{ store: this.disk, identity: this.party, verify, consortium, application: this.application },
        ...{ nonce: world.random.bytes(16), fresh: empty && this.vouched, settings: world.settings },
      });
    } catch (error) {
      if (!this.scarred || !hasCode(error, 'store-failure')) throw error;
      // The error tells the operator to do this.
      world.note('recovery: damaged folder replaced', this);
      this.wipe();
      this.start(consortium);
      return;
    }
    world.trace?.(`${this.name} starts`);
    if (this.status.phase === 'recovering') this.recoveries++;
    this.reportRuns();
    if (!this.byzantine) world.history.started(this);
    this.tick(this.machine, world.random.fraction() * world.settings.tickMs);
    for (const peer of world.hosts) if (peer !== this && peer.machine) world.announceLink(this, peer, 'connected');
  }

  /** The write in flight has reached the disk whole, or not at all. */
  crash(write: 'lost' | 'landed' = 'lost') {
    if (!this.machine) return;
    if (this.disk.unsynced) this.world.note(`fault: crash with a write ${write}`, this);
    else this.world.trace?.(`${this.name} crashes`);
    if (write === 'landed') this.disk.sync();
    this.disk.unsynced = undefined;
    this.machine = undefined;
    this.callers.clear();
  }

  restart() {
    this.crash();
    this.start();
  }

  wipe() {
    this.crash();
    this.disk = new Disk();
    this.vouched = false;
    this.amnesiac = true;
    this.executed = 0;
  }

  receive(from: Host, parcel: Parcel) {
    if (!this.machine || this.liar?.hear(from, parcel) === 'ignored') return;
    this.world.traceDelivery(from, this, parcel);
    this.step({ kind: 'message', from: from.party.publicKey, bytes: parcel.bytes });
  }

  submit(request: SignedRequest, caller: (answer: Answer) => void) {
    if (!this.machine || this.liar?.intercepts(request, caller)) return;
    this.callers.set(++this.callCount, caller);
    this.step({ kind: 'request', callId: this.callCount, request });
  }

  step(event: Event) {
    const { machine, world } = this;
    if (!machine) return;
    const frozenMs = this.frozenUntil - world.timeline.now;
    if (frozenMs > 0) {
      if (event.kind !== 'tick')
        world.timeline.after(frozenMs + 0.001, () => this.machine === machine && this.step(event));
      return;
    }
    const effects = this.effectsOf(machine, event);
    this.reportRuns();
    for (const effect of effects) this.perform(effect);
  }

  private reportRuns() {
    for (const run of this.application.takeRuns()) if (!this.byzantine) this.world.history.ran(this, run);
  }

  private effectsOf(machine: Machine<unknown>, event: Event) {
    try {
      return machine.step(event, this.clock);
    } catch (error) {
      if (error instanceof BrokenInvariant) violated('invariant', `${this.name} broke this: ${error.message}`);
      throw error;
    }
  }

  private tick(machine: Machine<unknown>, delay: number) {
    this.world.timeline.after(delay, () => {
      if (this.machine !== machine) return;
      if (this.ticks++ % TICKS_PER_PING === 0) this.ping();
      this.step({ kind: 'tick' });
      this.liar?.tick();
      this.tick(machine, this.world.settings.tickMs);
    });
  }

  /** The links report the least of several round trips, in which little jitter is left. */
  private ping() {
    for (const { party, machine, liar } of this.world.hosts) {
      const ms = liar || this.liar ? DAWDLING_MS : 2 + 1.8 * this.world.network.baseMs(this.party, party);
      if (machine) this.step({ kind: 'round-trip', peer: party.publicKey, ms });
    }
  }

  private perform(effect: Effect<unknown>) {
    const { world } = this;
    if (effect.kind === 'write') this.write(effect.changes);
    else if (effect.kind === 'send') this.send(effect.to, effect.bytes);
    else if (effect.kind === 'reply') this.answer(effect.callId, effect.result);
    else if (effect.kind === 'refusal') this.answer(effect.callId, effect.code);
    else if (!this.byzantine) world.history.observe(this, effect);
  }

  private send(key: Buffer, bytes: Buffer) {
    const { world } = this;
    // A broadcast repeats one buffer.
    if (this.lastParcel?.bytes !== bytes) {
      this.lastParcel = new Parcel(bytes);
      if (!this.byzantine) world.votes.watch(this, this.lastParcel);
    }
    for (const to of world.hostsOf(key)) {
      if (this.liar) this.liar.relay(to, this.lastParcel);
      else world.network.send(this, to, this.lastParcel);
    }
  }

  private answer(callId: number, answer: Answer) {
    const caller = this.callers.get(callId) ?? violated('exactly-once', `${this.name} answered one call twice`);
    this.callers.delete(callId);
    caller(answer);
  }

  private write(changes) {
    const { machine, world, disk, duringNextWrite } = this;
    if (disk.unsynced) violated('durability', `${this.name} began a write before the last one was synced`);
    disk.unsynced = changes;
    const syncMs = 0.2 + world.random.fraction() * this.syncMs;
    this.duringNextWrite = undefined;
    if (duringNextWrite) {
      world.timeline.after(syncMs / 2, () => this.machine === machine && !world.healed && duringNextWrite());
    }
    world.timeline.after(syncMs, () => {
      if (this.machine !== machine) return;
      if (this.diskFull) {
        disk.unsynced = undefined;
        this.step({ kind: 'write-failed', cause: 'no space left on device' });
        return;
      }
      disk.sync();
      if (changes.has(KEYS.stable) && !this.byzantine) {
        world.history.stabilized(this);
        checkLogBounds(this, world.settings);
      }
      this.step({ kind: 'written' });
    });
  }
}
