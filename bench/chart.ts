import { lineChart } from '../src/analysis/line-chart.js';

const pointsOf = (bySetSize, read) =>
  Object.entries(bySetSize).map(([setSize, ms]) => [Number(setSize), read(ms)] as const);

/** A check's time against the baseline's, by set size. */
export function checkChart({ bySetSize, baselineBySetSize }, { cpu, cores }): string {
  return lineChart({
    title: 'One check with 26 responders',
    subtitle: `All parties on one machine: ${cpu}, ${cores} cores`,
    x: { label: 'Set size', fromZero: true },
    y: { label: 'Milliseconds (log scale)', log: true },
    series: [
      {
        name: "The paper's protocol, bare",
        points: pointsOf(baselineBySetSize, Number),
        style: 'line-and-dots',
        colour: 1,
      },
      {
        name: 'Unalike, four replicas',
        points: pointsOf(bySetSize, ({ median }) => median),
        style: 'line-and-dots',
        colour: 0,
      },
    ],
  });
}
