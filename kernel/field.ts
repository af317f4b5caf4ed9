// The rest of arithmetic modulo p. An output may be one of the inputs. A mask is 0 for no and −1 for yes.

import { ZERO } from './constants';
import { FIELD, limb, MASK_25, MASK_26, setLimb } from './limbs';

const canonical = memory.data(<i32>FIELD);
const temporary = memory.data(<i32>FIELD);

@inline
export function copy(out: usize, value: usize): void {
  v128.store(out, v128.load(value));
  v128.store(out, v128.load(value, 16), 16);
  store<u64>(out, load<u64>(value, 32), 32);
}

// Sums and differences carry nothing, so magnitudes add.
@inline
export function add(out: usize, left: usize, right: usize): void {
  v128.store(out, i32x4.add(v128.load(left), v128.load(right)));
  v128.store(out, i32x4.add(v128.load(left, 16), v128.load(right, 16)), 16);
  v128.store64_lane(out, i32x4.add(v128.load64_zero(left, 32), v128.load64_zero(right, 32)), 0, 32);
}

@inline
export function subtract(out: usize, left: usize, right: usize): void {
  v128.store(out, i32x4.sub(v128.load(left), v128.load(right)));
  v128.store(out, i32x4.sub(v128.load(left, 16), v128.load(right, 16)), 16);
  v128.store64_lane(out, i32x4.sub(v128.load64_zero(left, 32), v128.load64_zero(right, 32)), 0, 32);
}

export function copyIf(out: usize, value: usize, mask: i32): void {
  const wide = i32x4.splat(mask);
  v128.store(out, v128.bitselect(v128.load(value), v128.load(out), wide));
  v128.store(out, v128.bitselect(v128.load(value, 16), v128.load(out, 16), wide), 16);
  v128.store64_lane(out, v128.bitselect(v128.load64_zero(value, 32), v128.load64_zero(out, 32), wide), 0, 32);
}

export function swapIf(left: usize, right: usize, mask: i32): void {
  copy(temporary, left);
  copyIf(left, right, mask);
  copyIf(right, temporary, mask);
}

export function negateIf(element: usize, mask: i32): void {
  subtract(temporary, ZERO, element);
  copyIf(element, temporary, mask);
}

// Adds `carry` and `bias` times 2²⁵⁵ − 1, brings each limb into its range, and returns what passed 2²⁵⁵.
@inline
function propagate(out: usize, value: usize, carry: i64, bias: i64): i64 {
  for (let index: usize = 0; index < 10; index += 2) {
    const even = carry + limb(value, index) + bias * MASK_26;
    const odd = (even >> 26) + limb(value, index + 1) + bias * MASK_25;
    setLimb(out, index, even & MASK_26);
    setLimb(out, index + 1, odd & MASK_25);
    carry = odd >> 25;
  }
  return carry;
}

// The one representation from 0 to p − 1, for a magnitude up to 7.
export function reduce(out: usize, value: usize): void {
  // With 8p added the value is positive, and after one fold it is some v below 2p. Then v + 19 passes 2²⁵⁵ exactly
  // when v ≥ p, which leaves v − p; otherwise the 19 is taken back.
  const excess = propagate(out, value, -8 * 18, 8);
  const wrapped = propagate(out, out, 19 * excess + 19, 0);
  propagate(out, out, 19 * wrapped - 19, 0);
}

export function isNegative(value: usize): i32 {
  reduce(canonical, value);
  return -(load<i32>(canonical) & 1);
}

export function isZero(value: usize): i32 {
  reduce(canonical, value);
  let any = 0;
  for (let at: usize = 0; at < FIELD; at += 4) any |= load<i32>(canonical + at);
  return (any - 1) >> 31;
}

export function areEqual(left: usize, right: usize): i32 {
  subtract(temporary, left, right);
  return isZero(temporary);
}

export function makeNonNegative(element: usize): void {
  negateIf(element, isNegative(element));
}

// Ignores the top bit of the 32 bytes.
export function fromBytes(out: usize, bytes: usize): void {
  const w0 = load<i64>(bytes), w1 = load<i64>(bytes, 8), w2 = load<i64>(bytes, 16), w3 = load<i64>(bytes, 24);
  setLimb(out, 0, w0 & MASK_26);
  setLimb(out, 1, (w0 >>> 26) & MASK_25);
  setLimb(out, 2, ((w0 >>> 51) | (w1 << 13)) & MASK_26);
  setLimb(out, 3, (w1 >>> 13) & MASK_25);
  setLimb(out, 4, w1 >>> 38);
  setLimb(out, 5, w2 & MASK_25);
  setLimb(out, 6, (w2 >>> 25) & MASK_26);
  setLimb(out, 7, ((w2 >>> 51) | (w3 << 13)) & MASK_25);
  setLimb(out, 8, (w3 >>> 12) & MASK_26);
  setLimb(out, 9, (w3 >>> 38) & MASK_25);
}

export function toBytes(bytes: usize, value: usize): void {
  const f = canonical;
  reduce(f, value);
  store<i64>(bytes, limb(f, 0) | (limb(f, 1) << 26) | (limb(f, 2) << 51));
  store<i64>(bytes, (limb(f, 2) >> 13) | (limb(f, 3) << 13) | (limb(f, 4) << 38), 8);
  store<i64>(bytes, limb(f, 5) | (limb(f, 6) << 25) | (limb(f, 7) << 51), 16);
  store<i64>(bytes, (limb(f, 7) >> 13) | (limb(f, 8) << 12) | (limb(f, 9) << 38), 24);
}
