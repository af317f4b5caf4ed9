import { type AxisOptions, axisFor, isOnAxis } from './chart-axis.js';

const WIDTH = 760;
const PLOT = { left: 76, right: 736, top: 64, bottom: 364 };
const LEGEND = { top: PLOT.bottom + 66, rowHeight: 20, columns: 3 };
/** Okabe and Ito's colours, which colour-blind readers can tell apart. */
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000'];

export type Point = readonly [x: number, y: number];

export interface Series {
  /** A series without a name is left out of the legend. */
  readonly name?: string;
  readonly points: readonly Point[];
  /** `line` unless given. `steps` holds each value until the next point. */
  readonly style?: 'line' | 'dashed' | 'steps' | 'dots' | 'line-and-dots';
  /** Series with the same number share a colour. By default each has its own. */
  readonly colour?: number;
}

export interface Chart {
  readonly title: string;
  readonly subtitle?: string;
  readonly x: AxisOptions;
  readonly y: AxisOptions;
  readonly series: readonly Series[];
}

function escaped(content: string): string {
  return content.replace(/[\p{C}]/gu, ' ').replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

const rounded = (position: number) => Math.round(position * 10) / 10;

function text(x: number, y: number, content: string, attributes = ''): string {
  return `<text x="${rounded(x)}" y="${rounded(y)}"${attributes && ` ${attributes}`}>${escaped(content)}</text>`;
}

function marks(positions: readonly Point[], style: Series['style'], colour: string): string[] {
  const points = positions.map(([x, y]) => [rounded(x), rounded(y)]);
  const dots = points.map(([x, y]) => `<circle cx="${x}" cy="${y}" r="4" fill="${colour}"/>`);
  if (style === 'dots' || points.length < 2) return dots;
  const path = points.map(([x, y], at) => (at === 0 ? `M${x} ${y}` : style === 'steps' ? `H${x}V${y}` : `L${x} ${y}`));
  const dashes = style === 'dashed' ? ' stroke-dasharray="5 4"' : '';
  const line = `<path d="${path.join('')}" fill="none" stroke="${colour}" stroke-width="2"${dashes}/>`;
  return style === 'line-and-dots' ? [line, ...dots] : [line];
}

function legendEntry(index: number, name: string, style: Series['style'], colour: string): string[] {
  const x = PLOT.left + ((index % LEGEND.columns) * (PLOT.right - PLOT.left)) / LEGEND.columns;
  const y = LEGEND.top + Math.floor(index / LEGEND.columns) * LEGEND.rowHeight;
  const sample = (style === 'dots' ? [12] : [0, 24]).map((offset): Point => [x + offset, y - 4]);
  return [...marks(sample, style, colour), text(x + 34, y, name)];
}

/** A chart as an SVG file that needs no script, font or style sheet, and reads on a light or a dark page. */
export function lineChart(chart: Chart): string {
  const series = chart.series.map((each, index) => ({
    ...each,
    points: each.points.filter(([x, y]) => isOnAxis(x, chart.x) && isOnAxis(y, chart.y)),
    colour: COLOURS[(each.colour ?? index) % COLOURS.length] ?? 'black',
  }));
  const coordinates = (at: 0 | 1) => series.flatMap(({ points }) => points.map((point) => point[at]));
  const [xAxis, yAxis] = [axisFor(coordinates(0), chart.x), axisFor(coordinates(1), chart.y)];
  const across = (x: number) => PLOT.left + xAxis.share(x) * (PLOT.right - PLOT.left);
  const down = (y: number) => PLOT.bottom - yAxis.share(y) * (PLOT.bottom - PLOT.top);
  const position = ([x, y]: Point): Point => [across(x), down(y)];
  const grid = [
    ...xAxis.ticks.map(({ value }) => `M${rounded(across(value))} ${PLOT.top}V${PLOT.bottom}`),
    ...yAxis.ticks.map(({ value }) => `M${PLOT.left} ${rounded(down(value))}H${PLOT.right}`),
  ];
  const named = series.filter(({ name }) => name !== undefined);
  const height = LEGEND.top + Math.ceil(named.length / LEGEND.columns) * LEGEND.rowHeight - 4;
  const centred = 'text-anchor="middle"';
  const frame = `width="${WIDTH}" height="${height}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${frame} viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="sans-serif" font-size="13" fill="#222">`,
    `<title>${escaped(chart.title)}</title>`,
    `<rect ${frame} fill="#fff"/>`,
    text(PLOT.left, 26, chart.title, 'font-size="16" font-weight="bold"'),
    text(PLOT.left, 46, chart.subtitle ?? '', 'fill="#555"'),
    `<path d="${grid.join('')}" fill="none" stroke="#ddd"/>`,
    ...xAxis.ticks.map((tick) => text(across(tick.value), PLOT.bottom + 18, tick.text, centred)),
    ...yAxis.ticks.map((tick) => text(PLOT.left - 8, down(tick.value) + 4, tick.text, 'text-anchor="end"')),
    text((PLOT.left + PLOT.right) / 2, PLOT.bottom + 40, chart.x.label, centred),
    text(-(PLOT.top + PLOT.bottom) / 2, 15, chart.y.label, `${centred} transform="rotate(-90)"`),
    ...series.flatMap(({ points, style, colour }) => marks(points.map(position), style, colour)),
    ...named.flatMap(({ name = '', style, colour }, index) => legendEntry(index, name, style, colour)),
    '</svg>\n',
  ].join('\n');
}
