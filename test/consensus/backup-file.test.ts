import { expect, test } from 'vitest';
import { decode, encode } from '../../src/protocol/codec.js';
import { backupRecords, Restoration } from '../../src/replica/consensus/backup-file.js';
import { KEYS } from '../../src/replica/consensus/records.js';
import { verify } from '../simulator/world/parties.js';
import { LoneReplica } from './lone-replica.js';
import { A, B, CONSORTIUM, certificate, checkpoint, decision, handover, nextRoster, ROOT } from './signed-messages.js';

const backupOf = (replica) => [...backupRecords(replica.disk, CONSORTIUM, verify)];

function framed(record) {
  const body = Buffer.isBuffer(record) ? record : encode('BackupRecord', record);
  const length = Buffer.alloc(4);
  length.writeUInt32BE(body.length);
  return Buffer.concat([length, body]);
}

function restore(...pieces) {
  const restoration = new Restoration(CONSORTIUM, verify);
  for (const piece of pieces) restoration.read(piece);
  return restoration.finish();
}

function source() {
  const replica = new LoneReplica();
  replica.stabilize(4);
  replica.decide();
  return replica;
}

const [header, stable, node, decided, end] = backupOf(source()).map((bytes) =>
  decode('BackupRecord', bytes.subarray(4)),
);
const ending = { handover: handover({ sequence: 4, root: ROOT, roster: nextRoster() }) };
const withDecision = (change) => [header, stable, node, { decision: { ...decision(A, 5), ...change } }, end];

test('a backup is restored whether it comes whole or a byte at a time', () => {
  const bytes = Buffer.concat(backupOf(source()));
  expect(restore(bytes)).toMatchObject({ epoch: 0, sequence: 5 });
  expect(restore(...[...bytes].map((byte) => Buffer.of(byte)))).toEqual(restore(bytes));
});

test('a backup of an empty state, and one from a later epoch, are restored', () => {
  const replica = new LoneReplica();
  expect(restore(...backupOf(replica))).toMatchObject({ epoch: 0, sequence: 0 });
  replica.hear('r0', { handovers: { firstEpoch: 1, handovers: [handover(replica.endEpoch())] } });
  expect(restore(...backupOf(replica))).toMatchObject({ epoch: 1, sequence: 1 });
});

test('no backup is made of a state that is not whole', () => {
  const replica = source();
  replica.disk.delete(KEYS.node(''));
  expect(() => backupOf(replica)).toThrow('not whole yet');
});

test.each([
  ['no header', [stable, node, end], 'is no backup'],
  ['a handover before its header', [ending, header], 'is no backup'],
  ['two headers', [header, header, stable, node, end], 'is no backup'],
  ['a newer format', [{ header: { ...header.header, format: 4 } }], 'format 4 and this release reads 3'],
  ['a record that does not decode', [header, Buffer.of(255)], 'is no backup'],
  ['an empty record', [header, stable, node, {}], 'is no backup'],
  ['no checkpoint', [header, end], 'is no backup'],
  ['two checkpoints', [header, stable, stable, node, end], 'is no backup'],
  ['a handover after its checkpoint', [header, stable, node, ending, end], 'is no backup'],
  ['a checkpoint that too few signed', [header, { checkpoint: checkpoint(4, ROOT, [0, 2]) }], 'signed its checkpoint'],
  ['a node missing', [header, stable, end], 'is no backup'],
  ['another node', [header, stable, { node: Buffer.of(0) }, end], 'not the one that a quorum signed'],
  ['a node too many', [header, stable, node, node, end], 'not the one that a quorum signed'],
  ['a decision before its state', [header, stable, decided, node, end], 'is no backup'],
  ['a decision after its end', [header, stable, node, end, decided], 'is no backup'],
  ['a decision out of order', withDecision(decision(A, 6)), 'one of its batches'],
  ['a decision with no certificate', withDecision({ certificate: undefined }), 'one of its batches'],
  [
    'a decision that was only prepared',
    withDecision({ certificate: certificate({ sequence: 5 }) }),
    'one of its batches',
  ],
  ['a decision for another batch', withDecision({ batch: B.bytes }), 'one of its batches'],
  [
    'a decision that too few signed',
    withDecision({ certificate: certificate({ sequence: 5, commit: true }, [0, 2]) }),
    'one of its batches',
  ],
  ['no end', [header, stable, node, decided], 'cut short'],
])('a backup with %s is refused', (_what, records, message) => {
  expect(() => restore(...records.map(framed))).toThrow(message);
});

test('a backup with bytes after its end is refused', () => {
  expect(() => restore(...backupOf(source()), Buffer.of(0))).toThrow('cut short');
});
