import { createHash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { certificateStatement, headerOf, queryDigest, queryIdOf } from '../../src/protocol/admission.js';
import { approvalStatement, handoverStatement } from '../../src/protocol/consortium.js';
import {
  answerStatement,
  endorsementStatement,
  onionEntryStatement,
  openingStatement,
  shuffleStatement,
} from '../../src/protocol/mix-statements.js';
import { batchDigest } from '../../src/replica/consensus/batch.js';
import { EMPTY_ROOT } from '../../src/replica/consensus/state/node.js';
import {
  checkpointStatement,
  newViewStatement,
  reportStatement,
  verifyCertificate,
  verifyCheckpoint,
  verifyVote,
  voteStatement,
} from '../../src/replica/consensus/statements.js';
import { verify } from '../simulator/world/parties.js';
import { asOfProtocol } from '../support/earlier-roster.js';
import { CONSORTIUM, certificate, checkpoint, forged, ROOT, vote } from './signed-messages.js';

/** Release 1's encoding, written out again: the label and each field behind its length. */
function framed(label: string, ...fields) {
  const uint = (value: number, bytes: number) => Buffer.from(value.toString(16).padStart(2 * bytes, '0'), 'hex');
  const parts = [`unalike/v1/${label}`, ...fields].map((field) =>
    typeof field === 'number' ? uint(field, 8) : Buffer.from(field),
  );
  return Buffer.concat(parts.flatMap((part) => [uint(part.length, 4), part]));
}

const hashed = (label: string, ...fields) =>
  createHash('sha256')
    .update(framed(label, ...fields))
    .digest();

describe('what release 1 signed and stored has the same bytes, with every field in its place', () => {
  const roster = { ...asOfProtocol(1, CONSORTIUM.current), epoch: 5 };
  const id = roster.consortiumId;
  const [digest, root, report, query, account, key, consent, sealed, proof, input, list, share, parts, points] =
    Array.from({ length: 14 }, (_, index) => Buffer.alloc(32, index + 1));
  const ballot = { view: 6, sequence: 7, digest };
  const reports = [
    { replica: 2, report },
    { replica: 3, report: digest },
  ];
  const pointsDigest = (mark) => headerOf({ setSize: 8, requesterKey: key, points, mark }).pointsDigest;

  test.each([
    ['a prepare', () => voteStatement(roster, { ...ballot, commit: false }), framed('prepare', id, 5, 6, 7, digest)],
    ['a commit', () => voteStatement(roster, { ...ballot, commit: true }), framed('commit', id, 5, 6, 7, digest)],
    ['a checkpoint', () => checkpointStatement(roster, 7, root), framed('checkpoint', id, 5, 7, root)],
    ['a report', () => reportStatement(roster, report), framed('view-change', id, 5, hashed('view-report', report))],
    [
      'a new view',
      () => newViewStatement(roster, 6, reports),
      framed('new-view', id, 5, 6, hashed('view-reports', 2, report, 3, digest)),
    ],
    ["a batch's digest", () => batchDigest(list), hashed('batch', list)],
    ['an approval', () => approvalStatement(roster), framed('approval', id, 5, roster.digest)],
    [
      'a handover',
      () => handoverStatement(roster, { roster: list, sequence: 7, root }),
      framed('handover', id, 5, hashed('roster', list), 7, root),
    ],
    ["the digest of a query's points", () => pointsDigest(Buffer.of()), hashed('query-points', points)],
    [
      "a query's digest",
      () => queryDigest(id, { setSize: 8, requesterKey: key, pointsDigest: digest }),
      hashed('query', id, 8, key, digest),
    ],
    ["a query's id", () => queryIdOf(id, input), hashed('admission', id, input)],
    ["an admission's certificate", () => certificateStatement(query), framed('certificate', query)],
    [
      'an onion entry',
      () => onionEntryStatement(id, account, { key, host: 'host.onion' }, consent),
      framed('onion-entry', id, account, key, 'host.onion', consent),
    ],
    ['an answer', () => answerStatement(query, key, { sealed, proof }), framed('answer', query, key, sealed, proof)],
    [
      'an endorsement',
      () => endorsementStatement(query, { list, answered: [2, 4] }),
      framed('endorsement', query, list, 2, 4),
    ],
    [
      'a shuffle',
      () => shuffleStatement(query, key, input, { replica: 2, list, proof }),
      framed('shuffle', query, 2, key, input, list, proof),
    ],
    [
      'an opening',
      () => openingStatement(query, list, { replica: 2, publicShare: share, parts, proof }),
      framed('opening', query, 2, list, share, parts, proof),
    ],
  ])('in %s', (_what, statement, expected) => {
    expect(statement().toString('hex')).toBe(expected.toString('hex'));
  });

  test('a later protocol binds its number in a vote, and its mark with the points', () => {
    const later = { ...CONSORTIUM.current, epoch: 5 };
    const context = hashed('protocol', CONSORTIUM.id, later.protocol);
    expect(checkpointStatement(later, 7, root)).toEqual(framed('checkpoint', context, 5, 7, root));
    expect(pointsDigest(proof)).toEqual(hashed('query-points', points, proof));
  });
});

test.each([
  ['a view past 2⁵³', { view: 2 ** 53 }],
  ['a sequence number past 2⁵³', { sequence: 2 ** 53 }],
  ['a short digest', { digest: Buffer.alloc(31) }],
  ['a long digest', { digest: Buffer.alloc(33) }],
])('a vote or a certificate with %s is false, whoever signed it', (_what, fields) => {
  const verdicts = (ballot) => [
    verifyVote(CONSORTIUM.current, vote(2, ballot), verify),
    verifyCertificate(CONSORTIUM.current, certificate(ballot), verify),
  ];
  expect(verdicts({ view: 2 ** 53 - 1, sequence: 2 ** 53 - 1 })).toEqual([true, true]);
  expect(verdicts(fields)).toEqual([false, false]);
});

test.each([
  ['is forged', forged(vote(2))],
  ['names another epoch', { ...vote(2), epoch: 1 }],
  ['names another replica', { ...vote(2), replica: 3 }],
  ['names a replica that the roster lacks', { ...vote(2), replica: 4 }],
])('a vote that %s is false', (_what, message) => {
  expect(verifyVote(CONSORTIUM.current, message, verify)).toBe(false);
});

test.each([
  ['a quorum signed it', checkpoint(4), true],
  ['too few signed it', checkpoint(4, ROOT, [0, 2]), false],
  ['its sequence number is past 2⁵³', checkpoint(2 ** 53), false],
  ['it opens the epoch', checkpoint(0, EMPTY_ROOT, []), true],
  ['it opens the epoch with another root', checkpoint(0, ROOT, []), false],
  ['it opens the epoch and carries signatures, which nobody would check', checkpoint(0, EMPTY_ROOT), false],
])('whether a checkpoint holds if %s', (_what, message, holds) => {
  expect(verifyCheckpoint(CONSORTIUM, message, verify)).toBe(holds);
});
