import * as Plot from '@observablehq/plot';
import { colourOf, GRID, shortTick, TIP, wholeTick } from '../../charts/figure';
import { formatCell } from '../../parts/format';
import type { Study, Trial } from './study';

const MOST_LEADERS = 10;

export function describeTrial({ fields, objective }: Study, trial: Trial): string {
  const values = fields.map(({ label }, index) => `${label}: ${formatCell(trial.point[index])}`);
  const result =
    trial.objective === undefined
      ? trial.status
      : `${objective?.metric}: ${formatCell(trial.objective)}`;
  return [`Trial ${trial.number}`, result, ...values].join('\n');
}

export function plotBestSoFar(study: Study): Plot.PlotOptions {
  const better = study.objective?.goal === 'maximize' ? Math.max : Math.min;
  let best: number | undefined;
  const trials = study.ranked
    .toSorted((first, second) => first.number - second.number)
    .map((trial) => {
      best = better(best ?? trial.objective, trial.objective);
      return { ...trial, best };
    });
  const title = (trial: Trial) => describeTrial(study, trial);
  return {
    height: 230,
    marginLeft: 46,
    marginTop: 10,
    marginBottom: 36,
    x: {
      label: 'trial',
      labelAnchor: 'center',
      labelArrow: false,
      tickSize: 0,
      tickFormat: wholeTick,
      inset: 8,
    },
    y: { label: null, ticks: 4, tickSize: 0, tickFormat: shortTick, nice: true },
    marks: [
      Plot.gridY({ ...GRID, ticks: 4 }),
      Plot.line(trials, {
        x: 'number',
        y: 'best',
        curve: 'step-after',
        stroke: colourOf(0),
        strokeWidth: 2,
      }),
      Plot.dot(trials, {
        x: 'number',
        y: 'objective',
        fill: colourOf(0),
        fillOpacity: 0.45,
        r: 3.5,
        title,
        tip: TIP,
      }),
    ],
  };
}

export function plotLeaders(study: Study): Plot.PlotOptions {
  const leaders = study.ranked.slice(0, MOST_LEADERS);
  const y = ({ number }: Trial) => `trial ${number}`;
  const title = (trial: Trial) => describeTrial(study, trial);
  return {
    height: 230,
    marginLeft: 62,
    marginTop: 0,
    marginBottom: 36,
    x: {
      label: study.objective?.metric,
      labelAnchor: 'center',
      labelArrow: false,
      ticks: 5,
      tickSize: 0,
      tickFormat: shortTick,
      nice: true,
    },
    y: { label: null, tickSize: 0, domain: leaders.map(y) },
    marks: [
      Plot.gridX({ ...GRID, ticks: 5 }),
      Plot.ruleY(
        leaders.filter(({ interval }) => interval),
        {
          y,
          x1: ({ interval }: Trial) => interval?.[0],
          x2: ({ interval }: Trial) => interval?.[1],
          stroke: colourOf(0),
          strokeOpacity: 0.35,
          strokeWidth: 5,
          strokeLinecap: 'round',
        },
      ),
      Plot.dot(leaders, { x: 'objective', y, fill: colourOf(0), r: 4, title, tip: TIP }),
    ],
  };
}
