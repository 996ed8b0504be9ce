import {
  add,
  type BatchNormMode,
  concat,
  currentStatistics,
  div,
  gradient,
  logSumExp,
  mean,
  mul,
  sign,
  slice,
  stopGradient,
  sub,
  type Tensor,
  type Traced,
  trackingStatistics,
  type Value,
  type WeightValues,
} from '@shiftwork/engine';
import {
  type Batch,
  type Classifier,
  crossEntropy,
  hits,
  type Objective,
  type TrainingPass,
} from '@shiftwork/learning';
import { at, entry, mapValues } from '@shiftwork/protocol';
import type { Penalty } from './diversity';

export interface EnsembleBatch {
  /** One for each member. */
  own: Batch[];
  /** The one of those on which the members are compared. */
  shared: Batch;
  outliers?: Tensor;
}

interface Recipe {
  outlierWeight: number;
  adversarialEps: number;
}

/** The mean of the members' own losses, plus the penalty on how alike they are. */
export function ensembleObjective(
  members: Classifier[],
  penalty: Penalty | undefined,
  recipe: Recipe,
): Objective<EnsembleBatch> {
  return ({ own, shared, outliers }, given) => {
    const statistics: WeightValues = {};
    const pass = recording(given, statistics);
    const all = members.map((one, index) => termsOf(one, at(own, index), outliers, pass, recipe));
    const terms = mapValues(at(all, 0), (_, key) =>
      div(all.map((one) => entry(one, key)).reduce(add), all.length),
    );
    if (penalty) {
      const weights = { ...pass.weights, ...mapValues(statistics, stopGradient) };
      terms.diversity = penalty.measure(shared, weights);
      terms.loss = add(entry(terms, 'loss'), mul(penalty.weight, terms.diversity));
    }
    return { loss: entry(terms, 'loss'), watched: terms };
  };
}

/** The members are compared with the running statistics that their own batches have just moved. */
function recording(pass: TrainingPass, statistics: WeightValues): TrainingPass {
  const track = trackingStatistics(statistics);
  const batchNorm: BatchNormMode = (input, layer) => {
    track(input, layer);
    return pass.batchNorm(input, layer);
  };
  return { ...pass, batchNorm };
}

/** Outliers go through with the batch, so that batch norm cannot tell them apart by itself. */
function termsOf(
  member: Classifier,
  { inputs, labels }: Traced<Batch>,
  outliers: Value | undefined,
  pass: TrainingPass,
  { outlierWeight, adversarialEps }: Recipe,
): Record<string, Value> {
  const rows = inputs.dimension(0);
  const all = member.logits(outliers ? concat([inputs, outliers]) : inputs, pass);
  const logits = slice(all, 0, 0, rows);
  const fit = mean(crossEntropy(logits, labels));
  const terms: Record<string, Value> = {
    classification: fit,
    accuracy: mean(hits(logits, labels)),
  };
  let loss = fit;
  if (outliers) {
    terms.exposure = mean(distanceFromUniform(slice(all, 0, rows, all.dimension(0))));
    loss = add(loss, mul(outlierWeight, terms.exposure));
  }
  if (adversarialEps > 0) {
    const moved = stopGradient(add(inputs, mul(adversarialEps, sign(gradient(fit, inputs)))));
    const attacked = member.logits(moved, { ...pass, batchNorm: currentStatistics });
    terms.adversarial = mean(crossEntropy(attacked, labels));
    loss = add(loss, terms.adversarial);
  }
  return { loss, ...terms };
}

/** Outlier exposure: the cross-entropy against equal shares for all classes. */
export function distanceFromUniform(logits: Value): Value {
  return sub(logSumExp(logits, { axes: [1] }), mean(logits, { axes: [1] }));
}
