// Sums of points whose factors are public. Branches and addresses here follow the scalars.

import { ADDEND, addAddend, copyPoint, double, negateAddendIf, POINT, setIdentity, toAddend } from './edwards';
import { SCALAR } from './scalar';

const DIGITS: usize = 256;
const WIDTH: usize = 5;
// P, 3P, … 15P.
const MULTIPLES: usize = 8;
// The workspace that `multiScalarVartime` needs for each term.
export const VARTIME_TERM_SPACE: usize = DIGITS + MULTIPLES * ADDEND;

// One byte longer than a scalar, so that the last window can be read whole.
const padded = memory.data(<i32>SCALAR + 1);
const multiple = memory.data(<i32>POINT), addend = memory.data(<i32>ADDEND);

// The non-adjacent form of width 5: odd digits from −15 to 15, each followed by four zeros or more.
// Returns the largest digit's size.
function writeDigitsVartime(out: usize, scalar: usize): i32 {
  memory.copy(padded, scalar, SCALAR);
  memory.fill(out, 0, DIGITS);
  let carry = 0, largest = 0;
  for (let index: usize = 0; index < DIGITS; ) {
    const window = carry + ((<i32>load<u16>(padded + (index >> 3)) >> <i32>(index & 7)) & 31);
    if ((window & 1) == 0) {
      index++;
      continue;
    }
    carry = window >> 4;
    const digit = window - (carry << 5);
    store<i8>(out + index, digit);
    largest = max(largest, abs(digit));
    index += WIDTH;
  }
  return largest;
}

function writeMultiplesVartime(out: usize, point: usize, largest: i32): void {
  toAddend(out, point);
  if (largest < 3) return;
  copyPoint(multiple, point);
  double(multiple, 1);
  toAddend(addend, multiple);
  copyPoint(multiple, point);
  for (let factor = 3; factor <= largest; factor += 2) {
    addAddend(multiple, multiple, addend);
    toAddend(out + <usize>(factor >> 1) * ADDEND, multiple);
  }
}

// Straus's method. Pippenger's needs about as many additions at the few hundred terms of a shuffle, and more below.
export function multiScalarVartime(out: usize, scalars: usize, points: usize, count: usize, workspace: usize): void {
  const multiples = workspace + count * DIGITS;
  for (let term: usize = 0; term < count; term++) {
    const largest = writeDigitsVartime(workspace + term * DIGITS, scalars + term * SCALAR);
    writeMultiplesVartime(multiples + term * MULTIPLES * ADDEND, points + term * POINT, largest);
  }
  setIdentity(out);
  // Doublings wait for the next addition; those before the first are skipped.
  let owed: usize = 0, started = false;
  for (let index = DIGITS; index-- > 0; ) {
    if (started) owed++;
    for (let term: usize = 0; term < count; term++) {
      const digit = <i32>load<i8>(workspace + term * DIGITS + index);
      if (digit == 0) continue;
      double(out, owed);
      owed = 0;
      started = true;
      copyPoint(addend, multiples + (term * MULTIPLES + (abs(digit) >> 1)) * ADDEND);
      negateAddendIf(addend, digit >> 31);
      addAddend(out, out, addend);
    }
  }
  double(out, owed);
}
