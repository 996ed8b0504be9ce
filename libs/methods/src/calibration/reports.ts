import type { Classes } from '@shiftwork/data';
import type { Tensor } from '@shiftwork/engine';
import { chartOutput, type OutputDraft } from '@shiftwork/kit';
import { brierScore, detectionMetrics, scoresOf, tally, toPredictions } from '@shiftwork/learning';
import { at, meanOf, type Summary } from '@shiftwork/protocol';
import { reliabilityPoints } from '../evaluate/reports';
import { Density, gridOver } from './density';
import { byClass, isBinary, marginsOf } from './margins';

const DENSITY_POINTS = 100;

export function measure(logits: Tensor, labels: number[]): Summary {
  const scores = scoresOf(tally(toPredictions(logits, labels)));
  const binary = isBinary(logits) && measureBinary(marginsOf(logits), labels);
  return { ...scores, brier: brierScore(logits, labels), ...binary };
}

/** Rows of one class have only that class's recall. */
function measureBinary(margins: number[], labels: number[]): Summary {
  const { real, fake } = byClass(margins, labels);
  const realRecall = meanOf(real.map((margin) => Number(margin <= 0)));
  const fakeRecall = meanOf(fake.map((margin) => Number(margin > 0)));
  if (real.length === 0 || fake.length === 0) {
    return real.length === 0 ? { fakeRecall } : { realRecall };
  }
  const balancedAccuracy = (realRecall + fakeRecall) / 2;
  return { balancedAccuracy, realRecall, fakeRecall, auroc: detectionMetrics(fake, real).auroc };
}

export function reliabilityChart(stages: Record<string, Tensor>, labels: number[]): OutputDraft {
  const points = Object.entries(stages).flatMap(([stage, logits]) =>
    reliabilityPoints(tally(toPredictions(logits, labels))).map((point) => ({ stage, ...point })),
  );
  const axes = { x: 'confidence', y: 'accuracy', color: 'stage', diagonal: true };
  return chartOutput(points, { title: 'Reliability', mark: 'line', ...axes });
}

/** Of all rows, and of each class that has enough. */
export function densityChart(logits: Tensor, labels: number[], { names }: Classes): OutputDraft {
  const margins = marginsOf(logits);
  const { real, fake } = byClass(margins, labels);
  const series = [
    { rows: 'all', samples: margins },
    { rows: `class ${at(names, 0)}`, samples: real },
    { rows: `class ${at(names, 1)}`, samples: fake },
  ];
  const grid = gridOver(margins, DENSITY_POINTS);
  const points = series
    .filter(({ samples }) => Density.suits(samples))
    .flatMap(({ rows, samples }) => {
      const density = new Density(samples, rows);
      return grid.map((logit) => ({ rows, logit, density: density.at(logit) }));
    });
  const axes = { x: 'logit', y: 'density', color: 'rows' };
  return chartOutput(points, { title: 'Logits before calibration', mark: 'line', ...axes });
}
