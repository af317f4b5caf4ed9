import { hash as digestOnce } from 'node:crypto';
import { identityFromSeed } from '../../crypto/signature.js';

const VERSION = Buffer.of(3);
const BASE32 = 'abcdefghijklmnopqrstuvwxyz234567';

export interface OnionKey {
  readonly host: string;
  /** As ADD_ONION takes it. */
  readonly blob: string;
}

/** Tor's rendezvous specification, version 3, "Encoding onion addresses". */
export function onionHost(publicKey: Buffer): string {
  const checksum = digestOnce(
    'sha3-256',
    Buffer.concat([Buffer.from('.onion checksum'), publicKey, VERSION]),
    'buffer',
  );
  const bits = [...publicKey, ...checksum.subarray(0, 2), ...VERSION]
    .map((byte) => byte.toString(2).padStart(8, '0'))
    .join('');
  return `${bits.replace(/.{5}/g, (five) => BASE32.charAt(Number.parseInt(five, 2)))}.onion`;
}

/** Tor takes the expanded key of RFC 8032, section 5.1.5: the pruned scalar, then the prefix. */
export function onionKeyFromSeed(seed: Buffer): OnionKey {
  const expanded = digestOnce('sha512', seed, 'buffer');
  expanded.writeUInt8(expanded.readUInt8(0) & 248, 0);
  expanded.writeUInt8((expanded.readUInt8(31) & 127) | 64, 31);
  return { host: onionHost(identityFromSeed(seed).publicKey), blob: `ED25519-V3:${expanded.toString('base64')}` };
}
