/**
 * ristretto255 (RFC 9496) as the protocol needs it. Points stay decoded between steps, and whatever gains from a batch
 * takes one. In the kernel, no branch or memory index depends on an argument's value unless the name says `Vartime`;
 * lengths are public, and so is whether an encoding is valid.
 */

declare const brand: unique symbol;

/** A group element, in a form that only the implementation that made it can read. */
export type Point = { readonly [brand]: 'point' };
/** Multiples of one point, worked out ahead. */
export type Table = { readonly [brand]: 'table' };
/** An integer below the group's order, as 32 little-endian bytes. */
export type Scalar = Uint8Array & { readonly [brand]: 'scalar' };
/** One summand of a multi-scalar multiplication. */
export type Term = readonly [Scalar, Point];
/** 2, 6 or 34 KiB. A larger table costs more to build and less to use. */
export type TableSize = 'small' | 'medium' | 'large';

export const POINT_BYTES = 32;
export const SCALAR_BYTES = 32;
/** Uniform bytes that give one uniform point or scalar. */
export const WIDE_BYTES = 64;

export interface Group {
  /** Undefined unless the bytes are nothing but canonical encodings. */
  decode(bytes: Uint8Array): Point[] | undefined;
  encode(points: readonly Point[]): Buffer;
  /** One point for each 64 uniform bytes (RFC 9496, section 4.3.4). Nobody knows its logarithm. */
  derive(uniform: Uint8Array): Point[];
  add(left: Point, right: Point): Point;
  equal(left: Point, right: Point): boolean;
  table(point: Point, size: TableSize): Table;
  multiplyFixed(scalar: Scalar, table: Table): Point;
  /** The tables are all of one size. */
  multiScalarFixed(terms: readonly (readonly [Scalar, Table])[]): Point;
  multiScalar(terms: readonly Term[]): Point;
  multiScalarVartime(terms: readonly Term[]): Point;

  /** One scalar for each 64 little-endian bytes. */
  reduceScalars(wide: Uint8Array): Scalar[];
  addScalars(left: Scalar, right: Scalar): Scalar;
  subtractScalars(left: Scalar, right: Scalar): Scalar;
  multiplyScalars(left: Scalar, right: Scalar): Scalar;
  /** The coefficients of leading · Π(X − root), from the constant one up. */
  expandRoots(leading: Scalar, roots: readonly Scalar[]): Scalar[];

  /** For each little-endian 64-bit key, its place in ascending order. Equal keys keep their order. */
  ranks(keys: Uint8Array): Uint32Array;
  /** points[index] for each index. */
  gatherPoints(points: readonly Point[], indexes: Uint32Array): Point[];
  /** scalars[index] for each index. */
  gatherScalars(scalars: readonly Scalar[], indexes: Uint32Array): Scalar[];
  /** A copy of `target` in which encoding i of `source` has replaced the one at indexes[i], for each i in turn. */
  scatterEncodings(target: Uint8Array, indexes: Uint32Array, source: Uint8Array): Buffer;
}
