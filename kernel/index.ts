// The ristretto255 kernel. Arguments are addresses and counts; the host lays them out from HEAP on, and the kernel
// carries nothing from one call to the next.
// Outside the files named vartime, no branch or address depends on what the memory holds.
//
// It is compiled without optimization. The engine optimizes it anyway, and this way no earlier pass gets the chance
// to turn a mask into a branch.

export const HEAP = __heap_base;

export { buildTable, COMB, multiScalarFixed } from './comb';
export { addPoints, POINT } from './edwards';
export { gather, ranks, scatter } from './oblivious';
export { decode, derive, encode, equal } from './ristretto';
export { addScalars, expandRoots, multiplyScalars, reduceScalars, subtractScalars } from './scalar';
export { SIGNER_TABLE, signerTableVartime, verifyVartime } from './signatures-vartime';
export { multiScalar, TERM_SPACE } from './sums';
export { multiScalarVartime, VARTIME_TERM_SPACE } from './sums-vartime';

// For the tests, which drive the field at its limbs' limits.
export { toBytes as fieldToBytes } from './field';
export { multiply as fieldMultiply, square as fieldSquare } from './limbs';
export { squareThree as fieldSquareThree } from './three-squares';
