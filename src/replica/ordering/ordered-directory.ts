import { randomBytes } from 'node:crypto';
import type { Identity } from '../../crypto/signature.js';
import { decode, encode } from '../../protocol/codec.js';
import type { OperationInit, Result } from '../../protocol/generated/messages.js';
import { errorOfRefusal } from '../../protocol/refusals.js';
import { NONCE_BYTES, signRequest } from '../../protocol/request.js';
import { timerMs } from '../../protocol/timers.js';
import { hasCode, UnalikeError } from '../../runtime/errors.js';
import { Condition, withDeadline } from '../../runtime/waiting.js';
import type { Notice } from '../directory/operation-context.js';
import type { ReplicaLinks } from '../links/replica-links.js';
import type { LocalDirectory } from './local-directory.js';
import type { Ordering } from './ordering.js';

/** The directory of a running replica, which orders its own operations as a client of the cluster. */
export class OrderedDirectory implements LocalDirectory {
  private readonly changes = new Condition();
  private isWakeDue = false;

  constructor(
    private readonly identity: Identity,
    private readonly ordering: Ordering<Notice>,
    private readonly peers: ReplicaLinks,
    private readonly stopping: AbortSignal,
  ) {}

  get consortium() {
    return this.ordering.consortium;
  }

  get state() {
    return this.ordering.state;
  }

  get roundTripMs() {
    return this.ordering.roundTripMs;
  }

  /** Wakes those who wait on the state: once for a batch, however many of its operations changed something. */
  changed(): void {
    if (this.isWakeDue) return;
    this.isWakeDue = true;
    queueMicrotask(() => {
      this.isWakeDue = false;
      this.changes.notify();
    });
  }

  async order(operation: OperationInit, parent?: AbortSignal): Promise<Result> {
    const request = signRequest(this.consortium.id, this.identity, {
      nonce: randomBytes(NONCE_BYTES),
      issuedAt: Date.now(),
      operation: encode('Operation', operation),
    });
    const timeoutMs = timerMs('order', this.roundTripMs);
    // Every replica must hold the request to time the primary on it. Only our own execution is believed.
    for (const link of this.peers.links()) link.call('submit', request, { timeoutMs }).catch(() => {});
    const bytes = await withDeadline(timeoutMs, [parent, this.stopping], (signal) =>
      this.ordering.submit(request, signal),
    );
    const result = decode('Result', bytes);
    if (!result) throw new UnalikeError('unavailable', 'The result is malformed.');
    if (result.failure) throw errorOfRefusal(result.failure);
    return result;
  }

  async until<T>(read: () => T | undefined, what: string): Promise<T> {
    const lagMs = timerMs('lag', this.roundTripMs);
    try {
      return read() ?? (await withDeadline(lagMs, [this.stopping], (signal) => this.changes.until(read, signal)));
    } catch (error) {
      throw hasCode(error, 'unavailable')
        ? new UnalikeError('unavailable', `This replica has not seen ${what}.`)
        : error;
    }
  }
}
