import { expect, test } from 'vitest';
import { axisFor } from '../../src/analysis/chart-axis.js';
import { lineChart } from '../../src/analysis/line-chart.js';

const ticksOf = (values, options = {}) => axisFor(values, { label: '', ...options }).ticks.map(({ text }) => text);
const chartOf = (series, title = 'Title') =>
  lineChart({ title, x: { label: 'x' }, y: { label: 'y', log: true }, series });

test('an axis covers its values with round numbers', () => {
  expect(ticksOf([0.12, 0.58])).toEqual(['0.1', '0.2', '0.3', '0.4', '0.5', '0.6']);
  expect(ticksOf([120, 290], { fromZero: true })).toEqual(['0', '50', '100', '150', '200', '250', '300']);
  expect(ticksOf([2e-5, 0.07], { log: true })).toEqual(['1e-5', '0.0001', '0.001', '0.01', '0.1']);
});

test('points land where their values say, and those that a logarithm cannot show are left out', () => {
  const points = [0, 1, 2, 3, 4].map((x) => [x / 2, [1, 0, 10, Number.NaN, 100][x]]);
  expect(chartOf([{ points }])).toContain('d="M76 364L406 214L736 64"');
});

test('a chart of one point or of none is still a chart', () => {
  expect(chartOf([{ points: [[3, 3]] }])).toContain('<circle');
  for (const points of [[], [[3, 3]], [[0, 1]]]) expect(chartOf([{ points }])).not.toMatch(/NaN|Infinity/);
});

test('text stays text', () => {
  const svg = chartOf([{ name: '<script>&', points: [] }], '</title>\0');
  expect(svg).toContain('&#60;script&#62;&#38;');
  expect(svg).toContain('<title>&#60;/title&#62; </title>');
});
