/** The group on the WebAssembly kernel in kernel/. Values live in JavaScript, and are copied in and out of each call. */
import { asBuffer } from './bytes.js';
import {
  type Group,
  POINT_BYTES,
  type Point,
  SCALAR_BYTES,
  type Scalar,
  type Table,
  type Term,
  WIDE_BYTES,
} from './group.js';
import { split } from './rows.js';

type Routine = (...addressesAndCounts: number[]) => number;
type RoutineName =
  | ('decode' | 'encode' | 'derive' | 'addPoints' | 'equal')
  | ('buildTable' | 'multiScalarFixed' | 'multiScalar' | 'multiScalarVartime')
  | ('reduceScalars' | 'addScalars' | 'subtractScalars' | 'multiplyScalars' | 'expandRoots')
  | ('ranks' | 'gather' | 'scatter');
type Kernel = Record<RoutineName, Routine> &
  Record<'HEAP' | 'POINT' | 'COMB' | 'TERM_SPACE' | 'VARTIME_TERM_SPACE', { readonly value: number }> & {
    readonly memory: WebAssembly.Memory;
  };

const PAGE_BYTES = 65_536;
const COMBS = { small: 1, medium: 3, large: 17 };

/** The kernel's memory during one call, handed out from the bottom up. */
class Arena {
  private bytes: Uint8Array;
  private top: number;

  constructor(
    private readonly memory: WebAssembly.Memory,
    private readonly bottom: number,
  ) {
    this.bytes = new Uint8Array(memory.buffer);
    this.top = bottom;
  }

  /** Starts a call, and gives the address for its result. */
  begin(resultSize: number): number {
    this.top = this.bottom;
    return this.reserve(resultSize);
  }

  reserve(size: number): number {
    const address = (this.top + 15) & ~15;
    this.top = address + size;
    if (this.top > this.bytes.length) {
      this.memory.grow(Math.ceil((this.top - this.bytes.length) / PAGE_BYTES));
      this.bytes = new Uint8Array(this.memory.buffer);
    }
    return address;
  }

  put(value: Uint8Array | Point | Table): number {
    const address = this.reserve((value as Uint8Array).length);
    this.bytes.set(value as Uint8Array, address);
    return address;
  }

  putRows(rows: readonly (Scalar | Point | Table)[], size: number): number {
    const address = this.reserve(rows.length * size);
    for (let row = 0; row < rows.length; row++) this.bytes.set(rows[row] as Uint8Array, address + row * size);
    return address;
  }

  putIndexes(indexes: Uint32Array): number {
    return this.put(new Uint8Array(indexes.buffer, indexes.byteOffset, indexes.byteLength));
  }

  take<Value extends Uint8Array | Point | Table = Uint8Array>(address: number, size: number): Value {
    return this.bytes.slice(address, address + size) as Uint8Array as Value;
  }

  takeRows<Row extends Scalar | Point>(address: number, count: number, size: number): Row[] {
    return split(this.take(address, count * size), size) as Row[];
  }

  takeIndexes(address: number, count: number): Uint32Array {
    return new Uint32Array(this.take(address, 4 * count).buffer);
  }
}

function countOf(bytes: Uint8Array, size: number): number {
  if (bytes.length % size !== 0) throw new RangeError(`Expected a multiple of ${size} bytes.`);
  return bytes.length / size;
}

