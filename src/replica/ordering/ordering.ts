import { randomBytes } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Registry } from 'prom-client';
import { verifySignature } from '../../crypto/signature.js';
import type { Database } from '../../files/database.js';
import type { Consortium } from '../../protocol/consortium.js';
import type { SignedRequest } from '../../protocol/generated/messages.js';
import { UnalikeError } from '../../runtime/errors.js';
import { backupRecords } from '../consensus/backup-file.js';
import type { Changes, Effect, Event, Incident, Status } from '../consensus/events.js';
import { BrokenInvariant } from '../consensus/invariant.js';
import { Machine, type MachineOptions, type SampledState } from '../consensus/machine.js';
import { KEYS } from '../consensus/records.js';
import { DEFAULT_SETTINGS } from '../consensus/settings.js';
import { levelStore } from './level-store.js';
import { type OrderingMetrics, orderingMetrics } from './ordering-metrics.js';

/** No callback runs before `open` has returned. */
export interface OrderingOptions<Notice>
  extends Pick<MachineOptions<Notice>, 'identity' | 'consortium' | 'application' | 'fresh' | 'hasRun' | 'settings'> {
  /** Ordering uses the keys that start with "o". The caller closes it, after `close`. */
  readonly db: Database;
  readonly log: Logger;
  readonly metrics: Registry;
  send(to: Buffer, bytes: Buffer): void;
  onNotice(notice: Notice): void;
  onConsortium(consortium: Consortium): void;
  onStateReplaced(): void;
  onConflict(first: Buffer, second: Buffer): void;
}

const BACKUP_PIECE_BYTES = 512 * 1024;
const DISK_TRIAL_MS = 250;
/** A smaller write could fit in the file's last block, on a disk that is full. */
const DISK_TRIAL_BYTES = 4096;

const LOG_LEVELS: Record<Incident, 'info' | 'warn' | 'error'> = {
  suspicion: 'warn',
  'view-change': 'warn',
  'new-view': 'info',
  'proposal-refused': 'warn',
  'state-transfer': 'info',
  damage: 'error',
  divergence: 'error',
  recovered: 'info',
  restart: 'warn',
  upgrade: 'warn',
  'not-admitted': 'warn',
  'application-error': 'error',
  halted: 'error',
};

/** Runs the consensus machine against Level, a timer and the clock. It makes no decision of its own. */
export class Ordering<Notice = unknown> {
  readonly state: SampledState;
  private readonly metrics: OrderingMetrics;
  private readonly timer: NodeJS.Timeout;
  private readonly callers = new Map<number, (outcome: Buffer | UnalikeError) => void>();
  /** The effects of each step that is being carried out, in order. */
  private readonly effects: Effect<Notice>[][] = [];
  private callCount = 0;
  private writing: Promise<void> | undefined;
  private diskTrial = { at: Number.NEGATIVE_INFINITY, done: Promise.resolve() };
  private closed = false;

  static open<Notice>(options: OrderingOptions<Notice>): Ordering<Notice> {
    const store = levelStore(options.db);
    return new Ordering(options, new Machine({ ...options, store, verify: verifySignature, nonce: randomBytes(16) }));
  }

  private constructor(
    private readonly options: OrderingOptions<Notice>,
    private readonly machine: Machine<Notice>,
  ) {
    this.state = machine.state;
    this.metrics = orderingMetrics(options.metrics, machine);
    this.timer = setInterval(() => this.tick(), options.settings?.tickMs ?? DEFAULT_SETTINGS.tickMs);
  }

  get consortium(): Consortium {
    return this.machine.consortium;
  }

  /** Agreed time. */
  get time(): number {
    return this.machine.time;
  }

  /** Between the replicas. */
  get roundTripMs(): number {
    return this.machine.roundTripMs;
  }

  status(): Status {
    return this.machine.status(Date.now());
  }

  /** An idle replica writes nothing, so only a write shows whether its disk would take a vote. A failure halts it. */
  async tryDisk(): Promise<void> {
    if (performance.now() - this.diskTrial.at >= DISK_TRIAL_MS) {
      const putAndDelete = [Buffer.alloc(DISK_TRIAL_BYTES), undefined].map((value) => [KEYS.diskTrial, value] as const);
      const done = this.options.db.write(putAndDelete).catch(() => this.tick());
      this.diskTrial = { at: performance.now(), done };
    }
    await this.diskTrial.done;
  }

