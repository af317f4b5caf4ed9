// Repeated squaring of three field elements at once: two in the lanes of a vector, and one in ordinary registers.
//
// WebAssembly multiplies only two pairs of limbs at a time, which by itself barely beats the scalar code. But the
// vector and integer units work side by side, so the third element comes almost free. Square roots, and so decoding
// and encoding, are nearly all squaring.

import { FIELD, MASK_25, MASK_26, squareInline } from './limbs';

// Loaded rather than written in place, since the engine rebuilds a vector literal at every use.
const CONSTANTS = memory.data<i64>([MASK_26, MASK_26, MASK_25, MASK_25, 0x1300000013, 0x1300000013], 16);

@inline
function loadPair(elements: usize, index: usize): v128 {
  return v128.load32_lane(elements + FIELD + 4 * index, v128.load32_zero(elements + 4 * index), 1);
}

@inline
function storePair(elements: usize, index: usize, pair: v128): void {
  v128.store32_lane(elements + 4 * index, pair, 0);
  v128.store32_lane(elements + FIELD + 4 * index, pair, 1);
}

@inline
function twice(pair: v128): v128 {
  return i32x4.add(pair, pair);
}

@inline
function product(left: v128, right: v128): v128 {
  return i64x2.extmul_low_i32x4_u(left, right);
}

// ab + cd + ef + gh + ij
@inline
function five(a: v128, b: v128, c: v128, d: v128, e: v128, f: v128, g: v128, h: v128, i: v128, j: v128): v128 {
  const three = i64x2.add(i64x2.add(product(a, b), product(c, d)), product(e, f));
  return i64x2.add(i64x2.add(three, product(g, h)), product(i, j));
}

@inline
function six(
  a: v128, b: v128, c: v128, d: v128, e: v128, f: v128, g: v128, h: v128, i: v128, j: v128, k: v128, l: v128,
): v128 {
  return i64x2.add(five(a, b, c, d, e, f, g, h, i, j), product(k, l));
}

@inline
function carry26(from: v128, into: v128): v128 {
  return i64x2.add(into, i64x2.shr_u(from, 26));
}

@inline
function carry25(from: v128, into: v128): v128 {
  return i64x2.add(into, i64x2.shr_u(from, 25));
}

@inline
function narrow(columns: v128): v128 {
  return v128.shuffle<u32>(columns, columns, 0, 2, 0, 2);
}

// In place, once or more. The lanes are unsigned: the elements must have magnitude 1 and no negative limb.
export function squareThree(elements: usize, times: i32): void {
  const mask26 = v128.load(CONSTANTS), mask25 = v128.load(CONSTANTS, 16), nineteen = v128.load(CONSTANTS, 32);
  const third = elements + 2 * FIELD;
  let f0 = loadPair(elements, 0), f1 = loadPair(elements, 1), f2 = loadPair(elements, 2);
  let f3 = loadPair(elements, 3), f4 = loadPair(elements, 4), f5 = loadPair(elements, 5);
  let f6 = loadPair(elements, 6), f7 = loadPair(elements, 7), f8 = loadPair(elements, 8);
  let f9 = loadPair(elements, 9);
  // The columns are those of `squareInline`.
  do {
    squareInline(third, third);
    const f0x2 = twice(f0), f1x2 = twice(f1), f2x2 = twice(f2), f3x2 = twice(f3), f4x2 = twice(f4);
    const f5x2 = twice(f5), f6x2 = twice(f6), f7x2 = twice(f7), f8x2 = twice(f8);
    const f5x19 = i32x4.mul(f5, nineteen), f6x19 = i32x4.mul(f6, nineteen), f7x19 = i32x4.mul(f7, nineteen);
    const f8x19 = i32x4.mul(f8, nineteen), f9x19 = i32x4.mul(f9, nineteen);
    const f5x38 = twice(f5x19), f7x38 = twice(f7x19), f9x38 = twice(f9x19);
    const h0 = six(f0, f0, f1x2, f9x38, f2x2, f8x19, f3x2, f7x38, f4x2, f6x19, f5, f5x38);
    const h1 = carry26(h0, five(f0x2, f1, f2x2, f9x19, f3x2, f8x19, f4x2, f7x19, f5x2, f6x19));
    const h2 = carry25(h1, six(f0x2, f2, f1, f1x2, f3x2, f9x38, f4x2, f8x19, f5x2, f7x38, f6, f6x19));
    const h3 = carry26(h2, five(f0x2, f3, f1x2, f2, f4x2, f9x19, f5x2, f8x19, f6x2, f7x19));
    const h4 = carry25(h3, six(f0x2, f4, f1x2, f3x2, f2, f2, f5x2, f9x38, f6x2, f8x19, f7, f7x38));
    const h5 = carry26(h4, five(f0x2, f5, f1x2, f4, f2x2, f3, f6x2, f9x19, f7x2, f8x19));
    const h6 = carry25(h5, six(f0x2, f6, f1x2, f5x2, f2x2, f4, f3, f3x2, f7x2, f9x38, f8, f8x19));
    const h7 = carry26(h6, five(f0x2, f7, f1x2, f6, f2x2, f5, f3x2, f4, f8x2, f9x19));
    const h8 = carry25(h7, six(f0x2, f8, f1x2, f7x2, f2x2, f6, f3x2, f5x2, f4, f4, f9, f9x38));
    const h9 = carry26(h8, five(f0x2, f9, f1x2, f8, f2x2, f7, f3x2, f6, f4x2, f5));
    const top = i64x2.shr_u(h9, 25);
    const first = i64x2.add(i64x2.add(v128.and(h0, mask26), top), i64x2.add(i64x2.shl(top, 1), i64x2.shl(top, 4)));
    f0 = narrow(v128.and(first, mask26));
    f1 = narrow(carry26(first, v128.and(h1, mask25)));
    f2 = narrow(v128.and(h2, mask26));
    f3 = narrow(v128.and(h3, mask25));
    f4 = narrow(v128.and(h4, mask26));
    f5 = narrow(v128.and(h5, mask25));
    f6 = narrow(v128.and(h6, mask26));
    f7 = narrow(v128.and(h7, mask25));
    f8 = narrow(v128.and(h8, mask26));
    f9 = narrow(v128.and(h9, mask25));
  } while (--times);
  storePair(elements, 0, f0);
  storePair(elements, 1, f1);
  storePair(elements, 2, f2);
  storePair(elements, 3, f3);
  storePair(elements, 4, f4);
  storePair(elements, 5, f5);
  storePair(elements, 6, f6);
  storePair(elements, 7, f7);
  storePair(elements, 8, f8);
  storePair(elements, 9, f9);
}
