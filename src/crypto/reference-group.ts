import { mulAddUnsafe } from '@noble/curves/abstract/curve.js';
import { ristretto255, ristretto255_hasher } from '@noble/curves/ed25519.js';
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils.js';
import { type Group, POINT_BYTES, type Point, type Scalar, type Table, type Term, WIDE_BYTES } from './group.js';
import { at, split } from './rows.js';

const Element = ristretto255.Point;
type Element = InstanceType<typeof Element>;

const wrap = (element: Element) => element as unknown as Point;
const unwrap = (point: Point | Table) => point as unknown as Element;
const toScalar = (value: bigint) => numberToBytesLE(Element.Fn.create(value), 32) as Uint8Array as Scalar;

function multiScalar(terms: readonly Term[]): Point {
  const elements = terms.map(([, point]) => unwrap(point));
  const factors = terms.map(([scalar]) => bytesToNumberLE(scalar));
  return wrap(terms.length === 0 ? Element.ZERO : mulAddUnsafe(Element, elements, factors));
}

/** What each operation means, said plainly on @noble/curves. The kernel is tested against it. Not constant-time. */
export const referenceGroup: Group = {
  decode(bytes) {
    try {
      return split(bytes, POINT_BYTES).map((encoding) => wrap(Element.fromBytes(encoding)));
    } catch {
      return undefined;
    }
  },
  encode: (points) => Buffer.concat(points.map((point) => unwrap(point).toBytes())),
  derive(uniform) {
    const { deriveToCurve } = ristretto255_hasher;
    if (!deriveToCurve) throw new Error('This version of @noble/curves cannot derive ristretto255 elements.');
    return split(uniform, WIDE_BYTES).map((bytes) => wrap(deriveToCurve(bytes)));
  },
  add: (left, right) => wrap(unwrap(left).add(unwrap(right))),
  equal: (left, right) => unwrap(left).equals(unwrap(right)),
  table: (point) => point as unknown as Table,
  multiplyFixed: (scalar, table) => wrap(unwrap(table).multiplyUnsafe(bytesToNumberLE(scalar))),
  multiScalarFixed: (terms) => multiScalar(terms.map(([scalar, table]) => [scalar, wrap(unwrap(table))])),
  multiScalar,
  multiScalarVartime: multiScalar,

  reduceScalars: (wide) => split(wide, WIDE_BYTES).map((bytes) => toScalar(bytesToNumberLE(bytes))),
  addScalars: (left, right) => toScalar(bytesToNumberLE(left) + bytesToNumberLE(right)),
  subtractScalars: (left, right) => toScalar(bytesToNumberLE(left) - bytesToNumberLE(right)),
  multiplyScalars: (left, right) => toScalar(bytesToNumberLE(left) * bytesToNumberLE(right)),
  expandRoots(leading, roots) {
    let coefficients = [bytesToNumberLE(leading)];
    for (const root of roots) {
      const lower = coefficients;
      const term = (degree: number) => bytesToNumberLE(root) * (lower[degree] ?? 0n);
      coefficients = [0n, ...lower].map((shifted, degree) => Element.Fn.create(shifted - term(degree)));
    }
    return coefficients.map(toScalar);
  },

  ranks(keys) {
    const values = split(keys, 8).map((key) => bytesToNumberLE(key));
    const order = [...values.keys()].sort((left, right) => Number(at(values, left) - at(values, right)));
    return Uint32Array.from(values.keys(), (index) => order.indexOf(index));
  },
  gatherPoints: (points, indexes) => Array.from(indexes, (index) => at(points, index)),
  gatherScalars: (scalars, indexes) => Array.from(indexes, (index) => at(scalars, index)),
  scatterEncodings(target, indexes, source) {
    const result = Buffer.from(target);
    for (const [row, encoding] of split(source, POINT_BYTES).entries()) {
      result.set(encoding, at(indexes, row) * POINT_BYTES);
    }
    return result;
  },
};
