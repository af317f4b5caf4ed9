import { createHash } from 'node:crypto';
import { afterEach, expect, test, vi } from 'vitest';
import { seededRandom } from './seeded-random.js';

/** A hash of each kind of message in one seeded check. */
async function transcript() {
  const { FORM_CONTEXT, gather, generateKey } = await import('./staged-check.js');
  const { queryOf } = await import('./false-provers.js');
  const { bloomAudit } = await import('../../src/crypto/bloom-audit.js');
  const { hashToScalar } = await import('../../src/crypto/challenges.js');
  const { proveForm, verifyForm } = await import('../../src/crypto/form-proof.js');
  const { auditQuery } = await import('../../src/crypto/polynomial-test.js');
  const { powersOf, randomScalar } = await import('../../src/crypto/scalars.js');
  const { findMatches, openList } = await import('../../src/crypto/opening.js');
  const { shuffle, verifyShuffle } = await import('../../src/crypto/shuffle-proof.js');
  const random = seededRandom('formats');
  const [key, digest] = [generateKey(random), random(32)];
  const [secret, guess] = [randomScalar(random), hashToScalar('guess', digest)];
  const query = queryOf(secret, powersOf(guess, 5));
  const formProof = proveForm(query, FORM_CONTEXT, secret, guess, random);
  const asked = { context: random(32), mixKey: key.mixKey, requesterKey: query.requesterKey, secret, formProof, query };
  expect(verifyForm(asked.query, FORM_CONTEXT, asked.formProof)).toBe(true);
  const { answers, list: input } = gather(random, asked, [[], [digest], []]);
  const { list, proof } = shuffle({ ...asked, list: input }, random);
  const openings = [0, 3].map((replica) => ({
    replica,
    ...openList({ ...asked, list, share: key.shares[replica] }, random),
  }));
  expect(verifyShuffle({ ...asked, input, output: list, proof })).toBe(true);
  expect(findMatches({ ...asked, list, openings }).filter(Boolean)).toHaveLength(1);
  const short = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest('hex').slice(0, 16);
  return {
    key: short(...key.dealings, ...key.shares, key.mixKey),
    query: short(asked.requesterKey, asked.query.points, asked.formProof),
    audit: short(auditQuery(digest, 1).points),
    release1Audit: short(bloomAudit(digest, 1).points),
    answers: short(input, ...answers.map((answer) => answer.proof)),
    shuffle: short(list, proof),
    openings: short(...openings.flatMap((opening) => [opening.publicShare, opening.parts, opening.proof])),
  };
}

// Stored evidence rests on these bytes. They may change only with how randomness is drawn.
const RELEASED = {
  release1Audit: '371c58a44ded3471',
  key: '60d1dfbfde9308c0',
  query: '305d1f87edb4d4dc',
  audit: '90c81c50ad499a4c',
  answers: '7f287a44f82ccba4',
  shuffle: '3fdb115369e2785c',
  openings: '7723ce0a2bd70618',
};

afterEach(() => {
  vi.doUnmock('../../src/crypto/default-group.js');
  vi.resetModules();
});

test('the kernel gives the released bytes', async () => {
  expect(await transcript()).toEqual(RELEASED);
});

test('a whole check gives the same bytes on @noble/curves', async () => {
  const { referenceGroup } = await import('../../src/crypto/reference-group.js');
  const decode = vi.fn(referenceGroup.decode);
  vi.doMock('../../src/crypto/default-group.js', () => ({ group: { ...referenceGroup, decode } }));
  expect(await transcript()).toEqual(RELEASED);
  expect(decode).toHaveBeenCalled();
});
