import { concatenate, type Dataset, labelsOf, rowsOf } from '@shiftwork/datasets';
import { numbersOf } from '@shiftwork/engine';
import { type GridRow, tableOutput } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { at, flattenKeys, groupBy, inTurn, mapInTurn, meanOf, prefixKeys } from '@shiftwork/util';
import { type PoolScores, type Selection, SELECTIONS } from './calibration';
import type { Job } from './kind';

/** Candidates of one strength, or of one of the user's sets. */
export interface Group {
  name: string;
  images: Dataset;
}

export const poolOf = (groups: Group[]) => concatenate(groups.map(({ images }) => images));

export async function energyScores(job: Job, classifier: ml.Classifier, dataset: Dataset) {
  return numbersOf(
    await ml.inferOnce(job, dataset, (inputs) => ml.energyScore(classifier.logits(inputs))),
  );
}

export async function writeSynthesis(job: Job, groups: (Group & { sources: Dataset })[]) {
  const pool = poolOf(groups);
  await job.output('pool', ml.datasetOutput(await ml.readInputs(pool, rowsOf(pool)), {}));
  const lines: GridRow[] = [];
  for (const { name, images, sources } of groups) {
    const shown = rowsOf(images).slice(0, ml.GRID_COLUMNS);
    lines.push({ label: 'source', images: await sources.read(shown) });
    lines.push({ label: name, images: await images.read(shown) });
  }
  await job.output('synthesis', ml.comparisonGrid(lines, pool.shape));
}

export async function reportPool(
  job: Job,
  groups: Group[],
  { scores, probabilities }: PoolScores,
  selections: Selection[],
) {
  const pool = poolOf(groups);
  const names = groups.flatMap(({ name, images }) => rowsOf(images).map(() => name));
  const table = rowsOf(pool).map((position) => ({
    group: at(names, position),
    ...ml.placeOf(pool, position),
    score: at(scores, position),
    ...(probabilities && { probability: at(probabilities, position) }),
    verdict: at(selections, position),
  }));
  await job.output('scores', tableOutput(table));

  // A line for each selection, with candidates at even ranks from its highest score to its lowest.
  const falling = ml.argsort(scores, { descending: true });
  const lines = await inTurn(SELECTIONS, async (label) => {
    const own = falling.filter((position) => selections[position] === label);
    const shown = ml.evenlySpaced(own, ml.GRID_COLUMNS);
    const captions = shown.map((position) => at(probabilities ?? scores, position).toFixed(2));
    return { label, images: await pool.read(shown), captions };
  });
  await job.output('examples', ml.comparisonGrid(lines, pool.shape));

  const describe = (rows: typeof table): Summary => ({
    size: rows.length,
    kept: meanOf(rows.map(({ verdict }) => Number(verdict === 'kept'))),
    score: meanOf(rows.map(({ score }) => score)),
    ...(probabilities && { probability: meanOf(rows.flatMap((row) => row.probability ?? [])) }),
  });
  const byGroup = [...groupBy(table, ({ group }) => group)].map(
    ([name, own]) => [name, describe(own)] as const,
  );
  return prefixKeys('pool', { ...describe(table), ...flattenKeys(Object.fromEntries(byGroup)) });
}

/** Each model's accuracy and calibration, and how well its energy score detects each OOD set. */
export async function compareModels(
  job: Job,
  models: Record<string, ml.Classifier>,
  test: Dataset,
  ood: Record<string, Dataset>,
): Promise<Summary> {
  const classified = await mapInTurn(models, async (classifier) =>
    ml.scoreLogits({ logits: await ml.inferLogits(job, classifier, test), labels: labelsOf(test) }),
  );
  if (!job.inputs.ood) {
    return flattenKeys(classified);
  }
  const scores = await mapInTurn(models, async (classifier) => ({
    id: await energyScores(job, classifier, test),
    ood: await mapInTurn(ood, (set) => energyScores(job, classifier, set)),
  }));
  return { ...flattenKeys(classified), ...(await ml.reportComparison(job, scores)) };
}
