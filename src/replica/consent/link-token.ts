import { timingSafeEqual } from 'node:crypto';
import type { Identity } from '../../crypto/signature.js';
import type { ConsentFacts } from '../directory/consent-records.js';

// A token is id ‖ tag ‖ MAC. 35 bytes end in a letter or digit in base64url, which no mail program trims off a link.
const ID_BYTES = 16;
const TAG_BYTES = 3;
const MAC_BYTES = 16;
const TOKEN = /^[A-Za-z0-9_-]{47}$/;

export const LINK_PATH = '/c/';

type Subject = Pick<ConsentFacts, 'id' | 'account' | 'requestedAt'>;

/** Grants nothing. It tells our own link to a consent that the directory has forgotten from a mistyped one. */
function tag(identity: Identity, id: Uint8Array): Buffer {
  return identity.derive('consent-link-tag', id).subarray(0, TAG_BYTES);
}

/** The requester has a hand in the id, so the MAC also binds the account and the time. */
export function linkToken(identity: Identity, { id, account, requestedAt }: Subject): string {
  const mac = identity.derive('consent-link', id, account, requestedAt).subarray(0, MAC_BYTES);
  return Buffer.concat([id, tag(identity, id), mac]).toString('base64url');
}

/** The consent that a token claims to be for. Only `isLinkToken` authenticates it. */
export function claimedConsent(identity: Identity, token: string): Buffer | undefined {
  if (!TOKEN.test(token)) return undefined;
  const bytes = Buffer.from(token, 'base64url');
  const id = bytes.subarray(0, ID_BYTES);
  return timingSafeEqual(bytes.subarray(ID_BYTES, ID_BYTES + TAG_BYTES), tag(identity, id)) ? id : undefined;
}

export function isLinkToken(identity: Identity, consent: Subject, token: string): boolean {
  return TOKEN.test(token) && timingSafeEqual(Buffer.from(token), Buffer.from(linkToken(identity, consent)));
}
