import { type Dataset, withFeatures } from '@shiftwork/data';
import { reshape, type Shape, type Value } from '@shiftwork/engine';
import type { Environment } from '@shiftwork/kit';
import {
  carriedFeatures,
  fitShape,
  loadModel,
  type RowRecord,
  toClassifier,
} from '@shiftwork/learning';
import { entry, explaining } from '@shiftwork/protocol';
import { featuresAt } from '../../detection/detectors/feature-tap';
import { readAll } from '../../detection/network/readings';
import type { ExplorKind } from './kind';

/** From rows to plain vectors: through the user's model, or else as they are. */
export interface Encoder {
  /** Of the rows that it takes. */
  shape: Shape;
  trainedOn: RowRecord;
  fit(dataset: Dataset): Dataset;
  encode(rows: Value): Value;
}

export async function loadEncoder(job: Environment<ExplorKind>, data: Dataset): Promise<Encoder> {
  const fitting =
    (shape: Shape, features = data.features) =>
    (dataset: Dataset) =>
      fitShape(withFeatures(dataset, features), shape, job.warn);
  if (!job.inputs.model) {
    const encode = (rows: Value) => reshape(rows, [rows.dimension(0), -1]);
    return { shape: data.shape, trainedOn: {}, fit: fitting(data.shape), encode };
  }
  const loaded = await loadModel(job.files, job.inputs.model, 'inputs.model');
  return explaining(loaded.name, () => {
    const classifier = toClassifier(loaded.model, data.shape);
    const { shape, trainedOn, model } = classifier;
    const readings = featuresAt(classifier, job.params);
    const encode = (rows: Value) => entry(readAll(classifier, rows, readings), 'features');
    return { shape, trainedOn, fit: fitting(shape, carriedFeatures(model)), encode };
  });
}
