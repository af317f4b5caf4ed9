export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${count} ${count === 1 ? noun : plural}`;
}

export function significant(value: number, digits = 3): string {
  return String(Number(value.toPrecision(digits)));
}

/** Never rounds a chance up to certainty. */
export function percent(chance: number): string {
  return chance > 0.9999 && chance < 1 ? 'over 99.99%' : `${significant(100 * chance, 4)}%`;
}

export function oneIn(chance: number): string {
  return `about 1 in ${(1 / chance).toLocaleString('en-US', { maximumSignificantDigits: 3 })}`;
}
