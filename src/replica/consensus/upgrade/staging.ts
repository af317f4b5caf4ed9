import { hex } from '../../../crypto/bytes.js';
import type { Closing, Decision, FetchBatch, StateNodes } from '../../../protocol/generated/messages.js';
import { batchDigest } from '../batch.js';
import type { Context } from '../context.js';
import type { Store } from '../events.js';
import type { Execution } from '../execution.js';
import { storedBatch } from '../log.js';
import { KEYS } from '../records.js';
import { NodeStore } from '../state/node-store.js';
import { StateTransfer } from '../state-transfer.js';

const DELETED = Buffer.alloc(0);

/**
 * Fetches what closings need, beside this replica's own state. An ordinary transfer overwrites that state, and this
 * release cannot execute its way to an earlier release's checkpoint. So if replicas gave up their states for one that a
 * liar names and then withholds, nobody would have any.
 */
export class Staging {
  /** By the prefix of their keys. */
  private transfers = new Map<string, StateTransfer>();
  /** Batches that are missing, by their key in the store. */
  private wanted = new Map<string, FetchBatch>();
  private readonly batches: Store;
  private turn = 0;

  constructor(
    private readonly context: Context,
    private readonly execution: Execution,
  ) {
    const { journal } = context;
    this.batches = { get: (key) => journal.get(KEYS.scratch + key) ?? journal.get(key) };
  }

  /** A staged tree consists of the nodes in which it differs from this replica's own, so its keys name both. */
  prefixFor(root: Buffer): string {
    return `${KEYS.scratch}${hex(this.execution.stable.root).slice(0, 16)}/${hex(root)}/`;
  }

  treeAt(prefix: string): NodeStore {
    const { journal } = this.context;
    return new NodeStore({
      get(key) {
        const staged = journal.get(prefix + key);
        return staged?.length === 0 ? undefined : (staged ?? journal.get(key));
      },
      set: (key, value) => journal.set(prefix + key, value ?? DELETED),
    });
  }

  batch({ sequence, digest }: FetchBatch): Buffer | undefined {
    return storedBatch(this.batches, sequence, digest);
  }

  /** Has these closings' states fetched, and no others. Returns those closings whose state is here. */
  fetchStates(closings: readonly Closing[]): Closing[] {
    const before = this.transfers;
    this.transfers = new Map();
    return closings.filter(({ base }) => base && this.transferOf(base.root, before).done);
  }

  /** Asks the next peer for the batches that these closings lack. Returns those closings that lack none. */
  fetchBatches(closings: readonly Closing[]): Closing[] {
    const { roster, identity } = this.context;
    this.wanted = new Map();
    const complete = closings.filter(({ base, batches }) => {
      const places = batches.map((digest, at) => ({ sequence: (base?.sequence ?? 0) + at + 1, digest }));
      const missing = places.filter((place) => !this.batch(place));
      for (const place of missing) this.wanted.set(KEYS.batch(place.sequence, place.digest), place);
      return missing.length === 0;
    });
    const peers = roster.replicas.filter(({ key }) => !key.equals(identity.publicKey));
    const source = peers[this.turn++ % peers.length];
    for (const fetchBatch of this.wanted.values()) if (source) this.context.send(source.key, { fetchBatch });
    return complete;
  }

  tick(): void {
    for (const transfer of this.transfers.values()) if (!transfer.done) transfer.tick();
  }

  receiveNodes(from: Buffer, nodes: StateNodes): void {
    for (const transfer of this.transfers.values()) transfer.receive(from, nodes);
  }

  receiveBatch({ sequence, batch }: Decision): void {
    const key = KEYS.batch(sequence, batchDigest(batch));
    if (this.wanted.delete(key)) this.context.journal.set(KEYS.scratch + key, Buffer.from(batch));
  }

  serveBatch(to: number, place: FetchBatch): void {
    const batch = place.digest.length === 32 ? this.batch(place) : undefined;
    if (batch) this.context.answer(to, { decision: { sequence: place.sequence, batch } });
  }

  private transferOf(root: Buffer, before: ReadonlyMap<string, StateTransfer>): StateTransfer {
    const prefix = this.prefixFor(root);
    const known = this.transfers.get(prefix) ?? before.get(prefix);
    const transfer = known ?? new StateTransfer(this.context, this.treeAt(prefix), root);
    this.transfers.set(prefix, transfer);
    return transfer;
  }
}
