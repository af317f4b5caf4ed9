import type { Identity } from '../../crypto/signature.js';
import { encode } from '../../protocol/codec.js';
import type { Consortium } from '../../protocol/consortium.js';
import type { ConsensusMessageInit } from '../../protocol/generated/messages.js';
import type { Roster, Verifier } from '../../protocol/roster.js';
import type { Application } from './application.js';
import { Distance } from './distance.js';
import type { Journal } from './journal.js';
import { atDistance, type Settings } from './settings.js';

/** The most that one peer can make a replica send it in answers, in one tick. */
const ANSWER_BYTES_PER_TICK = 8 * 1024 * 1024;
/** An answer counts as at least this, so that small ones are limited too. */
const MIN_ANSWER_BYTES = 4096;
/** A correct replica passes on no false signature. A peer that has sent this many is not heard until the next tick. */
const FORGERIES_PER_TICK = 16;
const MAX_SKIPPED_TICKS = 2;

export type Signer = Pick<Identity, 'publicKey' | 'sign'>;

/** What every part of the machine shares: who it is, what time it is, and the way to its peers. */
export class Context {
  /** The wall clock, as of this step. It is for stamps; timers do not run on it. */
  now = 0;
  /** Milliseconds' worth of ticks. */
  elapsed = 0;
  readonly distance = new Distance();
  /** Between the replicas, as of the last tick. */
  roundTripMs = 0;
  /** Its timers follow `roundTripMs`, so they are read when they are needed, and never kept. */
  readonly settings: Settings;
  private tickedAt = Number.POSITIVE_INFINITY;
  private skipped = 0;
  private falseSignatures = 0;
  private readonly forged = new Map<string, number>();
  private readonly answered = new Map<string, number>();

  constructor(
    public consortium: Consortium,
    readonly identity: Signer,
    private readonly verifier: Verifier,
    readonly application: Application<unknown>,
    private readonly floors: Settings,
    readonly journal: Journal,
    /** New at each start. It tells answers to this process from those that were sent before the store was lost. */
    readonly nonce: Buffer,
  ) {
    this.settings = { ...floors };
  }

  readonly verify: Verifier = (key, statement, signature) => {
    const valid = this.verifier(key, statement, signature);
    if (!valid) this.falseSignatures++;
    return valid;
  };

  get roster(): Roster {
    return this.consortium.current;
  }

  /**
   * Counts a tick, unless this replica is the slow one: its disk has held one write for the whole tick, or the tick
   * came late for want of CPU. Lateness slows time by a bounded factor only, since a peer can cause it.
   */
  tick(): boolean {
    const late = this.now - this.tickedAt > 1.5 * this.settings.tickMs;
    this.tickedAt = this.now;
    this.skipped = late && this.skipped < MAX_SKIPPED_TICKS ? this.skipped + 1 : 0;
    if (this.journal.stalledForTick() || this.skipped > 0) return false;
    this.elapsed += this.settings.tickMs;
    const roundTripMs = this.distance.ofGroup(this.roster);
    if (roundTripMs !== this.roundTripMs) Object.assign(this.settings, atDistance(this.floors, roundTripMs));
    this.roundTripMs = roundTripMs;
    this.answered.clear();
    this.forged.clear();
    return true;
  }

  /** Handles a peer's message, unless that peer has already wasted its share of this tick. */
  hear(from: Buffer, handle: () => void): void {
    const peer = from.toString('latin1');
    const forged = this.forged.get(peer) ?? 0;
    if (forged >= FORGERIES_PER_TICK) return;
    const before = this.falseSignatures;
    handle();
    if (this.falseSignatures > before) this.forged.set(peer, forged + 1);
  }

  /** `to` is a key, or an index into the roster. */
  send(to: Buffer | number, message: ConsensusMessageInit): void {
    this.journal.emit({ kind: 'send', to: this.keyOf(to), bytes: this.pack(message) });
  }

  broadcast(message: ConsensusMessageInit): void {
    const bytes = this.pack(message);
    for (const { key } of this.roster.replicas) {
      if (!key.equals(this.identity.publicKey)) this.journal.emit({ kind: 'send', to: key, bytes });
    }
  }

  /** Sends what a peer asked for, and charges it to that peer. */
  answer(to: Buffer | number, message: ConsensusMessageInit): void {
    const bytes = this.pack(message);
    const peer = this.keyOf(to).toString('latin1');
    this.answered.set(peer, (this.answered.get(peer) ?? 0) + Math.max(bytes.length, MIN_ANSWER_BYTES));
    this.journal.emit({ kind: 'send', to: this.keyOf(to), bytes });
  }

  mayAnswer(to: Buffer | number): boolean {
    return (this.answered.get(this.keyOf(to).toString('latin1')) ?? 0) < ANSWER_BYTES_PER_TICK;
  }

  private keyOf(peer: Buffer | number): Buffer {
    const key = typeof peer === 'number' ? this.roster.replicas[peer]?.key : peer;
    if (!key) throw new RangeError(`The roster has no replica ${peer}.`);
    return key;
  }

  private pack(message: ConsensusMessageInit): Buffer {
    return encode('ConsensusMessage', { epoch: this.roster.epoch, ...message });
  }
}