export function kernelGroup(instance: WebAssembly.Instance): Group {
  const kernel = instance.exports as unknown as Kernel;
  const arena = new Arena(kernel.memory, kernel.HEAP.value);
  const [pointSize, combSize] = [kernel.POINT.value, kernel.COMB.value];

  const scalarOperation = (routine: Routine) => (left: Scalar, right: Scalar) => {
    const out = arena.begin(SCALAR_BYTES);
    routine(out, arena.put(left), arena.put(right));
    return arena.take<Scalar>(out, SCALAR_BYTES);
  };

  const sumOfTerms = (routine: Routine, termSpace: number) => (terms: readonly Term[]) => {
    const [scalars, points] = [terms.map((term) => term[0]), terms.map((term) => term[1])];
    const out = arena.begin(pointSize);
    const workspace = arena.reserve(terms.length * termSpace);
    routine(out, arena.putRows(scalars, SCALAR_BYTES), arena.putRows(points, pointSize), terms.length, workspace);
    return arena.take<Point>(out, pointSize);
  };

  function multiScalarFixed(terms: readonly (readonly [Scalar, Table])[]): Point {
    const [scalars, tables] = [terms.map((term) => term[0]), terms.map((term) => term[1])];
    const [size = combSize, ...otherSizes] = tables.map((table) => (table as unknown as Uint8Array).length);
    if (otherSizes.some((other) => other !== size)) throw new RangeError('The tables differ in size.');
    const out = arena.begin(pointSize);
    kernel.multiScalarFixed(
      out,
      arena.putRows(scalars, SCALAR_BYTES),
      arena.putRows(tables, size),
      terms.length,
      size / combSize,
    );
    return arena.take<Point>(out, pointSize);
  }

  function gather<Row extends Scalar | Point>(rows: readonly Row[], indexes: Uint32Array, size: number): Row[] {
    const out = arena.begin(indexes.length * size);
    kernel.gather(out, arena.putRows(rows, size), rows.length, size, arena.putIndexes(indexes), indexes.length);
    return arena.takeRows(out, indexes.length, size);
  }

  return {
    decode(bytes) {
      const count = bytes.length / POINT_BYTES;
      if (!Number.isInteger(count)) return undefined;
      const out = arena.begin(count * pointSize);
      return kernel.decode(out, arena.put(bytes), count) ? arena.takeRows<Point>(out, count, pointSize) : undefined;
    },
    encode(points) {
      const out = arena.begin(points.length * POINT_BYTES);
      kernel.encode(out, arena.putRows(points, pointSize), points.length);
      return asBuffer(arena.take(out, points.length * POINT_BYTES));
    },
    derive(uniform) {
      const count = countOf(uniform, WIDE_BYTES);
      const out = arena.begin(count * pointSize);
      kernel.derive(out, arena.put(uniform), count);
      return arena.takeRows<Point>(out, count, pointSize);
    },
    add(left, right) {
      const out = arena.begin(pointSize);
      kernel.addPoints(out, arena.put(left), arena.put(right));
      return arena.take<Point>(out, pointSize);
    },
    equal(left, right) {
      arena.begin(0);
      return kernel.equal(arena.put(left), arena.put(right)) === 1;
    },
    table(point, size) {
      const out = arena.begin(COMBS[size] * combSize);
      kernel.buildTable(out, arena.put(point), COMBS[size]);
      return arena.take<Table>(out, COMBS[size] * combSize);
    },
    multiplyFixed: (scalar, table) => multiScalarFixed([[scalar, table]]),
    multiScalarFixed,
    multiScalar: sumOfTerms(kernel.multiScalar, kernel.TERM_SPACE.value),
    multiScalarVartime: sumOfTerms(kernel.multiScalarVartime, kernel.VARTIME_TERM_SPACE.value),

    reduceScalars(wide) {
      const count = countOf(wide, WIDE_BYTES);
      const out = arena.begin(count * SCALAR_BYTES);
      kernel.reduceScalars(out, arena.put(wide), count);
      return arena.takeRows<Scalar>(out, count, SCALAR_BYTES);
    },
    addScalars: scalarOperation(kernel.addScalars),
    subtractScalars: scalarOperation(kernel.subtractScalars),
    multiplyScalars: scalarOperation(kernel.multiplyScalars),
    expandRoots(leading, roots) {
      const out = arena.begin((roots.length + 1) * SCALAR_BYTES);
      kernel.expandRoots(out, arena.put(leading), arena.putRows(roots, SCALAR_BYTES), roots.length);
      return arena.takeRows<Scalar>(out, roots.length + 1, SCALAR_BYTES);
    },

    ranks(keys) {
      const count = countOf(keys, 8);
      const out = arena.begin(4 * count);
      kernel.ranks(out, arena.put(keys), count);
      return arena.takeIndexes(out, count);
    },
    gatherPoints: (points, indexes) => gather(points, indexes, pointSize),
    gatherScalars: (scalars, indexes) => gather(scalars, indexes, SCALAR_BYTES),
    scatterEncodings(target, indexes, source) {
      if (countOf(source, POINT_BYTES) !== indexes.length) throw new RangeError('Each encoding needs one index.');
      arena.begin(0);
      const rows = arena.put(target);
      kernel.scatter(rows, countOf(target, POINT_BYTES), arena.put(source), arena.putIndexes(indexes), indexes.length);
      return asBuffer(arena.take(rows, target.length));
    },
  };
}
