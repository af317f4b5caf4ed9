import { hex } from './bytes.js';
import { group } from './default-group.js';
import { POINT_BYTES, type Point, type Scalar, type Table } from './group.js';
import { wideHash } from './hash.js';
import { at } from './rows.js';

/** Undefined unless the bytes are exactly `count` canonical encodings. */
export function decodePoints(bytes: Uint8Array, count: number): Point[] | undefined {
  return bytes.length === count * POINT_BYTES ? group.decode(bytes) : undefined;
}

export function decodePoint(bytes: Uint8Array): Point | undefined {
  return decodePoints(bytes, 1)?.[0];
}

// RFC 9496, section 4.
const BASE_ENCODING = 'e2f2ae0a6abc4e71a884a961c500515f58e30b6aa582dd8db6a65945e08d2d76';

export const BASE = decodePoint(Buffer.from(BASE_ENCODING, 'hex')) as Point;
export const IDENTITY = decodePoint(new Uint8Array(POINT_BYTES)) as Point;

/** A public key. The identity is refused: it would hide nothing. */
export function decodeKey(bytes: Uint8Array): Point | undefined {
  const point = decodePoint(bytes);
  return point && !group.equal(point, IDENTITY) ? point : undefined;
}

/** Multiplication by a point that lasts as long as the process. Its table is built on first use. */
export function fixedBase(point: Point): (scalar: Scalar) => Point {
  let table: Table | undefined;
  return (scalar) => {
    table ??= group.table(point, 'large');
    return group.multiplyFixed(scalar, table);
  };
}

export const timesBase = fixedBase(BASE);

export function multiply(scalar: Scalar, point: Point): Point {
  return group.multiScalar([[scalar, point]]);
}

let lastMixKey: { encoding: string; table: Table } | undefined;

/** The table of a mix key, or undefined if it is no key. One key serves a whole epoch, so the last one is kept. */
export function mixKeyTable(mixKey: Uint8Array): Table | undefined {
  if (mixKey.length !== POINT_BYTES) return undefined;
  const encoding = hex(mixKey);
  if (lastMixKey?.encoding !== encoding) {
    const point = decodeKey(mixKey);
    if (!point) return undefined;
    lastMixKey = { encoding, table: group.table(point, 'medium') };
  }
  return lastMixKey.table;
}

/** The first `count` of an endless family of points, between which nobody knows a relation. */
export function generators(purpose: string): (count: number) => Point[] {
  const known: Point[] = [];
  return (count) => {
    while (known.length < count) known.push(at(group.derive(wideHash(purpose, known.length)), 0));
    return known.slice(0, count);
  };
}
