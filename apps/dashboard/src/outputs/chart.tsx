import * as Plot from '@observablehq/plot';
import type { Cell, Chart } from '@shiftwork/protocol';
import { useMemo } from 'react';
import { colourOf, Figure, GRID, Legend, shortTick, TIP } from '../charts/figure';
import { formatCell } from '../parts/format';

const CHARACTER_WIDTH = 6;
const MOST_DOTS = 60;
const MOST_TICKS = 40;
const HEAT = { negative: '#e8633a', zero: 'rgba(140, 145, 160, 0.1)', positive: '#4f5bd5' };

interface Point {
  x: Cell;
  y: Cell;
  color: Cell;
  hasEvent: boolean;
  title: string;
}

export function ChartOutput({ chart }: { chart: Chart }) {
  const { options, labels } = useMemo(() => plotChart(chart), [chart]);
  const hasEvents = useMemo(() => pointsOf(chart).some(({ hasEvent }) => hasEvent), [chart]);
  return (
    <>
      {labels.length > 1 && <Legend labels={labels} />}
      <Figure options={options} label={chart.title} />
      {hasEvents && <p className="muted">Diamonds mark {chart.events}.</p>}
    </>
  );
}

function plotChart(chart: Chart): { options: Plot.PlotOptions; labels: string[] } {
  const points = pointsOf(chart);
  if (chart.mark === 'heatmap') {
    return { options: heatMap(chart, points), labels: [] };
  }
  const labels = distinct(points, 'color').map(String);
  const colour = ({ color }: Point) => colourOf(labels.indexOf(String(color)));
  const options = (chart.mark === 'bar' ? bars : lines)(chart, points, colour);
  return {
    options: { color: { type: 'identity' }, height: 340, marginLeft: 48, ...options },
    labels,
  };
}

function lines(chart: Chart, points: Point[], colour: (point: Point) => string): Plot.PlotOptions {
  const place = { x: 'x', y: 'y' };
  const isNumeric = points.every(({ x }) => typeof x !== 'string');
  const unit = chart.diagonal ? [0, 1] : undefined;
  const domain = isNumeric ? unit : distinct(points, 'x');
  const events = points.filter(({ hasEvent }) => hasEvent);
  const dashed = { stroke: 'var(--line-strong)', strokeDasharray: '4 4' };
  return {
    marginBottom: 38,
    x: { label: chart.x, tickSize: 0, domain, ticks: 6, labelAnchor: 'center', labelArrow: false },
    y: { ...valueAxis(chart), domain: unit },
    marks: [
      Plot.gridY({ ...GRID, ticks: 5 }),
      unit && Plot.line(unit, { x: Plot.identity, y: Plot.identity, ...dashed }),
      Plot.line(points, { ...place, z: 'color', stroke: colour, strokeWidth: 1.75 }),
      Plot.dot(points.length <= MOST_DOTS ? points : [], { ...place, fill: colour, r: 2.5 }),
      Plot.dot(events, { ...place, stroke: colour, symbol: 'diamond2', r: 4.5 }),
      Plot.tip(points, Plot.pointer({ ...place, ...TIP, title: 'title' })),
    ],
  };
}

/** Each value of x is a group, with a bar for each series. */
function bars(chart: Chart, points: Point[], colour: (point: Point) => string): Plot.PlotOptions {
  const { marginBottom, ...groups } = categoryAxis(chart, points);
  return {
    marginBottom,
    fx: { ...groups, axis: 'bottom', padding: 0.2 },
    x: { axis: null, domain: distinct(points, 'color'), padding: 0.08 },
    y: valueAxis(chart),
    marks: [
      Plot.barY(points, { fx: 'x', x: 'color', y: 'y', fill: colour, title: 'title', tip: TIP }),
      Plot.ruleY([0], { stroke: 'var(--line-strong)' }),
    ],
  };
}

function heatMap(chart: Chart, points: Point[]): Plot.PlotOptions {
  const values = points.map(({ color }) => Number(color));
  const reach = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0) || 1;
  const scale = values.some((value) => value < 0)
    ? { domain: [-reach, 0, reach], range: [HEAT.negative, HEAT.zero, HEAT.positive] }
    : { domain: [0, reach], range: [HEAT.zero, HEAT.positive] };
  const rows = distinct(points, 'y');
  const { marginBottom, ...x } = categoryAxis(chart, points);
  return {
    height: Math.min(rows.length * 46, 480) + marginBottom,
    marginTop: 0,
    marginLeft: widthOf(rows) + 14,
    marginBottom,
    padding: 0,
    x,
    y: { label: null, tickSize: 0, domain: rows },
    color: { type: 'linear', ...scale, legend: true, label: chart.color, ticks: 3 },
    marks: [
      Plot.cell(points, {
        x: 'x',
        y: 'y',
        fill: 'color',
        inset: 1.5,
        rx: 3,
        title: 'title',
        tip: TIP,
      }),
    ],
  };
}

function valueAxis({ y }: Chart): Plot.ScaleOptions {
  return { label: y, labelArrow: false, tickSize: 0, ticks: 5, nice: true, tickFormat: shortTick };
}

/** Keeps the table's order, and slants the names where they would collide. */
function categoryAxis(chart: Chart, points: Point[]) {
  const domain = distinct(points, 'x');
  const isCrowded = domain.length * widthOf(domain) > 480;
  return {
    domain,
    ticks: domain.filter((_, index) => index % Math.ceil(domain.length / MOST_TICKS) === 0),
    label: isCrowded ? null : chart.x,
    tickSize: 0,
    tickFormat: formatCell,
    tickRotate: isCrowded ? -40 : 0,
    marginBottom: isCrowded ? 0.7 * widthOf(domain) + 20 : 38,
  };
}

function pointsOf({ columns, rows, x, y, color, events }: Chart): Point[] {
  return rows.map((row) => {
    const cellOf = (column = '') => row[columns.indexOf(column)] ?? null;
    const title = columns.map((column) => `${column}: ${formatCell(cellOf(column))}`).join('\n');
    const hasEvent = Number(cellOf(events)) > 0;
    return { x: cellOf(x), y: cellOf(y), color: color ? cellOf(color) : '', hasEvent, title };
  });
}

function distinct(points: Point[], channel: keyof Point): Cell[] {
  return [...new Set(points.map((point) => point[channel]))];
}

function widthOf(labels: Cell[]): number {
  const longest = labels.reduce<number>((most, one) => Math.max(most, formatCell(one).length), 0);
  return Math.min(longest, 32) * CHARACTER_WIDTH;
}
