// Sums of points whose factors are secret.

import {
  ADDEND, addAddend, copyPoint, double, negateAddendIf, POINT, setIdentity, toAddend,
} from './edwards';
import { selectRow } from './oblivious';
import { SCALAR } from './scalar';

const DIGITS: usize = 64;
// 0P to 8P.
const MULTIPLES: usize = 9;
// The workspace that `multiScalar` needs for each term.
export const TERM_SPACE: usize = DIGITS + MULTIPLES * ADDEND;

const multiple = memory.data(<i32>POINT), addend = memory.data(<i32>ADDEND);

// Base 16, with digits from −8 to 7. A scalar is below 2²⁵³, so nothing carries out of the last.
function writeDigits(out: usize, scalar: usize): void {
  let carry = 0;
  for (let index: usize = 0; index < DIGITS; index++) {
    const digit = carry + ((<i32>load<u8>(scalar + (index >> 1)) >> (4 * <i32>(index & 1))) & 15);
    carry = (digit + 8) >> 4;
    store<i8>(out + index, digit - (carry << 4));
  }
}

function writeMultiples(out: usize, point: usize): void {
  setIdentity(multiple);
  toAddend(out, multiple);
  toAddend(out + ADDEND, point);
  copyPoint(multiple, point);
  for (let factor: usize = 2; factor < MULTIPLES; factor++) {
    addAddend(multiple, multiple, out + ADDEND);
    toAddend(out + factor * ADDEND, multiple);
  }
}

// Straus's method: the terms share one run of doublings.
export function multiScalar(out: usize, scalars: usize, points: usize, count: usize, workspace: usize): void {
  const end = workspace + count * TERM_SPACE;
  for (let term = workspace; term < end; term += TERM_SPACE, scalars += SCALAR, points += POINT) {
    writeDigits(term, scalars);
    writeMultiples(term + DIGITS, points);
  }
  setIdentity(out);
  for (let index = DIGITS; index-- > 0; ) {
    for (let term = workspace; term < end; term += TERM_SPACE) {
      const digit = <i32>load<i8>(term + index), negative = digit >> 31;
      selectRow(addend, term + DIGITS, <u32>MULTIPLES, ADDEND, (digit ^ negative) - negative);
      negateAddendIf(addend, negative);
      addAddend(out, out, addend);
    }
    if (index > 0) double(out, 4);
  }
}
