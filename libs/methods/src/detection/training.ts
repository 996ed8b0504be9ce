import { dataInput, type DataInput, type Dataset, loadDataset } from '@shiftwork/datasets';
import type { Context } from '@shiftwork/job-runtime';
import { type Classifier, fitData, loadNamedDatasets, optimizers } from '@shiftwork/ml';
import { oneOrNamed, type Preset, type WrittenSections } from '@shiftwork/spec';
import { type FieldError, mapValues } from '@shiftwork/util';

// What the kinds that train for OOD detection share: their optimiser, and their OOD sets.

/** All three papers train from scratch at this rate, which would undo a trained model. */
const PAPERS_RATE = 0.1;
const TUNING_RATE = 0.001;

export const papersOptimizer = (nesterov: boolean) =>
  optimizers
    .defaultingTo({ name: 'sgd', lr: PAPERS_RATE, nesterov, weightDecay: 5e-4 })
    .describe('How gradients become steps.');

export const trainingOptimizer = (nesterov: boolean) =>
  papersOptimizer(nesterov).describe(
    `How gradients become steps. With inputs.model, sgd's lr is ${TUNING_RATE} by default.`,
  );

export function tuningPresets({ inputs }: WrittenSections): Record<string, Preset> {
  return inputs.model ? { optimizer: { name: 'sgd', lr: TUNING_RATE } } : {};
}

export const testInputs = {
  test: dataInput
    .optional()
    .describe('Labelled in-distribution rows on which to score the result.'),
  ood: oneOrNamed(dataInput)
    .optional()
    .describe('OOD rows to tell from those of test, or a map of names to several sets.'),
};

export function checkTestInputs(inputs: { test?: unknown; ood?: unknown }): FieldError[] {
  const message = 'needs inputs.test, the in-distribution rows to tell it from.';
  return inputs.ood && !inputs.test ? [{ path: 'inputs.ood', message }] : [];
}

/** Rows of none of the classifier's classes, so whatever labels they have are dropped. */
function asOod(job: Context, dataset: Dataset, classifier: Classifier): Dataset {
  return fitData({ ...dataset, columns: {} }, classifier, job.warn);
}

export async function loadOutliers(job: Context, classifier: Classifier, given?: DataInput) {
  return given && asOod(job, await loadDataset(job, given, 'inputs.outliers'), classifier);
}

export async function loadOodSets(
  job: Context,
  classifier: Classifier,
  given: DataInput | Record<string, DataInput> | undefined,
  path: string,
): Promise<Record<string, Dataset>> {
  const sets = await loadNamedDatasets(job, given, path);
  return mapValues(sets, (dataset) => asOod(job, dataset, classifier));
}
