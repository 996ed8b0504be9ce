import {
  type BatchNormMode,
  findLastLinear,
  type ForwardOptions,
  type LinearLayer,
  neg,
  reshape,
  type Tensor,
  type Traced,
  type Value,
  type Weights,
} from '@shiftwork/engine';
import { type Classifier, toPredictions } from '@shiftwork/learning';
import { at } from '@shiftwork/protocol';
import { type Adapter, type AdapterContext, UnsuitableError, type View } from '../adapter';

export type Viewer = (inputs: Tensor, weights?: Weights) => Promise<View>;

/** A method that reads the features calls `requireHead`. For others, the logits may stand in. */
export function viewOf(
  classifier: Classifier,
  inputs: Value,
  options: ForwardOptions,
): Traced<View> {
  const head = findLastLinear(classifier.model);
  const { outputs, taps } = classifier.model.tap([inputs], head ? [head.features] : [], options);
  const logits = at(outputs, 0);
  // A copy: ONNX Runtime loses an output that also feeds a product which it fuses with its bias.
  const features = neg(neg(taps[0] ?? logits));
  return { logits, features: reshape(features, [inputs.dimension(0), -1]) };
}

export function viewerOf({ classifier, device }: AdapterContext, batchNorm: BatchNormMode): Viewer {
  const view = device.compile<{ inputs: Tensor; weights: Weights }, Traced<View>>(
    ({ inputs, weights }) => viewOf(classifier, inputs, { weights, batchNorm }),
  );
  return (inputs, weights = {}) => view({ inputs, weights });
}

/** An adapter that carries nothing from batch to batch. */
export function memoryless(viewer: Viewer): Adapter<null> {
  return {
    start: () => null,
    async step(state, { inputs }) {
      const view = await viewer(inputs);
      return { state, view, logits: view.logits };
    },
  };
}

export function requireHead({ model }: Classifier): LinearLayer {
  const head = findLastLinear(model);
  if (!head) {
    const fault = 'It needs the logits to come from a linear layer, and here they do not';
    throw new UnsuitableError(`${fault}. Export the model without what follows that layer.`);
  }
  return head;
}

/** A row of NaN has no largest logit, and goes to the first class. */
export function likeliestClasses(logits: Tensor): number[] {
  return toPredictions(logits).map(({ predicted }) => Math.max(predicted, 0));
}

export function sharesOf(labels: readonly number[], classCount: number): number[] {
  const counts = new Array<number>(classCount).fill(0);
  for (const label of labels) {
    counts[label] = at(counts, label) + 1;
  }
  return counts.map((count) => count / labels.length);
}
