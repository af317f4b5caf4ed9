export function quantile(samples: readonly number[], share: number): number {
  const sorted = samples.toSorted((left, right) => left - right);
  return sorted[Math.round(share * (sorted.length - 1))] ?? Number.NaN;
}

export const rounded = (value: number) => Number(value.toPrecision(3));

export function spread(samples: readonly number[]) {
  const at = (share: number) => rounded(quantile(samples, share));
  return { median: at(0.5), p10: at(0.1), p90: at(0.9) };
}

export async function millisecondsOf(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}
