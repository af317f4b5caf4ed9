import { ID_BYTES } from './ids.js';

export const SET_NONCE_BYTES = 16;
export const FINGERPRINT_BYTES = 16;
const DIGEST_BYTES = 32;

// Flags (1), retell time (6); then for a set: nonce, fingerprint, n digests, n marks; then the owner, if there is one.
const [TOLD, OWNED] = [1, 2];
const SET_AT = 7;
const DIGESTS_AT = SET_AT + SET_NONCE_BYTES + FINGERPRINT_BYTES;

/** What a site keeps of one account's password. `passwords/password-set.ts` makes and reads it. */
export interface PasswordSet {
  readonly nonce: Buffer;
  readonly fingerprint: Buffer;
  /** In rank order. */
  readonly digests: readonly Buffer[];
  /** One byte for each digest. */
  readonly marks: Buffer;
}

export interface AccountRecord {
  /** Absent once the account is removed, until the directory is sure to know that. */
  readonly set: PasswordSet | undefined;
  /** The id of the row of the user whose password this is. Sets of formats 1 and 2 have none. */
  readonly owner?: Buffer;
  /** Whether the directory has acknowledged that the account is, or is not, held here. */
  readonly told: boolean;
  /** When to tell it once more, since an opposite request may still be on its way; 0 for never. */
  readonly retellAt: number;
}

export function encodeRecord({ set, owner, told, retellAt }: AccountRecord): Buffer {
  const head = Buffer.alloc(SET_AT);
  head.writeUInt8((told ? TOLD : 0) | (set && owner ? OWNED : 0));
  head.writeUIntBE(retellAt, 1, 6);
  return set
    ? Buffer.concat([head, set.nonce, set.fingerprint, ...set.digests, set.marks, owner ?? Buffer.of()])
    : head;
}

export function decodeRecord(whole: Buffer): AccountRecord | undefined {
  const flags = whole[0] ?? 0;
  const [bytes, owner] = flags & OWNED ? [whole.subarray(0, -ID_BYTES), whole.subarray(-ID_BYTES)] : [whole];
  const count = (bytes.length - DIGESTS_AT) / (DIGEST_BYTES + 1);
  if (bytes.length !== SET_AT && !(Number.isInteger(count) && count > 0)) return undefined;
  const listing = { told: (flags & TOLD) !== 0, retellAt: bytes.readUIntBE(1, 6) };
  if (bytes.length === SET_AT) return { set: undefined, ...listing };
  const digestAt = (index: number) => DIGESTS_AT + index * DIGEST_BYTES;
  const set = {
    nonce: bytes.subarray(SET_AT, SET_AT + SET_NONCE_BYTES),
    fingerprint: bytes.subarray(SET_AT + SET_NONCE_BYTES, DIGESTS_AT),
    digests: Array.from({ length: count }, (_, index) => bytes.subarray(digestAt(index), digestAt(index + 1))),
    marks: bytes.subarray(digestAt(count)),
  };
  return { set, owner, ...listing };
}

/** When the directory next has to be told. */
export function dueAtOf(record: AccountRecord): number | undefined {
  return record.told ? record.retellAt || undefined : 0;
}
