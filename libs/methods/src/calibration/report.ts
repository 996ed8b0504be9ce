import { type Classes, type Dataset, labelsOf, requireColumn } from '@shiftwork/datasets';
import { constant, div, sub, type Tensor, tensor } from '@shiftwork/engine';
import { chartOutput, type OutputDraft, tableOutput } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { at, flattenKeys, mapValues, meanOf } from '@shiftwork/util';
import type { Correction } from './corrections';
import type { Job } from './kind';
import {
  byClass,
  ceilingAccuracy,
  Density,
  gridOver,
  isBinary,
  isFakeFirst,
  marginsOf,
} from './margins';

const DENSITY_POINTS = 100;

/** Writes one test set's `comparison` and `reliability`, before and after each correction. */
export async function reportTest(
  job: Job,
  { name, dataset, logits }: { name: string; dataset: Dataset; logits: Tensor },
  fitted: Record<string, Correction>,
): Promise<Summary> {
  const labels = labelsOf(dataset);
  const corrected = await job.device.compute(logits, (raw) =>
    mapValues(fitted, ({ temperature = 1, alpha }) =>
      alpha === undefined ? div(raw, temperature) : sub(raw, constant(tensor([0, alpha]))),
    ),
  );
  const stages = { before: logits, ...corrected };
  const metrics = mapValues(stages, (own) => measure(own, labels, requireColumn(dataset, 'class')));
  const rows = Object.entries(metrics).map(([stage, own]) => ({ stage, ...own }));
  await job.output('comparison', tableOutput(rows), name);
  const curves = mapValues(stages, (own) => ml.tallyLogits(own, labels));
  await job.output('reliability', ml.reliabilityCurves(curves, { color: 'stage' }), name);
  const ceiling = isBinary(logits) && { accuracy: ceilingAccuracy(marginsOf(logits), labels) };
  return flattenKeys({ ...metrics, ...(ceiling && { ceiling }) });
}

function measure(logits: Tensor, labels: number[], classes: Classes): Summary {
  const binary = isBinary(logits) && measureBinary(marginsOf(logits), labels, classes);
  return { ...ml.scoreLogits({ logits, labels }), ...binary };
}

/** Rows of one class have only that class's recall. */
function measureBinary(margins: number[], labels: number[], classes: Classes): Summary {
  const { real: first, fake: second } = byClass(margins, labels);
  const recalls = [
    meanOf(first.map((margin) => Number(margin <= 0))),
    meanOf(second.map((margin) => Number(margin > 0))),
  ];
  const [realRecall = NaN, fakeRecall = NaN] = isFakeFirst(classes)
    ? recalls.toReversed()
    : recalls;
  if (first.length === 0 || second.length === 0) {
    return Number.isNaN(realRecall) ? { fakeRecall } : { realRecall };
  }
  const { auroc } = ml.detectionMetrics(second, first);
  return { balancedAccuracy: meanOf(recalls), realRecall, fakeRecall, auroc };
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
