import {
  add,
  type BatchNormMode,
  batchStatistics,
  cast,
  constant,
  dot,
  gradient,
  hasSpread,
  isStatistic,
  item,
  less,
  mean,
  mul,
  neg,
  type Parameter,
  relu,
  stack,
  storedStatistics,
  sub,
  sum,
  tensor,
  toValue,
  type Traced,
  unbiased,
  type Value,
  type WeightValues,
  zerosLike,
} from '@shiftwork/engine';
import { type Batch, type Classifier, crossEntropy, entropy, hits } from '@shiftwork/learning';
import { entry, mapValues } from '@shiftwork/protocol';

// "Adaptive Test-Time Personalization for Federated Learning". A module is one tensor of the model.
// It is adapted by its own learned rate, along a direction that needs no labels.

export interface Adaptable {
  classifier: Classifier;
  modules: readonly Parameter[];
}

/**
 * Where a batch pulls each module. A trained tensor descends the entropy, and a running statistic
 * moves to the batch's. The pass itself normalises with the stored statistics.
 */
export function direction({ classifier, modules }: Adaptable, inputs: Value): WeightValues {
  const trained = modules.filter((module) => !isStatistic(module));
  const weights = mapValues(classifier.model.weights(trained), constant);
  const pulls: WeightValues = {};
  const logits = classifier.logits(inputs, { weights, batchNorm: recordingPulls(pulls) });
  const descents = mapValues(gradient(mean(entropy(logits)), weights), neg);
  const all = { ...descents, ...pulls };
  return Object.fromEntries(modules.map(({ name }) => [name, entry(all, name)]));
}

function recordingPulls(pulls: WeightValues): BatchNormMode {
  return (input, layer) => {
    const { stored, storedNames } = layer;
    const current = batchStatistics(input);
    pulls[storedNames.mean] = sub(current.mean, stored.mean);
    pulls[storedNames.variance] = hasSpread(input)
      ? sub(unbiased(current.variance, input), stored.variance)
      : zerosLike(stored.variance);
    return storedStatistics(input, layer);
  };
}

/** Moves each module by its rate. A negative rate can push a variance below zero: it is floored. */
export function adapt({ classifier, modules }: Adaptable, rates: Value, directions: WeightValues) {
  const global = classifier.model.weights(modules);
  const weights: WeightValues = {};
  let floored = toValue(0);
  for (const [index, { name, role }] of modules.entries()) {
    const step = mul(item(rates, index), entry(directions, name));
    const moved = add(constant(entry(global, name)), step);
    weights[name] = role === 'variance' ? relu(moved) : moved;
    if (role === 'variance') {
      floored = add(floored, sum(cast(less(moved, 0), 'float32')));
    }
  }
  return { weights, floored };
}

/** One step of gradient descent on the rates, against the adapted model's loss on the same batch. */
export function refine(
  adaptable: Adaptable,
  { rates, directions, batch }: { rates: Value; directions: WeightValues; batch: Traced<Batch> },
  lr: number,
) {
  const { weights, floored } = adapt(adaptable, rates, directions);
  const logits = adaptable.classifier.logits(batch.inputs, { weights });
  const loss = mean(crossEntropy(logits, batch.labels));
  const gradients = gradient(loss, weights);
  // Directions do not depend on the rates, so each product is the exact derivative by one rate.
  const { modules } = adaptable;
  const slopes = stack(
    modules.map(({ name }) => dot(entry(directions, name), entry(gradients, name))),
  );
  const scales = constant(tensor(modules.map(({ size }) => 1 / Math.sqrt(size))));
  const watched = { loss, accuracy: mean(hits(logits, batch.labels)), floored };
  return { rates: sub(rates, mul(lr, mul(slopes, scales))), watched };
}
