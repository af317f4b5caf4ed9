import { randomInt } from 'node:crypto';
import type { EventEmitter } from 'node:events';
import { hex } from '../crypto/bytes.js';
import { decode, encode } from '../protocol/codec.js';
import type {
  Call,
  CallInit,
  Envelope,
  EnvelopeInit,
  Note,
  NoteInit,
  Reply,
  ReplyInit,
} from '../protocol/generated/messages.js';
import { errorFromPeer, UnalikeError } from '../runtime/errors.js';
import { abortError } from '../runtime/waiting.js';
import { PeerAllowance } from './peer-allowance.js';

export const MAX_FRAME_BYTES = 4 * 1024 * 1024;
export const MAX_SITE_FRAME_BYTES = 512 * 1024;
/** From a replica to a site: a page of handovers with the largest roster. */
export const MAX_FRAME_TO_SITE_BYTES = 1024 * 1024;
export const MAX_FRAME_ENVELOPES = 1024;
export const MAX_OPEN_CALLS = 2048;
const FRAME_TARGET_BYTES = 256 * 1024;
/** These two are for all the links of one key together. */
export const MAX_UNSENT_BYTES = 32 * 1024 * 1024;
export const MAX_HELD_BYTES = 32 * 1024 * 1024;
/** What a queued envelope costs beside its bytes. */
const ENVELOPE_OVERHEAD = 160;
const MISSED_HEARTBEATS = 6;
/** A large frame gets a further beat for each so many bytes. At 300 ms and 1% loss, TCP carries about twice that a second. */
const BYTES_PER_BEAT = 32 * 1024;
/** The round trip is the least of so many, since a queue or a busy process is not distance. */
const PING_SAMPLES = 5;

export type CallKind = NonNullable<Call['kind']>;
export type NoteKind = NonNullable<Note['kind']>;
export type CallOf<Kind extends CallKind> = NonNullable<Call[Kind]>;
export type CallInitOf<Kind extends CallKind> = NonNullable<CallInit[Kind]>;
export type ReplyOf<Kind extends CallKind> = NonNullable<Reply[Kind]>;
export type ReplyInitOf<Kind extends CallKind> = NonNullable<ReplyInit[Kind]>;

export type CallHandlers = {
  readonly [Kind in CallKind]?: (call: CallOf<Kind>, link: Link) => ReplyInitOf<Kind> | Promise<ReplyInitOf<Kind>>;
};

export interface LinkHandlers {
  readonly calls?: CallHandlers;
  readonly notes?: { readonly [Kind in NoteKind]?: (note: NonNullable<Note[Kind]>, link: Link) => void };
  /** A handler threw something other than an `UnalikeError`, which is a bug on this side. */
  readonly onBug?: (error: unknown) => void;
}

export interface LinkOptions extends LinkHandlers {
  readonly maxFrameBytes?: number;
  readonly heartbeatMs?: number;
  /** The peer's key cost it nothing, so it shares its limits with all other such peers. */
  readonly anonymous?: boolean;
  readonly onMeasured?: (link: Link, roundTripMs: number) => void;
}

type FrameStream = Pick<EventEmitter, 'on'> & {
  write(frame: Buffer, written: () => void): unknown;
  pause(): unknown;
  resume(): unknown;
};

export interface CallOptions {
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

/** One gRPC method carries raw frames, so that their size is checked before they are decoded. */
export const OPEN_METHOD = {
  path: '/unalike.v1.LinkService/Open',
  requestStream: true,
  responseStream: true,
  requestSerialize: (frame: Buffer) => frame,
  requestDeserialize: (frame: Buffer) => frame,
  responseSerialize: (frame: Buffer) => frame,
  responseDeserialize: (frame: Buffer) => frame,
} as const;

/** Calls and notes in both directions over one stream to a peer whose key TLS has proved. */
export class Link {
  readonly closed: Promise<void>;
  private markClosed = () => {};
  private open = true;
  private readonly waiting = new Map<number, (outcome: Reply | UnalikeError) => void>();
  private nextId = 1;
  private openCalls = 0;
  private unsent: Buffer[] = [];
  private unsentBytes = 0;
  private writing = false;
  private quietBeats = 0;
  private bytesRead = 0;
  private stalledBeats = 0;
  /** Its id is random, so that the peer cannot answer it before it has come. */
  private openPing: { readonly id: number; readonly sentAt: number } | undefined;
  private samples: number[] = [];
  private readonly allowance: PeerAllowance;
  private readonly heartbeat: NodeJS.Timeout;

