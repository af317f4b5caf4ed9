import { type LatencyModel, predictSeconds, type Timing } from './latency-model.js';

const SWEEPS = 20_000;

export interface FitQuality {
  /** Root of the mean squared error. */
  readonly errorSeconds: number;
  /** R²: the share of the timings' variance that the model explains. */
  readonly explained: number;
  /** The largest error, as a share of its timing. */
  readonly worstShare: number;
}

const dot = (a: readonly number[], b: readonly number[]) => a.reduce((sum, value, at) => sum + value * (b[at] ?? 0), 0);

/** Least squares with no negative coefficient, by coordinate descent on the normal equations. */
export function fitLatency(timings: readonly Timing[]): LatencyModel {
  const terms = [
    timings.map(() => 1),
    timings.map(({ setSize }) => setSize),
    timings.map(({ responders }) => responders),
    timings.map(({ setSize, responders }) => setSize * responders),
  ];
  const observed = timings.map(({ seconds }) => seconds);
  const equations = terms.map((term) => ({ row: terms.map((other) => dot(term, other)), target: dot(term, observed) }));
  const weights = terms.map(() => 0);
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    equations.forEach(({ row, target }, at) => {
      weights[at] = Math.max(0, (weights[at] ?? 0) + (target - dot(row, weights)) / (row[at] ?? 1));
    });
  }
  const [base = 0, perDigest = 0, perResponder = 0, perDigestAndResponder = 0] = weights.map((weight) =>
    Number(weight.toFixed(9)),
  );
  return { seconds: { base, perDigest, perResponder, perDigestAndResponder }, timings };
}

export function fitQuality(model: LatencyModel): FitQuality {
  const { timings } = model;
  const errors = timings.map((each) => predictSeconds(model.seconds, each.setSize, each.responders) - each.seconds);
  const mean = timings.reduce((sum, { seconds }) => sum + seconds, 0) / timings.length;
  const deviations = timings.map(({ seconds }) => seconds - mean);
  const variation = dot(deviations, deviations);
  return {
    errorSeconds: Math.sqrt(dot(errors, errors) / timings.length),
    explained: variation > 0 ? Math.max(0, 1 - dot(errors, errors) / variation) : 1,
    worstShare: Math.max(...timings.map(({ seconds }, at) => Math.abs(errors[at] ?? 0) / seconds)),
  };
}
