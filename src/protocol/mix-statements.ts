/** What each party to a mix signs. */
import { frame } from '../crypto/hash.js';
import { verifySignature } from '../crypto/signature.js';
import type { Answer, OnionResponder, Opening, SealedList, Shuffle } from './generated/messages.js';
import type { Roster } from './roster.js';

type Unsigned<Message> = Omit<Message, 'signature'>;

/** "This consent's one entry is to be this one." */
export function onionEntryStatement(
  consortiumId: Uint8Array,
  account: Uint8Array,
  onion: OnionResponder,
  consent: Uint8Array,
): Buffer {
  return frame('onion-entry', consortiumId, account, onion.key, onion.host, consent);
}

export function answerStatement(queryId: Uint8Array, responderKey: Uint8Array, answer: Unsigned<Answer>): Buffer {
  return frame('answer', queryId, responderKey, answer.sealed, answer.proof);
}

/** "Each of these answers is its responder's, and I asked every other responder in vain." */
export function endorsementStatement(queryId: Uint8Array, { answered, list }: SealedList): Buffer {
  return frame('endorsement', queryId, list, ...answered);
}

/** It names every input of the proof, so that a bad proof convicts its signer with nothing more. */
export function shuffleStatement(
  queryId: Uint8Array,
  requesterKey: Uint8Array,
  input: Uint8Array,
  { replica, list, proof }: Unsigned<Shuffle>,
): Buffer {
  return frame('shuffle', queryId, replica, requesterKey, input, list, proof);
}

/** "This list came from the sealed one by a whole chain of shuffles, and here is my part in opening it." */
export function openingStatement(queryId: Uint8Array, list: Uint8Array, opening: Unsigned<Opening>): Buffer {
  return frame('opening', queryId, opening.replica, list, opening.publicShare, opening.parts, opening.proof);
}

export function signedByReplica(
  roster: Roster,
  statement: Uint8Array,
  { replica, signature }: { replica: number; signature: Uint8Array },
): boolean {
  const key = roster.replicas[replica]?.key;
  return key !== undefined && verifySignature(key, statement, signature);
}

/** A replica that is cut off from a site vouches in good faith that it is silent. With N−f, f+1 correct ones must be. */
export function gapEndorsers({ replicas, faults }: Roster): number {
  return replicas.length - faults;
}
