const SEPARATORS = /[\s\p{Pd}\p{Cf}.\u2212\u30fc]/gu;
const DIGIT = /^\p{Nd}$/u;

/** Unicode lays out each script's digits as a run from zero to nine, and adjoining runs are whole. */
function digitValue(digit: string): number {
  const point = digit.codePointAt(0) ?? 0;
  let first = point;
  while (DIGIT.test(String.fromCodePoint(first - 1))) first -= 1;
  return (point - first) % 10;
}

/** Six ASCII digits from what a person typed or pasted, in any script. Undefined if it cannot be a code. */
export function readTypedCode(typed: string): string | undefined {
  const digits = [...typed.normalize('NFKC').replace(SEPARATORS, '')];
  return digits.length === 6 && digits.every((digit) => DIGIT.test(digit))
    ? digits.map(digitValue).join('')
    : undefined;
}