  constructor(
    readonly peerKey: Buffer,
    private readonly stream: FrameStream,
    private readonly hangUp: () => void,
    readonly options: LinkOptions,
    private readonly socket?: { readonly bytesRead: number },
  ) {
    this.closed = new Promise((resolve) => {
      this.markClosed = resolve;
    });
    this.allowance = PeerAllowance.join(options.anonymous ? '' : hex(peerKey));
    stream.on('data', (frame: Buffer) => this.receive(frame));
    for (const event of ['error', 'end', 'close']) stream.on(event, () => this.close());
    // Silence is counted in beats and not in time, so that a pause of this process is not blamed on the peer.
    this.heartbeat = setInterval(() => {
      // A peer whose large frame is still arriving is not silent.
      const bytesRead = this.socket?.bytesRead ?? 0;
      if (bytesRead - this.bytesRead >= BYTES_PER_BEAT) [this.bytesRead, this.quietBeats] = [bytesRead, 0];
      if (Math.max(++this.quietBeats, ++this.stalledBeats) > MISSED_HEARTBEATS) this.close();
      else this.ping();
    }, options.heartbeatMs ?? 2000);
  }

  get isOpen(): boolean {
    return this.open;
  }

  /** Undefined until the first pong. The peer can make it longer than it is, but not shorter. */
  get roundTripMs(): number | undefined {
    return this.samples.length > 0 ? Math.min(...this.samples) : undefined;
  }

  /** A ping that is still open is sent again, and the first pong to it counts. */
  ping(): void {
    this.openPing ??= { id: randomInt(2 ** 32), sentAt: performance.now() };
    this.send({ id: this.openPing.id, ping: true });
  }

  call<Kind extends CallKind>(kind: Kind, call: CallInitOf<Kind>, options: CallOptions): Promise<ReplyOf<Kind>> {
    const { timeoutMs, signal } = options;
    if (signal?.aborted) return Promise.reject(abortError(signal));
    if (!this.open) return Promise.reject(linkLost());
    return new Promise((resolve, reject) => {
      const id = this.nextId;
      this.nextId = (id % 0xffff_ffff) + 1;
      const settle = (outcome: Reply | UnalikeError) => {
        this.waiting.delete(id);
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
        if (outcome instanceof UnalikeError) return reject(outcome);
        const reply = outcome[kind];
        if (reply) resolve(reply);
        else reject(new UnalikeError('unavailable', 'The peer replied with the wrong kind of message.'));
      };
      const abort = () => signal && settle(abortError(signal));
      const late = () => settle(new UnalikeError('unavailable', 'The peer did not reply in time.'));
      const timer = timeoutMs === undefined ? undefined : setTimeout(late, timeoutMs);
      signal?.addEventListener('abort', abort);
      this.waiting.set(id, settle);
      this.send({ id, call: { [kind]: call } });
    });
  }

  tell<Kind extends NoteKind>(kind: Kind, note: NonNullable<NoteInit[Kind]>): void {
    this.send({ note: { [kind]: note } });
  }

  close(): void {
    if (!this.open) return;
    this.open = false;
    this.unsent = [];
    this.charge(-this.unsentBytes);
    this.allowance.leave();
    clearInterval(this.heartbeat);
    this.hangUp();
    for (const settle of [...this.waiting.values()]) settle(linkLost());
    this.markClosed();
  }

  private send(envelope: EnvelopeInit): void {
    if (!this.open) return;
    // Concatenated frames are one frame, and OpenRequest and OpenResponse have the same bytes.
    const frame = encode('OpenRequest', { envelopes: [envelope] });
    this.unsent.push(frame);
    this.charge(frame.length + ENVELOPE_OVERHEAD);
    // Of a key's links, only those that are behind are given up.
    if (this.allowance.unsentBytes > MAX_UNSENT_BYTES && this.unsentBytes > FRAME_TARGET_BYTES) this.close();
    else if (!this.writing) {
      this.writing = true;
      setImmediate(() => this.flush());
    }
  }

