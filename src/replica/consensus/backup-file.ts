/** A backup is a run of `BackupRecord`s, each behind its length. It is signed throughout, so it needs no trust. */
import { decode, encode } from '../../protocol/codec.js';
import { type Consortium, extendConsortium, foundConsortium } from '../../protocol/consortium.js';
import type {
  BackupHeader,
  BackupRecord,
  BackupRecordInit,
  CheckpointCertificate,
  Decision,
  Handover,
} from '../../protocol/generated/messages.js';
import type { Roster, Verifier } from '../../protocol/roster.js';
import { UnalikeError } from '../../runtime/errors.js';
import { batchDigest } from './batch.js';
import type { Changes, Store } from './events.js';
import { Journal } from './journal.js';
import { storedDecision } from './log.js';
import { KEYS, packRecord, STORE_FORMAT } from './records.js';
import { openStore } from './start-up.js';
import { childrenOf, EMPTY_ROOT, type NodeRef, nodeHash } from './state/node.js';
import { NodeStore } from './state/node-store.js';
import { verifyCertificate, verifyCheckpoint } from './statements.js';

/** Releases 1 and 2 wrote format 1, with the same records. */
const BACKUP_FORMAT = 3;
const LENGTH_BYTES = 4;
const MAX_RECORD_BYTES = 2 * 1024 * 1024;

function framed(record: BackupRecordInit): Buffer {
  const body = encode('BackupRecord', record);
  const bytes = Buffer.allocUnsafe(LENGTH_BYTES + body.length);
  bytes.set(body, bytes.writeUInt32BE(body.length));
  return bytes;
}

function topOf(root: Buffer): NodeRef[] {
  return root.equals(EMPTY_ROOT) ? [] : [{ path: '', hash: root }];
}

/** `store` must not change meanwhile. The backup holds no vote of this replica's, so it serves any replica. */
export function* backupRecords(store: Store, configured: Consortium, verify: Verifier): Generator<Buffer> {
  const scratch = new Journal(store);
  const { consortium, stable } = openStore(scratch, configured, verify);
  const nodes = new NodeStore(scratch);
  yield framed({ header: { format: BACKUP_FORMAT, consortium: consortium.id } });
  for (const handover of consortium.handovers) yield framed({ handover });
  yield framed({ checkpoint: stable });
  const stack = topOf(stable.root);
  for (let next = stack.pop(); next; next = stack.pop()) {
    const node = nodes.stored(next.path, next.hash);
    if (!node)
      throw new UnalikeError('unavailable', "This replica's state is not whole yet. Try again, or try another.");
    yield framed({ node });
    stack.push(...childrenOf(next.path, node).reverse());
  }
  for (let sequence = stable.sequence + 1; ; sequence++) {
    const decision = storedDecision(store, sequence);
    if (!decision) break;
    yield framed({ decision });
  }
  yield framed({ end: true });
}

function invalid(cause: string): UnalikeError {
  return new UnalikeError('invalid-config', `The backup cannot be restored: ${cause}.`);
}

/** Turns a backup into a store. That holds no view state, by which a replica knows that it was restored. */
export class Restoration {
  private consortium: Consortium;
  private stage: 'header' | 'handovers' | 'state' | 'ended' = 'header';
  private sequence = 0;
  private expected: NodeRef[] = [];
  private unread: Buffer = Buffer.alloc(0);
  /** Written last, so that a restoration that stops half way leaves a store that counts as empty. */
  private readonly records = new Map<string, Buffer>();

  constructor(
    private readonly configured: Consortium,
    private readonly verify: Verifier,
  ) {
    this.consortium = foundConsortium(configured.rosters[0] as Roster);
  }

  /** Takes the next bytes, cut anywhere, and returns what to write. */
  read(piece: Uint8Array): Changes {
    const nodes = new Map<string, Buffer>();
    this.unread = Buffer.concat([this.unread, piece]);
    while (this.unread.length >= LENGTH_BYTES) {
      const end = LENGTH_BYTES + this.unread.readUInt32BE(0);
      if (end > MAX_RECORD_BYTES) throw invalid('it is damaged, or is no backup');
      if (end > this.unread.length) break;
      this.take(decode('BackupRecord', this.unread.subarray(LENGTH_BYTES, end)), nodes);
      this.unread = this.unread.subarray(end);
    }
    return nodes;
  }

  finish(): { changes: Changes; epoch: number; sequence: number } {
    if (this.stage !== 'ended' || this.unread.length > 0) throw invalid('it is cut short');
    return { changes: this.records, epoch: this.consortium.current.epoch, sequence: this.sequence };
  }

  private take(record: BackupRecord | undefined, nodes: Map<string, Buffer>): void {
    const whole = this.stage === 'state' && this.expected.length === 0;
    if (record?.header && this.stage === 'header') this.takeHeader(record.header);
    else if (record?.handover && this.stage === 'handovers') this.takeHandover(record.handover);
    else if (record?.checkpoint && this.stage === 'handovers') this.takeCheckpoint(record.checkpoint);
    else if (record?.node) nodes.set(KEYS.node(this.placeOf(record.node)), record.node);
    else if (record?.decision && whole) this.takeDecision(record.decision);
    else if (record?.end && whole) this.stage = 'ended';
    else throw invalid('it is damaged, or is no backup');
  }

  private takeHeader({ format, consortium }: BackupHeader): void {
    if (format > BACKUP_FORMAT) {
      throw invalid(`it has format ${format} and this release reads ${BACKUP_FORMAT}; upgrade Unalike`);
    }
    if (!consortium.equals(this.configured.id)) throw invalid('it belongs to another consortium');
    this.records.set(KEYS.header, packRecord('StoreHeader', { format: STORE_FORMAT, consortium }));
    this.stage = 'handovers';
  }

  private takeHandover(handover: Handover): void {
    this.consortium = extendConsortium(this.consortium, handover, this.verify);
    this.records.set(KEYS.handover(this.consortium.current.epoch), packRecord('Handover', handover));
  }

  private takeCheckpoint(checkpoint: CheckpointCertificate): void {
    if (!verifyCheckpoint(this.consortium, checkpoint, this.verify)) throw invalid('no quorum signed its checkpoint');
    this.records.set(KEYS.stable, packRecord('CheckpointCertificate', checkpoint));
    this.sequence = checkpoint.sequence;
    this.expected = topOf(checkpoint.root);
    this.stage = 'state';
  }

  private placeOf(node: Buffer): string {
    const next = this.expected.pop();
    if (!next?.hash.equals(nodeHash(node))) throw invalid('its state is not the one that a quorum signed');
    this.expected.push(...childrenOf(next.path, node).reverse());
    return next.path;
  }

  private takeDecision({ certificate: decided, batch }: Decision): void {
    const fits = decided?.commit && decided.sequence === ++this.sequence && decided.digest.equals(batchDigest(batch));
    if (!fits || !verifyCertificate(this.consortium.current, decided, this.verify)) {
      throw invalid('no quorum signed one of its batches');
    }
    this.records.set(KEYS.logEntry(this.sequence), packRecord('SlotRecord', { decided, batches: [decided.digest] }));
    this.records.set(KEYS.batch(this.sequence, decided.digest), batch);
  }
}
