import { hex } from '../../crypto/bytes.js';
import { hash } from '../../crypto/hash.js';
import { decode, encode } from '../../protocol/codec.js';
import type { Messages } from '../../protocol/generated/messages.js';
import type { Store } from './events.js';

/** Releases 1 and 2 wrote format 1, with the same keys. They refuse a store once its header has this format. */
export const STORE_FORMAT = 3;
const CHECKSUM_BYTES = 8;

/** Every key in the store. */
export const KEYS = {
  header: 'of',
  viewState: 'op',
  stable: 'os',
  newView: 'ov',
  /** Never holds a value. */
  diskTrial: 'ot',
  /** Starts every key that an upgrade needs only until it is over. */
  scratch: 'ox',
  upgrade: (epoch: number) => `ox${epoch}/`,
  handover: (epoch: number) => `oh${epoch}`,
  logEntry: (sequence: number) => `ol${sequence}`,
  batch: (sequence: number, digest: Uint8Array) => `ob${sequence}/${hex(digest)}`,
  checkpoint: (sequence: number) => `oc${sequence}`,
  node: (path: string) => `on${path}`,
  unfinished: (path: string) => `ou${path}`,
} as const;

function checksum(body: Uint8Array): Buffer {
  return hash('record', body).subarray(0, CHECKSUM_BYTES);
}

/** Batches and nodes are checked against their digests. Every other record carries a checksum. */
export function packRecord<Name extends keyof Messages>(name: Name, record: Messages[Name][0]): Buffer {
  const body = encode(name, record);
  return Buffer.concat([checksum(body), body]);
}

export function readRecord<Name extends keyof Messages>(
  store: Store,
  key: string,
  name: Name,
): Messages[Name][1] | 'damaged' | undefined {
  const stored = store.get(key);
  if (!stored) return undefined;
  const body = stored.subarray(CHECKSUM_BYTES);
  return (checksum(body).equals(stored.subarray(0, CHECKSUM_BYTES)) && decode(name, body)) || 'damaged';
}

/** For a record that a peer can supply again, damage is the same as absence. */
export function readIntact<Name extends keyof Messages>(
  store: Store,
  key: string,
  name: Name,
): Messages[Name][1] | undefined {
  const record = readRecord(store, key, name);
  return record === 'damaged' ? undefined : record;
}
