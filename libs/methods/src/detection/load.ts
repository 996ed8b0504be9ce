import { type Dataset, withColumns } from '@shiftwork/data';
import type { Surroundings } from '@shiftwork/kit';
import { loadModel, type ModelInput, withTwoLogits } from '@shiftwork/learning';

/** The job's model. One with a single logit becomes a classifier of two classes. */
export async function loadDetectorsModel({ files }: Surroundings, given: ModelInput) {
  const loaded = await loadModel(files, given, 'inputs.model');
  return { ...loaded, model: withTwoLogits(loaded.model) };
}

/** For rows whose classes may be none of the model's. */
export function withoutLabels(dataset: Dataset): Dataset {
  return withColumns(dataset, { class: undefined });
}
