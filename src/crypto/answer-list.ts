import { group } from './default-group.js';
import { POINT_BYTES, type Point } from './group.js';
import { at } from './rows.js';

/** A sealed answer (A, V, W). It is a match if W − yA − uV is the identity. */
export type Triple = readonly [Point, Point, Point];

export const ANSWER_BYTES = 3 * POINT_BYTES;
/** Bounds the work on one list. No policy may allow more responders. */
export const LONGEST_LIST = 64;

/** Undefined unless the bytes are 1 to 64 answers whose points all decode. */
export function decodeList(list: Uint8Array): Triple[] | undefined {
  const length = list.length / ANSWER_BYTES;
  const points = Number.isInteger(length) && length >= 1 && length <= LONGEST_LIST ? group.decode(list) : undefined;
  if (!points) return undefined;
  return Array.from({ length }, (_, row) => [at(points, 3 * row), at(points, 3 * row + 1), at(points, 3 * row + 2)]);
}

/** Each A, each V or each W. */
export function column(list: readonly Triple[], index: 0 | 1 | 2): Point[] {
  return list.map((triple) => triple[index]);
}
