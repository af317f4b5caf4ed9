const WANTED_TICKS = 7;

export interface AxisOptions {
  readonly label: string;
  /** A logarithmic axis leaves out values that are not above 0. */
  readonly log?: boolean;
  /** A linear axis starts at its smallest value unless this is set. */
  readonly fromZero?: boolean;
}

export interface Axis {
  readonly ticks: readonly { readonly value: number; readonly text: string }[];
  /** From 0 at the first tick to 1 at the last. */
  share(value: number): number;
}

export function isOnAxis(value: number, { log }: AxisOptions): boolean {
  return Number.isFinite(value) && (!log || value > 0);
}

function tickText(value: number): string {
  const rounded = Number(value.toPrecision(10));
  return rounded !== 0 && Math.abs(rounded) < 1e-4 ? rounded.toExponential() : String(rounded);
}

/** The step is 1, 2 or 5 times a power of ten. */
function roundStep(span: number): number {
  const rough = span / WANTED_TICKS;
  const power = 10 ** Math.floor(Math.log10(rough));
  return ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10) * power;
}

/** An axis that covers the values, and starts and ends on a round number. */
export function axisFor(values: readonly number[], { log, fromZero }: AxisOptions): Axis {
  const scale = log ? Math.log10 : (value: number) => value;
  const scaled = values.map(scale);
  if (scaled.length === 0 || (fromZero && !log)) scaled.push(0);
  const low = scaled.reduce((a, b) => Math.min(a, b));
  const high = scaled.reduce((a, b) => Math.max(a, b));
  const span = high - low > Math.abs(high) * 1e-9 ? high - low : Math.abs(high) || 1;
  const step = log ? Math.max(1, roundStep(span)) : roundStep(span);
  const first = Math.floor(low / step + 1e-9);
  const steps = Math.max(1, Math.ceil(high / step - 1e-9) - first);
  const ticks = Array.from({ length: steps + 1 }, (_, index) => {
    const value = log ? 10 ** ((first + index) * step) : (first + index) * step;
    return { value, text: tickText(value) };
  });
  return { ticks, share: (value) => (scale(value) / step - first) / steps };
}
