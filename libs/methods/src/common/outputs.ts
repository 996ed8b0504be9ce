import type { Dataset } from '@shiftwork/data';
import { fileOutput, type OutputDraft, type Row } from '@shiftwork/kit';
import type { Classifier, Prediction } from '@shiftwork/learning';

export function modelOutput(classifier: Classifier): OutputDraft {
  return fileOutput('model', 'model.onnx', classifier.toOnnx());
}

/** One row for each prediction. `row` is the row's number in its file. */
export function predictionRows(
  predictions: readonly Prediction[],
  dataset: Dataset,
  { classes }: Classifier,
): Row[] {
  const nameOf = (label: number) => (classes.named ? classes.names[label] : label);
  const { domain } = dataset.columns;
  return predictions.map(({ predicted, confidence, truth }, position) => ({
    ...(domain && { domain: domain.names[domain.codes[position] ?? -1] }),
    row: dataset.originOf(position).row,
    predicted: nameOf(predicted),
    confidence,
    ...(truth && { label: nameOf(truth.label) }),
  }));
}
