/** The cryptography of one check, with no replicas or network around it. */

import { combineDealings, deal, receiveShare, shareKeyOf, sumShares } from '../../src/crypto/key-generation.js';
import { findMatches, openList } from '../../src/crypto/opening.js';
import { provedQuery } from '../../src/crypto/polynomial-test.js';
import { sealAnswer } from '../../src/crypto/sealed-answer.js';
import { identityFromSeed } from '../../src/crypto/signature.js';

/** Key generation among 3f+1 replicas, of which the first 2f+1 deal. */
export function generateKey(random, faults = 1) {
  const [replicas, threshold, context] = [3 * faults + 1, faults + 1, random(32)];
  const keyPairs = Array.from({ length: replicas }, () => shareKeyOf(identityFromSeed(random(32))));
  const shareKeys = keyPairs.map((pair) => pair.publicKey);
  const dealings = Array.from({ length: replicas - faults }, (_, dealer) =>
    deal({ context, dealer, threshold, shareKeys }, random),
  );
  const shares = keyPairs.map(({ secret }, replica) =>
    sumShares(
      dealings.map((dealing, dealer) => receiveShare({ context, dealer, threshold, dealing, replica, secret }).share),
    ),
  );
  return {
    context,
    replicas,
    threshold,
    keyPairs,
    dealings,
    shares,
    ...combineDealings({ threshold, replicas, dealings }),
  };
}

export const FORM_CONTEXT = Buffer.from('form');

/** A query for the digest. It serves as the keys of a shuffle too. */
export function ask(random, { mixKey }, digest, setSize = 1) {
  const input = { seed: random(32), digest, setSize, context: FORM_CONTEXT };
  const { requesterKey, secret, points, proof: formProof } = provedQuery(input, random);
  return {
    context: random(32),
    mixKey,
    requesterKey,
    secret,
    formProof,
    query: { setSize, requesterKey, points },
  };
}

/** One answer for each set of digests, and the sealed list of them. */
export function gather(random, asked, sets) {
  const answers = sets.map((digests) => {
    const responderKey = random(32);
    return { responderKey, ...sealAnswer({ ...asked, responderKey, digests }, random) };
  });
  return { answers, list: Buffer.concat(answers.map((answer) => answer.sealed)) };
}

export function open(key, { context }, list, replicas = [...Array(key.threshold).keys()]) {
  return replicas.map((replica) => ({ replica, ...openList({ context, share: key.shares[replica], list }) }));
}

export function verdicts(key, asked, list, replicas?) {
  return findMatches({ list, secret: asked.secret, openings: open(key, asked, list, replicas) });
}
