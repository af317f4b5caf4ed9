// The curve −x² + y² = 1 + dx²y², with the complete formulas of Hisil, Wong, Carter and Dawson (2008).
//
// A point is (X, Y, Z, T), with x = X/Z, y = Y/Z and xy = T/Z, each of magnitude 1. An addend is a point made ready to
// be added: (Y + X, Y − X, 2dT, 2Z). An affine addend has Z = 1 and leaves the last part out.

import { ONE, TWO_D, ZERO } from './constants';
import { add, copy, negateIf, subtract, swapIf } from './field';
import { FIELD, multiply, square } from './limbs';

export const POINT: usize = 4 * FIELD;
export const X: usize = 0, Y: usize = FIELD, Z: usize = 2 * FIELD, T: usize = 3 * FIELD;

export const ADDEND: usize = 4 * FIELD;
export const SUM: usize = 0, DIFFERENCE: usize = FIELD, SCALED_T: usize = 2 * FIELD, TWO_Z: usize = 3 * FIELD;

const SIZE = <i32>FIELD;
const a = memory.data(SIZE), b = memory.data(SIZE), c = memory.data(SIZE), d = memory.data(SIZE);
const e = memory.data(SIZE), f = memory.data(SIZE), g = memory.data(SIZE), h = memory.data(SIZE);
const spareAddend = memory.data(<i32>ADDEND);

export function setIdentity(out: usize): void {
  copy(out + X, ZERO);
  copy(out + Y, ONE);
  copy(out + Z, ONE);
  copy(out + T, ZERO);
}

export function copyPoint(out: usize, point: usize): void {
  for (let at: usize = 0; at < POINT; at += 16) v128.store(out + at, v128.load(point + at));
}

// `out` must not be `point`.
export function toAddend(out: usize, point: usize): void {
  add(out + SUM, point + Y, point + X);
  subtract(out + DIFFERENCE, point + Y, point + X);
  multiply(out + SCALED_T, point + T, TWO_D);
  add(out + TWO_Z, point + Z, point + Z);
}

export function negateAddendIf(addend: usize, mask: i32): void {
  swapIf(addend + SUM, addend + DIFFERENCE, mask);
  negateIf(addend + SCALED_T, mask);
}

// With d = 2Z₁Z₂ already set. The largest product is fg, of magnitude 9 when the addend is affine.
@inline
function finishAddition(out: usize, point: usize, addend: usize): void {
  subtract(a, point + Y, point + X);
  add(b, point + Y, point + X);
  multiply(a, a, addend + DIFFERENCE);
  multiply(b, b, addend + SUM);
  multiply(c, point + T, addend + SCALED_T);
  subtract(e, b, a);
  add(h, b, a);
  multiply(out + T, e, h);
  subtract(f, d, c);
  add(g, d, c);
  multiply(out + X, e, f);
  multiply(out + Y, g, h);
  multiply(out + Z, f, g);
}

export function addAddend(out: usize, point: usize, addend: usize): void {
  multiply(d, point + Z, addend + TWO_Z);
  finishAddition(out, point, addend);
}

export function addAffine(out: usize, point: usize, addend: usize): void {
  add(d, point + Z, point + Z);
  finishAddition(out, point, addend);
}

export function addPoints(out: usize, left: usize, right: usize): void {
  toAddend(spareAddend, right);
  addAddend(out, left, spareAddend);
}

// Doubles in place. A doubling does not read T, so only the last one works it out.
export function double(point: usize, times: usize): void {
  if (times == 0) return;
  for (; times > 0; times--) {
    square(a, point + X);
    square(b, point + Y);
    add(e, point + X, point + Y);
    square(c, point + Z);
    square(e, e);
    add(h, a, b);
    subtract(g, a, b);
    multiply(point + Y, g, h);
    subtract(e, h, e);
    add(f, c, c);
    add(f, f, g);
    multiply(point + X, e, f);
    multiply(point + Z, f, g);
  }
  multiply(point + T, e, h);
}
