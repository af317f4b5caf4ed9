import { hash as digestOnce } from 'node:crypto';

/** A number stands for an unsigned 64-bit integer, and a string for its UTF-8. */
export type Part = Uint8Array | string | number;

/** The purpose label and each part, behind its length, so that no two inputs share an encoding. */
export function frame(purpose: string, ...parts: readonly Part[]): Buffer {
  const all = [`unalike/v1/${purpose}`, ...parts];
  const sizeOf = (part: Part) => (typeof part === 'number' ? 8 : Buffer.byteLength(part));
  const framed = Buffer.allocUnsafe(all.reduce<number>((total, part) => total + 4 + sizeOf(part), 0));
  let at = 0;
  for (const part of all) {
    const size = sizeOf(part);
    at = framed.writeUInt32BE(size, at);
    if (typeof part === 'string') framed.write(part, at);
    else if (typeof part !== 'number') framed.set(part, at);
    else {
      // A peer's uint64 can round up to 2^64 as a double; wrapping keeps that from throwing.
      framed.writeUInt32BE(Math.floor(part / 2 ** 32) >>> 0, at);
      framed.writeUInt32BE(part >>> 0, at + 4);
    }
    at += size;
  }
  return framed;
}

/** SHA-256 of the framed parts. */
export function hash(purpose: string, ...parts: readonly Part[]): Buffer {
  return digestOnce('sha256', frame(purpose, ...parts), 'buffer');
}

/** SHA-512 of the framed parts: enough bytes to reduce to a uniform scalar or point. */
export function wideHash(purpose: string, ...parts: readonly Part[]): Buffer {
  return digestOnce('sha512', frame(purpose, ...parts), 'buffer');
}
