// Square roots and inverses, from the one power x^((p−5)/8), for up to three elements that lie side by side.

import { SQRT_M1 } from './constants';
import { add, areEqual, copy, copyIf, isZero, reduce } from './field';
import { FIELD, multiply, square } from './limbs';
import { squareThree } from './three-squares';

export const LANES: usize = 3;
const ROW: i32 = <i32>(LANES * FIELD);

// onesN holds x^(2ᴺ − 1).
const ones1 = memory.data(ROW), ones2 = memory.data(ROW), ones5 = memory.data(ROW), ones10 = memory.data(ROW);
const ones50 = memory.data(ROW), running = memory.data(ROW), shifted = memory.data(ROW);
const check = memory.data(<i32>FIELD), temporary = memory.data(<i32>FIELD);

// out = value^(2^times) · factor, in each lane.
function step(out: usize, value: usize, times: i32, factor: usize, lanes: usize): void {
  for (let at: usize = 0; at < lanes * FIELD; at += FIELD) copy(shifted + at, value + at);
  if (lanes > 1) squareThree(shifted, times);
  else for (; times > 0; times--) square(shifted, shifted);
  for (let at: usize = 0; at < lanes * FIELD; at += FIELD) multiply(out + at, shifted + at, factor + at);
}

// (p − 5)/8 = 4(2²⁵⁰ − 1) + 1
export function raise(out: usize, values: usize, lanes: usize): void {
  for (let at: usize = 0; at < lanes * FIELD; at += FIELD) reduce(ones1 + at, values + at);
  step(ones2, ones1, 1, ones1, lanes);
  step(running, ones2, 2, ones2, lanes);
  step(ones5, running, 1, ones1, lanes);
  step(ones10, ones5, 5, ones5, lanes);
  step(running, ones10, 10, ones10, lanes);
  step(running, running, 20, running, lanes);
  step(ones50, running, 10, ones10, lanes);
  step(running, ones50, 50, ones50, lanes);
  step(running, running, 100, running, lanes);
  step(running, running, 50, ones50, lanes);
  step(out, running, 2, ones1, lanes);
}

// p − 2 = 8(p − 5)/8 + 3
export function invert(out: usize, value: usize): void {
  raise(temporary, value, 1);
  square(temporary, temporary);
  square(temporary, temporary);
  multiply(temporary, temporary, value);
  square(temporary, temporary);
  multiply(out, temporary, value);
}

// SQRT_RATIO_M1 of RFC 9496, section 4.2, but for the sign. `root` comes in as u(uv)^((p−5)/8), which differs from the
// RFC's candidate by a fourth root of unity, and leaves as ±√(u/v), or as ±√(iu/v) if the returned mask is clear.
export function finishRoot(root: usize, u: usize, v: usize): i32 {
  square(check, root);
  multiply(check, check, v);
  const correct = areEqual(check, u);
  add(temporary, check, u);
  const flipped = isZero(temporary);
  multiply(temporary, u, SQRT_M1);
  add(temporary, temporary, check);
  const flippedTimesI = isZero(temporary);
  multiply(temporary, root, SQRT_M1);
  copyIf(root, temporary, flipped | flippedTimesI);
  return correct | flipped;
}
