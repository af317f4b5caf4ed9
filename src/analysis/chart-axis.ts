import { extent, nice, ticks } from 'd3-array';

const WANTED_TICKS = 6;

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

/** An axis that covers the values, and starts and ends on a round number. */
export function axisFor(values: readonly number[], { log, fromZero }: AxisOptions): Axis {
  const scale = log ? Math.log10 : (value: number) => value;
  const [low = 0, most = 0] = extent([...values.map(scale), ...(fromZero && !log ? [0] : [])]);
  const high = most - low > Math.abs(most) * 1e-9 ? most : low + (Math.abs(low) || 1);
  // A logarithmic axis has its ticks at whole powers of ten.
  const [from, to] = log ? [Math.floor(low), Math.ceil(high)] : [low, high];
  const count = log ? Math.min(WANTED_TICKS, to - from) : WANTED_TICKS;
  const [first, last] = nice(from, to, count);
  return {
    ticks: ticks(first, last, count)
      .map((tick) => (log ? 10 ** tick : tick))
      .map((value) => ({ value, text: tickText(value) })),
    share: (value) => (scale(value) - first) / (last - first),
  };
}
