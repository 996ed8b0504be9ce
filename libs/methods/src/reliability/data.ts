import { type DataInput, type Dataset, loadDataset, requireColumn } from '@shiftwork/data';
import type { Surroundings } from '@shiftwork/kit';
import { type Classifier, fitData } from '@shiftwork/learning';
import { mapValues } from '@shiftwork/protocol';
import { loadNamedDatasets } from '../common/load';

/** Rows of none of the classifier's classes, so whatever labels they have are dropped. */
function asUnfamiliar(job: Surroundings, dataset: Dataset, classifier: Classifier): Dataset {
  return fitData({ ...dataset, columns: {} }, classifier, job.warn);
}

export async function loadOutliers(job: Surroundings, classifier: Classifier, given?: DataInput) {
  return given && asUnfamiliar(job, await loadDataset(job, given, 'inputs.outliers'), classifier);
}

export async function loadUnfamiliarSets(
  job: Surroundings,
  classifier: Classifier,
  given: DataInput | Record<string, DataInput> | undefined,
  path: string,
): Promise<Record<string, Dataset>> {
  const sets = given ? await loadNamedDatasets(job, given, path) : {};
  return mapValues(sets, (dataset) => asUnfamiliar(job, dataset, classifier));
}

/** Fails before the training, and not after it. */
export function requireLabels(datasets: Record<string, Dataset | undefined>): void {
  for (const dataset of Object.values(datasets)) {
    if (dataset) {
      requireColumn(dataset, 'class');
    }
  }
}
