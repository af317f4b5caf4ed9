import { fitQuality } from './latency-fit.js';
import { type LatencyModel, predictSeconds, type Timing } from './latency-model.js';
import { lineChart, type Point, type Series } from './line-chart.js';
import { counted, significant } from './wording.js';

/** Below this R², a plan from the model deserves a warning. */
const GOOD_FIT = 0.9;

const milliseconds = (seconds: number) => significant(seconds * 1000);

function qualityText(model: LatencyModel): string {
  const { explained, errorSeconds, worstShare } = fitQuality(model);
  const worst = significant(100 * worstShare, 2);
  return `R² ${explained.toFixed(3)}, root-mean-square error ${milliseconds(errorSeconds)} ms, worst error ${worst}%`;
}

export function fitText(model: LatencyModel, file: string): string {
  const { base, perDigest, perResponder, perDigestAndResponder } = model.seconds;
  const row = (...cells: (string | number)[]) => cells.map((cell) => String(cell).padStart(14)).join('');
  const rows = model.timings.map(({ setSize, responders, seconds }) =>
    row(setSize, responders, milliseconds(seconds), milliseconds(predictSeconds(model.seconds, setSize, responders))),
  );
  const terms = [base, perDigest, perResponder, perDigestAndResponder].map(milliseconds);
  const poor = 'The fit is poor. Calibrate on an idle machine, with a wider grid or more --repeats.';
  return [
    row('Set size n', 'Responders m', 'Median (ms)', 'Model (ms)'),
    ...rows,
    '',
    `Model  ${terms[0]} + ${terms[1]} n + ${terms[2]} m + ${terms[3]} n m milliseconds`,
    `Fit    ${qualityText(model)}`,
    ...(fitQuality(model).explained < GOOD_FIT ? [poor] : []),
    '',
    `Wrote ${file}, for plan --model or a site's time_goal.`,
    "All parties shared this machine's cores, with no network between them. Add your network's delay to its base.",
  ].join('\n');
}

export function fitChart(model: LatencyModel): string {
  const counts = [...new Set(model.timings.map(({ responders }) => responders))];
  const series = counts.flatMap((responders, colour): Series[] => {
    const points = (seconds: (timing: Timing) => number) =>
      model.timings
        .filter((timing) => timing.responders === responders)
        .map((timing): Point => [timing.setSize, 1000 * seconds(timing)]);
    return [
      { points: points(({ setSize }) => predictSeconds(model.seconds, setSize, responders)), colour },
      { name: counted(responders, 'responder'), points: points(({ seconds }) => seconds), style: 'dots', colour },
    ];
  });
  return lineChart({
    title: 'Time of a check: medians (dots) and the fitted model (lines)',
    subtitle: qualityText(model),
    x: { label: 'Set size', fromZero: true },
    y: { label: 'Milliseconds', fromZero: true },
    series,
  });
}
