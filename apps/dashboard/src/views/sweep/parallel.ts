import * as Plot from '@observablehq/plot';
import type { Cell } from '@shiftwork/protocol';
import { colourOf, shortTick, TIP } from '../../charts/figure';
import { formatCell } from '../../parts/format';
import { describeTrial } from './charts';
import type { Study } from './study';

const MOST_LINES = 500;
const MOST_LEVELS = 6;

interface Axis {
  label: string;
  /** From 0 at the bottom to 1 at the top. */
  place(value: Cell): number;
  ticks: { text: string; value: Cell }[];
}

/** An axis for each field and one for the objective. Better trials are drawn stronger. */
export function plotParallel(study: Study): Plot.PlotOptions {
  const trials = study.ranked.slice(0, MOST_LINES);
  const rows = trials.map(({ point, objective }) => [...point, objective]);
  const fields = [...study.fields, { label: study.objective?.metric ?? '', isLogarithmic: false }];
  const axes = fields.map((field, index) =>
    axisOf(
      field,
      rows.map((row) => row[index] ?? null),
    ),
  );
  const points = trials.flatMap((trial, rank) =>
    axes.map((axis, x) => {
      const y = axis.place(rows[rank]?.[x] ?? null);
      return { x, y, rank, title: describeTrial(study, trial) };
    }),
  );
  const ticks = axes.flatMap((axis, x) =>
    axis.ticks.map(({ text, value }) => ({ x, y: axis.place(value), text })),
  );
  const line = { x: 'x', y: 'y', z: 'rank', curve: 'bump-x' } as const;
  const halo = { fill: 'currentColor', stroke: 'var(--surface)', strokeWidth: 4 };
  return {
    height: 280,
    marginLeft: 30,
    marginRight: 30,
    marginTop: 34,
    marginBottom: 12,
    x: {
      type: 'point',
      axis: 'top',
      label: null,
      tickSize: 0,
      tickPadding: 16,
      padding: 0.12,
      tickFormat: (x: number) => axes[x]?.label,
    },
    y: { axis: null, domain: [0, 1] },
    color: {
      type: 'linear',
      domain: [0, Math.max(trials.length - 1, 1)],
      range: [colourOf(0), '#e8833a44'],
    },
    marks: [
      Plot.ruleX(axes.keys(), { stroke: 'var(--line-strong)' }),
      Plot.line(points, { ...line, stroke: 'rank', strokeWidth: 1.25, reverse: true }),
      Plot.line(points.slice(0, axes.length), { ...line, stroke: colourOf(0), strokeWidth: 3 }),
      Plot.text(ticks, {
        x: 'x',
        y: 'y',
        text: 'text',
        dx: 6,
        textAnchor: 'start',
        lineWidth: 20,
        textOverflow: 'ellipsis',
        ...halo,
      }),
      Plot.tip(points, Plot.pointer({ x: 'x', y: 'y', title: 'title', ...TIP })),
    ],
  };
}

function axisOf(
  { label, isLogarithmic }: { label: string; isLogarithmic: boolean },
  values: Cell[],
): Axis {
  const levels = [...new Set(values)];
  const numbers = levels.filter((value) => typeof value === 'number');
  if (numbers.length < levels.length || levels.length === 1) {
    const sorted = levels.toSorted();
    const place = (value: Cell) => (sorted.indexOf(value) + 0.5) / sorted.length;
    return { label, place, ticks: sorted.map((value) => ({ value, text: formatCell(value) })) };
  }
  const [low, high] = [Math.min(...numbers), Math.max(...numbers)];
  const scale = Plot.scale({
    y: { type: isLogarithmic ? 'log' : 'linear', domain: [low, high], range: [0, 1] },
  });
  const spread = [0, 0.25, 0.5, 0.75, 1].map((share) => Number(scale.invert?.(share)));
  const isLevelled = numbers.length <= MOST_LEVELS && numbers.length < values.length;
  const isNarrow = new Set(spread.map((value) => value.toPrecision(3))).size < spread.length;
  return {
    label,
    place: (value) => Number(scale.apply(value)),
    ticks: (isLevelled ? numbers : spread).map((value) => ({
      value,
      text: shortTick(Number(value.toPrecision(isLevelled || isNarrow ? 5 : 3))),
    })),
  };
}
