// RFC 9496, section 4.3, with its names. Each function takes its elements three at a time, in two halves around the
// one exponentiation, which the three share.

import {
  D, D_MINUS_ONE_SQ, INVSQRT_A_MINUS_D, ONE, ONE_MINUS_D_SQ, SQRT_AD_MINUS_ONE, SQRT_M1, ZERO,
} from './constants';
import { addPoints, POINT, T, X, Y, Z } from './edwards';
import {
  add, areEqual, copy, copyIf, fromBytes, isNegative, isZero, makeNonNegative, negateIf, subtract, toBytes,
} from './field';
import { FIELD, multiply, square } from './limbs';
import { finishRoot, LANES, raise } from './roots';

const ENCODING: usize = 32;
const SIZE = <i32>FIELD, ROW = <i32>(LANES * FIELD);

// What each lane keeps between its halves.
const radicands = memory.data(ROW), roots = memory.data(ROW);
const kept1 = memory.data(ROW), kept2 = memory.data(ROW), kept3 = memory.data(ROW), kept4 = memory.data(ROW);
const a = memory.data(SIZE), b = memory.data(SIZE), c = memory.data(SIZE);
const x = memory.data(SIZE), y = memory.data(SIZE);
const reencoded = memory.data(<i32>ENCODING);
const mapped = memory.data(<i32>POINT);

// Returns a mask: whether the bytes are a canonical, non-negative field element.
function startDecoding(lane: usize, bytes: usize): i32 {
  const s = kept1 + lane, u1 = kept2 + lane, u2 = kept3 + lane, v = kept4 + lane;
  fromBytes(s, bytes);
  toBytes(reencoded, s);
  let wrong = load<i64>(bytes) & 1;
  for (let at: usize = 0; at < ENCODING; at += 8) wrong |= load<i64>(bytes + at) ^ load<i64>(reencoded + at);
  square(a, s);
  subtract(u1, ONE, a);
  add(u2, ONE, a);
  square(a, u1);
  square(b, u2);
  multiply(a, a, D);
  add(v, a, b);
  subtract(v, ZERO, v);
  multiply(radicands + lane, v, b);
  return ~<i32>((wrong | -wrong) >> 63);
}

// Returns a mask: whether there is such a point.
function finishDecoding(lane: usize, out: usize): i32 {
  const s = kept1 + lane, u1 = kept2 + lane, u2 = kept3 + lane, v = kept4 + lane, invsqrt = roots + lane;
  const denX = a, denY = b;
  const wasSquare = finishRoot(invsqrt, ONE, radicands + lane);
  multiply(denX, invsqrt, u2);
  multiply(denY, invsqrt, denX);
  multiply(denY, denY, v);
  add(s, s, s);
  multiply(out + X, s, denX);
  multiply(out + Y, u1, denY);
  makeNonNegative(out + X);
  copy(out + Z, ONE);
  multiply(out + T, out + X, out + Y);
  return wasSquare & ~isNegative(out + T) & ~isZero(out + Y);
}

// Returns 1 if every encoding is valid, and 0 if not.
export function decode(out: usize, bytes: usize, count: usize): i32 {
  let valid = -1;
  for (let first: usize = 0; first < count; first += LANES) {
    const lanes = min(LANES, count - first);
    for (let i: usize = 0; i < lanes; i++) valid &= startDecoding(i * FIELD, bytes + (first + i) * ENCODING);
    raise(roots, radicands, lanes);
    for (let i: usize = 0; i < lanes; i++) valid &= finishDecoding(i * FIELD, out + (first + i) * POINT);
  }
  return valid & 1;
}

function startEncoding(lane: usize, point: usize): void {
  const u1 = kept1 + lane, u2 = kept2 + lane;
  add(a, point + Z, point + Y);
  subtract(b, point + Z, point + Y);
  multiply(u1, a, b);
  multiply(u2, point + X, point + Y);
  square(a, u2);
  multiply(radicands + lane, u1, a);
}

