import { logMissChance } from './detection.js';
import { type Coefficients, predictSeconds } from './latency-model.js';

/** A goal that a check meets exactly is not lost to rounding. */
const ROUNDING = 1e-12;

export interface PlanLimits {
  readonly model: Coefficients;
  readonly honey: number;
  readonly maxSetSize: number;
  readonly minResponders: number;
  readonly maxResponders: number;
}

export interface Plan {
  readonly setSize: number;
  readonly responders: number;
  /** The chance that at least one responder matches a typical user's new password. */
  readonly detection: number;
  readonly clusterSize: number;
  /** What the model predicts. */
  readonly seconds: number;
}

/** The choice that detects the most reuse within `goalSeconds`, or undefined where none is that fast. */
export function bestPlan(limits: PlanLimits, goalSeconds: number): Plan | undefined {
  const clusters = limits.honey + 1;
  let best: Plan | undefined;
  let bestLogMiss = 0;
  for (let clusterSize = 1; clusterSize * clusters <= limits.maxSetSize; clusterSize++) {
    const setSize = clusterSize * clusters;
    for (let responders = limits.maxResponders; responders >= limits.minResponders; responders--) {
      const seconds = predictSeconds(limits.model, setSize, responders);
      if (seconds > goalSeconds * (1 + ROUNDING)) continue;
      const logMiss = logMissChance(clusterSize, responders);
      if (logMiss < bestLogMiss) {
        best = { setSize, responders, detection: -Math.expm1(logMiss), clusterSize, seconds };
        bestLogMiss = logMiss;
      }
      break;
    }
  }
  return best;
}

/** Why `bestPlan` found nothing, and what would change that. */
export function whyNothingFits({ model, honey, maxSetSize, minResponders }: PlanLimits): string {
  const setSize = honey + 1;
  if (setSize > maxSetSize) {
    return `${honey} honey passwords need a set size of ${setSize}, and the limit is ${maxSetSize}; use fewer`;
  }
  const milliseconds = Math.ceil(predictSeconds(model, setSize, minResponders) * 1000);
  const smallest = `set size ${setSize}, ${minResponders} responder${minResponders === 1 ? '' : 's'}`;
  return `the smallest check (${smallest}) takes ${milliseconds / 1000} s in this model; allow at least that`;
}