  private charge(bytes: number): void {
    this.unsentBytes += bytes;
    this.allowance.unsentBytes += bytes;
  }

  private flush(): void {
    this.stalledBeats = 0;
    let count = 0;
    let bytes = 0;
    for (const frame of this.unsent) {
      if (count > 0 && (count === MAX_FRAME_ENVELOPES || bytes + frame.length > FRAME_TARGET_BYTES)) break;
      count++;
      bytes += frame.length;
    }
    this.writing = count > 0;
    if (!this.writing) return;
    this.charge(-bytes - count * ENVELOPE_OVERHEAD);
    this.stalledBeats = -Math.floor(bytes / BYTES_PER_BEAT);
    this.stream.write(Buffer.concat(this.unsent.splice(0, count), bytes), () => this.flush());
  }

  private receive(frame: Buffer): void {
    this.quietBeats = 0;
    if (this.allowance.hasTime) this.allowance.spend(() => this.read(frame));
    else {
      this.stream.pause();
      this.allowance.defer(() => {
        this.read(frame);
        this.stream.resume();
      });
    }
  }

  private read(frame: Buffer): void {
    const fits = frame.length <= (this.options.maxFrameBytes ?? MAX_FRAME_BYTES);
    const envelopes = this.open && fits ? decode('OpenRequest', frame)?.envelopes : undefined;
    if (!envelopes || envelopes.length > MAX_FRAME_ENVELOPES) {
      this.close();
      return;
    }
    const calls: Promise<void>[] = [];
    for (const envelope of envelopes) {
      if (envelope.call) calls.push(this.answer(envelope.id, envelope.call));
      else this.dispatch(envelope);
    }
    if (calls.length === 0) return;
    this.allowance.heldBytes += frame.length;
    void Promise.all(calls).then(() => {
      this.allowance.heldBytes -= frame.length;
    });
  }

  private dispatch({ id, reply, failure, note, ping, pong }: Envelope): void {
    if (reply) this.waiting.get(id)?.(reply);
    else if (failure) this.waiting.get(id)?.(errorFromPeer(failure));
    else if (ping) this.send({ id, pong: true });
    else if (pong) this.measure(id);
    else if (note?.kind) {
      // The handler and the payload are picked by one key, which the compiler cannot follow.
      const handler = this.options.notes?.[note.kind] as ((note: unknown, link: Link) => void) | undefined;
      try {
        handler?.(note[note.kind], this);
      } catch (error) {
        this.noteFailure(error);
      }
    }
  }

  private measure(id: number): void {
    if (id !== this.openPing?.id) return;
    this.samples = [...this.samples.slice(1 - PING_SAMPLES), performance.now() - this.openPing.sentAt];
    this.openPing = undefined;
    this.options.onMeasured?.(this, Math.min(...this.samples));
  }

  private noteFailure(error: unknown): void {
    if (!(error instanceof UnalikeError)) this.options.onBug?.(error);
    // Anonymous peers share an allowance, so one of them could otherwise have all the others kept waiting.
    else if (error.code === 'unauthorized' && !this.options.anonymous) this.allowance.refused();
  }

  private async answer(id: number, call: Call): Promise<void> {
    this.openCalls++;
    try {
      if (this.openCalls > MAX_OPEN_CALLS || this.allowance.heldBytes > MAX_HELD_BYTES) {
        throw new UnalikeError('rate-limited', 'Too many calls are open on this link. Slow down.');
      }
      const { kind } = call;
      const handler = (kind && this.options.calls?.[kind]) as ((call: unknown, link: Link) => unknown) | undefined;
      if (!kind || !handler) throw new UnalikeError('unauthorized', 'The peer does not take this call from you.');
      this.send({ id, reply: { [kind]: await handler(call[kind], this) } });
    } catch (error) {
      this.noteFailure(error);
      const { code, message } =
        error instanceof UnalikeError ? error : { code: 'unavailable', message: 'The peer failed; its log says why.' };
      this.send({ id, failure: { code, message } });
    } finally {
      this.openCalls--;
    }
  }
}

function linkLost(): UnalikeError {
  return new UnalikeError('unavailable', 'The link to the peer was lost.');
}