function finishEncoding(lane: usize, bytes: usize, point: usize): void {
  const den1 = kept1 + lane, den2 = kept2 + lane, invsqrt = roots + lane, zInv = b;
  finishRoot(invsqrt, ONE, radicands + lane);
  multiply(den1, den1, invsqrt);
  multiply(den2, den2, invsqrt);
  multiply(zInv, den1, den2);
  multiply(zInv, zInv, point + T);
  multiply(a, point + T, zInv);
  const rotate = isNegative(a);
  multiply(x, point + Y, SQRT_M1);
  copyIf(x, point + X, ~rotate);
  multiply(y, point + X, SQRT_M1);
  copyIf(y, point + Y, ~rotate);
  multiply(a, den1, INVSQRT_A_MINUS_D);
  copyIf(den2, a, rotate);
  multiply(a, x, zInv);
  negateIf(y, isNegative(a));
  subtract(a, point + Z, y);
  multiply(a, a, den2);
  makeNonNegative(a);
  toBytes(bytes, a);
}

export function encode(bytes: usize, points: usize, count: usize): void {
  for (let first: usize = 0; first < count; first += LANES) {
    const lanes = min(LANES, count - first);
    for (let i: usize = 0; i < lanes; i++) startEncoding(i * FIELD, points + (first + i) * POINT);
    raise(roots, radicands, lanes);
    for (let i: usize = 0; i < lanes; i++) {
      finishEncoding(i * FIELD, bytes + (first + i) * ENCODING, points + (first + i) * POINT);
    }
  }
}

function startMapping(lane: usize, bytes: usize): void {
  const t = kept1 + lane, r = kept2 + lane, u = kept3 + lane, v = kept4 + lane;
  fromBytes(t, bytes);
  square(r, t);
  multiply(r, r, SQRT_M1);
  add(u, r, ONE);
  multiply(u, u, ONE_MINUS_D_SQ);
  multiply(a, r, D);
  add(a, a, ONE);
  subtract(a, ZERO, a);
  add(b, r, D);
  multiply(v, a, b);
  multiply(radicands + lane, u, v);
}

function finishMapping(lane: usize, out: usize): void {
  const t = kept1 + lane, r = kept2 + lane, u = kept3 + lane, v = kept4 + lane, s = roots + lane;
  multiply(s, s, u);
  const wasSquare = finishRoot(s, u, v);
  makeNonNegative(s);
  multiply(a, s, t);
  negateIf(a, ~isNegative(a));
  copyIf(s, a, ~wasSquare);
  subtract(c, ZERO, ONE);
  copyIf(c, r, ~wasSquare);

  const w0 = a, w1 = b, w2 = x, w3 = y;
  subtract(w1, r, ONE);
  multiply(w1, w1, c);
  multiply(w1, w1, D_MINUS_ONE_SQ);
  subtract(w1, w1, v);
  multiply(w1, w1, SQRT_AD_MINUS_ONE);
  add(w0, s, s);
  multiply(w0, w0, v);
  square(c, s);
  subtract(w2, ONE, c);
  add(w3, ONE, c);
  multiply(out + X, w0, w3);
  multiply(out + Y, w2, w1);
  multiply(out + Z, w1, w3);
  multiply(out + T, w0, w2);
}

// One point for each 64 bytes. Its two halves take a lane each.
export function derive(out: usize, uniform: usize, count: usize): void {
  for (; count > 0; count--, out += POINT, uniform += 2 * ENCODING) {
    startMapping(0, uniform);
    startMapping(FIELD, uniform + ENCODING);
    raise(roots, radicands, 2);
    finishMapping(0, out);
    finishMapping(FIELD, mapped);
    addPoints(out, out, mapped);
  }
}

export function equal(left: usize, right: usize): i32 {
  multiply(a, left + X, right + Y);
  multiply(b, left + Y, right + X);
  multiply(x, left + Y, right + Y);
  multiply(y, left + X, right + X);
  return (areEqual(a, b) | areEqual(x, y)) & 1;
}
