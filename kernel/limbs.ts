// Products modulo p = 2²⁵⁵ − 19.
//
// A field element is ten signed 32-bit limbs, and limb i has weight 2^⌈25.5i⌉. Its magnitude is the largest ratio of a
// limb to that limb's range, 2²⁶ or 2²⁵. A product has magnitude 1, give or take 2⁻⁷, and no negative limb unless a
// factor has one. A column is at most 124.5 · 2⁵² times the factors' magnitudes, so these may multiply to 16.

export const FIELD: usize = 40;
export const MASK_26: i64 = (1 << 26) - 1;
export const MASK_25: i64 = (1 << 25) - 1;

@inline
export function limb(element: usize, index: usize): i64 {
  return i64.load32_s(element + 4 * index);
}

@inline
export function setLimb(element: usize, index: usize, value: i64): void {
  i64.store32(element + 4 * index, value);
}

// Each column already holds the carry of the one before. The last one's comes round times 19, as 2²⁵⁵ = 19.
@inline
function storeColumns(
  out: usize, h0: i64, h1: i64, h2: i64, h3: i64, h4: i64, h5: i64, h6: i64, h7: i64, h8: i64, h9: i64,
): void {
  const first = (h0 & MASK_26) + 19 * (h9 >> 25);
  setLimb(out, 0, first & MASK_26);
  setLimb(out, 1, (h1 & MASK_25) + (first >> 26));
  setLimb(out, 2, h2 & MASK_26);
  setLimb(out, 3, h3 & MASK_25);
  setLimb(out, 4, h4 & MASK_26);
  setLimb(out, 5, h5 & MASK_25);
  setLimb(out, 6, h6 & MASK_26);
  setLimb(out, 7, h7 & MASK_25);
  setLimb(out, 8, h8 & MASK_26);
  setLimb(out, 9, h9 & MASK_25);
}

// Two odd limbs' weights multiply to twice their column's, hence x2. Columns past the ninth wrap round, hence x19.
export function multiply(out: usize, left: usize, right: usize): void {
  const f0 = limb(left, 0), f1 = limb(left, 1), f2 = limb(left, 2), f3 = limb(left, 3), f4 = limb(left, 4);
  const f5 = limb(left, 5), f6 = limb(left, 6), f7 = limb(left, 7), f8 = limb(left, 8), f9 = limb(left, 9);
  const g0 = limb(right, 0), g1 = limb(right, 1), g2 = limb(right, 2), g3 = limb(right, 3), g4 = limb(right, 4);
  const g5 = limb(right, 5), g6 = limb(right, 6), g7 = limb(right, 7), g8 = limb(right, 8), g9 = limb(right, 9);
  const f1x2 = f1 * 2, f3x2 = f3 * 2, f5x2 = f5 * 2, f7x2 = f7 * 2, f9x2 = f9 * 2;
  const g1x19 = g1 * 19, g2x19 = g2 * 19, g3x19 = g3 * 19, g4x19 = g4 * 19, g5x19 = g5 * 19;
  const g6x19 = g6 * 19, g7x19 = g7 * 19, g8x19 = g8 * 19, g9x19 = g9 * 19;
  const h0 = f0 * g0 + f1x2 * g9x19 + f2 * g8x19 + f3x2 * g7x19 + f4 * g6x19 + f5x2 * g5x19 + f6 * g4x19 + f7x2 * g3x19
    + f8 * g2x19 + f9x2 * g1x19;
  const h1 = f0 * g1 + f1 * g0 + f2 * g9x19 + f3 * g8x19 + f4 * g7x19 + f5 * g6x19 + f6 * g5x19 + f7 * g4x19
    + f8 * g3x19 + f9 * g2x19 + (h0 >> 26);
  const h2 = f0 * g2 + f1x2 * g1 + f2 * g0 + f3x2 * g9x19 + f4 * g8x19 + f5x2 * g7x19 + f6 * g6x19 + f7x2 * g5x19
    + f8 * g4x19 + f9x2 * g3x19 + (h1 >> 25);
  const h3 = f0 * g3 + f1 * g2 + f2 * g1 + f3 * g0 + f4 * g9x19 + f5 * g8x19 + f6 * g7x19 + f7 * g6x19 + f8 * g5x19
    + f9 * g4x19 + (h2 >> 26);
  const h4 = f0 * g4 + f1x2 * g3 + f2 * g2 + f3x2 * g1 + f4 * g0 + f5x2 * g9x19 + f6 * g8x19 + f7x2 * g7x19
    + f8 * g6x19 + f9x2 * g5x19 + (h3 >> 25);
  const h5 = f0 * g5 + f1 * g4 + f2 * g3 + f3 * g2 + f4 * g1 + f5 * g0 + f6 * g9x19 + f7 * g8x19 + f8 * g7x19
    + f9 * g6x19 + (h4 >> 26);
  const h6 = f0 * g6 + f1x2 * g5 + f2 * g4 + f3x2 * g3 + f4 * g2 + f5x2 * g1 + f6 * g0 + f7x2 * g9x19 + f8 * g8x19
    + f9x2 * g7x19 + (h5 >> 25);
  const h7 = f0 * g7 + f1 * g6 + f2 * g5 + f3 * g4 + f4 * g3 + f5 * g2 + f6 * g1 + f7 * g0 + f8 * g9x19 + f9 * g8x19
    + (h6 >> 26);
  const h8 = f0 * g8 + f1x2 * g7 + f2 * g6 + f3x2 * g5 + f4 * g4 + f5x2 * g3 + f6 * g2 + f7x2 * g1 + f8 * g0
    + f9x2 * g9x19 + (h7 >> 25);
  const h9 = f0 * g9 + f1 * g8 + f2 * g7 + f3 * g6 + f4 * g5 + f5 * g4 + f6 * g3 + f7 * g2 + f8 * g1 + f9 * g0
    + (h8 >> 26);
  storeColumns(out, h0, h1, h2, h3, h4, h5, h6, h7, h8, h9);
}

