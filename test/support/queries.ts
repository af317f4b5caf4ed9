import { randomBytes } from 'node:crypto';
import { provedQuery } from '../../src/crypto/polynomial-test.js';
import { MARK_BYTES } from '../../src/protocol/admission.js';
import { formContext } from '../../src/protocol/queries.js';

/** An honest query, with its secret and proof beside its fields. */
export function queryUnder(roster, consent, digest, setSize) {
  const input = { seed: randomBytes(32), digest, setSize, context: formContext(roster, consent) };
  return { ...provedQuery(input, randomBytes), mark: randomBytes(MARK_BYTES) };
}
