import * as Plot from '@observablehq/plot';
import type { MetricCurve } from '@shiftwork/protocol';
import { useMemo } from 'react';
import { Card } from '../parts/card';
import { formatNumber } from '../parts/format';
import { colourOf, Figure, GRID, shortTick, TIP, wholeTick } from './figure';

/** With more points than this, dots would hide the line. */
const MOST_DOTS = 12;

export interface Series {
  label: string;
  colour: number;
  curve: MetricCurve;
}

export interface CurveLook {
  isLogarithmic: boolean;
  /** The weight of the past in a moving average, from 0 to below 1. */
  smoothing: number;
}

export function CurveCard({
  title,
  series,
  look,
}: {
  title: string;
  series: Series[];
  look: CurveLook;
}) {
  const options = useMemo(() => plotCurves(series, look), [series, look]);
  const lone = series.length === 1 ? series[0]?.curve : undefined;
  const isBroken = series.some(({ curve }) => curve.values.some((one) => typeof one === 'string'));
  const aside = (
    <>
      {isBroken && <span className="tag warning">not finite at some steps</span>}
      {lone && <span className="last">{formatNumber(Number(lone.values.at(-1)))}</span>}
    </>
  );
  return (
    <Card title={title} aside={aside}>
      <Figure options={options} label={`${title} by step`} />
    </Card>
  );
}

function plotCurves(series: Series[], look: CurveLook): Plot.PlotOptions {
  const lines = series.map((one) => pointsOf(one, look));
  const points = lines.flat();
  const dotted = lines.filter(({ length }) => length <= MOST_DOTS).flat();
  const place = { x: 'step', y: 'smooth' };
  const title = ({ label, step, value }: (typeof points)[number]) =>
    `${label}\n${formatNumber(value)} at step ${step}`.trim();
  const faint = { x: 'step', y: 'value', stroke: 'colour', z: 'line', strokeOpacity: 0.2 };
  return {
    height: 200,
    marginLeft: 46,
    marginTop: 10,
    marginBottom: 24,
    color: { type: 'identity' },
    x: { label: null, ticks: 5, tickSize: 0, tickFormat: wholeTick },
    y: {
      type: look.isLogarithmic ? 'log' : 'linear',
      label: null,
      ticks: 4,
      tickSize: 0,
      tickFormat: look.isLogarithmic ? '~g' : shortTick,
      nice: !look.isLogarithmic,
    },
    marks: [
      Plot.gridY({ ...GRID, ticks: 4 }),
      look.smoothing > 0 ? Plot.line(points, faint) : null,
      Plot.line(points, { ...place, stroke: 'colour', z: 'line', strokeWidth: 1.75 }),
      Plot.dot(dotted, { ...place, fill: 'colour', r: 2.5 }),
      Plot.dot(points, Plot.pointerX({ ...place, fill: 'colour', r: 4 })),
      Plot.tip(points, Plot.pointerX({ ...place, ...TIP, title })),
    ],
  };
}

/** A value that cannot be drawn becomes NaN, which leaves a gap. */
function pointsOf({ label, colour, curve }: Series, { isLogarithmic, smoothing }: CurveLook) {
  // MLflow's default puts every point at step 0.
  const hasSteps = curve.steps.length === 1 || curve.steps[0] !== curve.steps.at(-1);
  let sum = 0;
  let weight = 0;
  return curve.values.map((given, index) => {
    const isDrawn = typeof given === 'number' && (given > 0 || !isLogarithmic);
    const value = isDrawn ? given : NaN;
    if (isDrawn) {
      sum = smoothing * sum + value;
      weight = smoothing * weight + 1;
    }
    const step = hasSteps ? curve.steps[index] : index;
    const smooth = isDrawn ? sum / weight : NaN;
    return { label, line: colour, colour: colourOf(colour), step, value, smooth };
  });
}