@inline
export function squareInline(out: usize, value: usize): void {
  const f0 = limb(value, 0), f1 = limb(value, 1), f2 = limb(value, 2), f3 = limb(value, 3), f4 = limb(value, 4);
  const f5 = limb(value, 5), f6 = limb(value, 6), f7 = limb(value, 7), f8 = limb(value, 8), f9 = limb(value, 9);
  const f0x2 = f0 * 2, f1x2 = f1 * 2, f2x2 = f2 * 2, f3x2 = f3 * 2, f4x2 = f4 * 2;
  const f5x2 = f5 * 2, f6x2 = f6 * 2, f7x2 = f7 * 2, f8x2 = f8 * 2;
  const f6x19 = f6 * 19, f7x19 = f7 * 19, f8x19 = f8 * 19, f9x19 = f9 * 19;
  const f5x38 = f5 * 38, f7x38 = f7 * 38, f9x38 = f9 * 38;
  const h0 = f0 * f0 + f1x2 * f9x38 + f2x2 * f8x19 + f3x2 * f7x38 + f4x2 * f6x19 + f5 * f5x38;
  const h1 = f0x2 * f1 + f2x2 * f9x19 + f3x2 * f8x19 + f4x2 * f7x19 + f5x2 * f6x19 + (h0 >> 26);
  const h2 = f0x2 * f2 + f1 * f1x2 + f3x2 * f9x38 + f4x2 * f8x19 + f5x2 * f7x38 + f6 * f6x19 + (h1 >> 25);
  const h3 = f0x2 * f3 + f1x2 * f2 + f4x2 * f9x19 + f5x2 * f8x19 + f6x2 * f7x19 + (h2 >> 26);
  const h4 = f0x2 * f4 + f1x2 * f3x2 + f2 * f2 + f5x2 * f9x38 + f6x2 * f8x19 + f7 * f7x38 + (h3 >> 25);
  const h5 = f0x2 * f5 + f1x2 * f4 + f2x2 * f3 + f6x2 * f9x19 + f7x2 * f8x19 + (h4 >> 26);
  const h6 = f0x2 * f6 + f1x2 * f5x2 + f2x2 * f4 + f3 * f3x2 + f7x2 * f9x38 + f8 * f8x19 + (h5 >> 25);
  const h7 = f0x2 * f7 + f1x2 * f6 + f2x2 * f5 + f3x2 * f4 + f8x2 * f9x19 + (h6 >> 26);
  const h8 = f0x2 * f8 + f1x2 * f7x2 + f2x2 * f6 + f3x2 * f5x2 + f4 * f4 + f9 * f9x38 + (h7 >> 25);
  const h9 = f0x2 * f9 + f1x2 * f8 + f2x2 * f7 + f3x2 * f6 + f4x2 * f5 + (h8 >> 26);
  storeColumns(out, h0, h1, h2, h3, h4, h5, h6, h7, h8, h9);
}

export function square(out: usize, value: usize): void {
  squareInline(out, value);
}