  /** The request's result, once it is executed and durable. Giving up does not withdraw the request. */
  submit(request: SignedRequest, signal?: AbortSignal): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      if (this.closed || signal?.aborted) return reject(notOrdered());
      const callId = this.callCount++;
      const abort = () => this.settle(callId, notOrdered());
      signal?.addEventListener('abort', abort);
      this.callers.set(callId, (outcome) => {
        signal?.removeEventListener('abort', abort);
        if (outcome instanceof UnalikeError) reject(outcome);
        else resolve(outcome);
      });
      this.step({ kind: 'request', callId, request });
    });
  }

  /** `from` is the key that the link authenticated. */
  receive(from: Buffer, bytes: Uint8Array): void {
    this.step({ kind: 'message', from, bytes });
  }

  peerConnected(peer: Buffer): void {
    this.step({ kind: 'connected', peer });
  }

  peerMeasured(peer: Buffer, ms: number): void {
    this.step({ kind: 'round-trip', peer, ms });
  }

  /** A hint that lets a dead primary be replaced sooner. */
  peerDisconnected(peer: Buffer): void {
    this.step({ kind: 'disconnected', peer });
  }

  /** The stable checkpoint and the decisions after it, as of the first piece. Finish or return it, to free the disk. */
  async *backup(): AsyncGenerator<Buffer> {
    const snapshot = this.options.db.reader.snapshot();
    try {
      let piece: Buffer[] = [];
      let bytes = 0;
      for (const record of backupRecords(levelStore(this.options.db, snapshot), this.consortium, verifySignature)) {
        if (bytes >= BACKUP_PIECE_BYTES) {
          yield Buffer.concat(piece);
          [piece, bytes] = [[], 0];
          await setImmediate();
        }
        piece.push(record);
        bytes += record.length;
      }
      yield Buffer.concat(piece);
    } finally {
      await snapshot.close();
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    clearInterval(this.timer);
    for (const callId of this.callers.keys()) this.settle(callId, notOrdered());
    await this.writing;
  }

  /** The database has other writers, and once one of them has failed it takes no more. */
  private tick(): void {
    const { failure } = this.options.db;
    this.step(failure ? { kind: 'write-failed', cause: failure.message } : { kind: 'tick' });
  }

  private step(event: Event): void {
    if (this.closed) return;
    this.effects.push(this.effectsOf(event));
    // A callback that steps the machine only adds to the queue, which the outer call is already working through.
    if (this.effects.length > 1) return;
    for (const effects of this.effects) {
      for (const effect of effects) {
        try {
          this.perform(effect);
        } catch (error) {
          this.options.log.error({ err: error, effect: effect.kind }, 'A consumer of the ordered log failed.');
        }
      }
    }
    this.effects.length = 0;
  }

  private effectsOf(event: Event): Effect<Notice>[] {
    try {
      return this.machine.step(event, Date.now());
    } catch (error) {
      if (!(error instanceof BrokenInvariant)) throw error;
      return this.machine.step({ kind: 'invariant-broken', cause: error.message }, Date.now());
    }
  }

  private perform(effect: Effect<Notice>): void {
    const { options, metrics } = this;
    switch (effect.kind) {
      case 'write':
        this.writing = this.write(effect.changes);
        break;
      case 'send':
        options.send(effect.to, effect.bytes);
        break;
      case 'reply':
        this.settle(effect.callId, effect.result);
        break;
      case 'refusal':
        metrics.refusals.inc({ code: effect.code });
        this.settle(effect.callId, new UnalikeError(effect.code, effect.message));
        break;
      case 'executed':
        metrics.requests.inc(effect.requests);
        break;
      case 'notice':
        options.onNotice(effect.notice);
        break;
      case 'consortium':
        options.onConsortium(effect.consortium);
        break;
      case 'state-replaced':
        options.onStateReplaced();
        break;
      case 'scratch-unused':
        options.db
          .clear(KEYS.scratch)
          .catch((err: unknown) => options.log.warn({ err }, "The upgrade's keys were not cleared."));
        break;
      case 'conflict':
        options.onConflict(effect.first, effect.second);
        break;
      case 'incident':
        metrics.incidents.inc({ kind: effect.incident });
        options.log[LOG_LEVELS[effect.incident]]({ incident: effect.incident }, effect.detail);
    }
  }

  private async write(changes: Changes): Promise<void> {
    const stopTimer = this.metrics.syncSeconds.startTimer();
    const outcome = await this.options.db.write(changes).then(
      (): Event => ({ kind: 'written' }),
      (error: Error): Event => ({ kind: 'write-failed', cause: error.message }),
    );
    stopTimer();
    this.step(outcome);
  }

  private settle(callId: number, outcome: Buffer | UnalikeError): void {
    this.callers.get(callId)?.(outcome);
    this.callers.delete(callId);
  }
}

function notOrdered(): UnalikeError {
  return new UnalikeError('unavailable', 'The request was not ordered in time. A quorum of replicas may be down.');
}
