import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Tensor, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { at, entry, InputError, mapValues, productOf, suggest } from '@shiftwork/util';

// SDDE trains the N members of an ensemble together, and penalises saliency maps that are alike.

export interface MapOptions {
  tap?: string;
  border: number;
  similarity: 'correlation' | 'cosine';
}

/**
 * Eqs. 2 and 3: Grad-CAM for the given classes, as [rows, height, width], with batch norm as at
 * inference. It is an expression like any other, so a loss on it has gradients through alpha too.
 */
export function saliencyMap(
  { model }: ml.Classifier,
  tap: string,
  { inputs, labels }: ops.Traced<ml.Batch>,
  weights?: ops.WeightValues,
): Value {
  const { outputs, taps } = model.tap([inputs], [tap], { weights });
  const features = at(taps, 0);
  const ofLabels = ops.sum(ops.pick(at(outputs, 0), 1, ml.asColumn(labels)));
  const alpha = ops.mean(ops.gradient(ofLabels, features), { axes: [2, 3], keep: true });
  return ops.relu(ops.sum(mul(alpha, features), { axes: [1] }));
}

/** Eq. 4, for each row. The authors' code also crops and standardises the maps. */
export function mapSimilarity(maps: Value[], { border, similarity }: MapOptions): Value {
  const vectors = maps.map((map) => {
    const rows = ops.slice(map, 1, border, map.dimension(1) - border);
    return ml.flattenRows(ops.slice(rows, 2, border, map.dimension(2) - border));
  });
  const compared = similarity === 'correlation' ? vectors.map(standardized) : vectors;
  return meanPairProduct(compared.map(toUnitLength));
}

/** For each row, the mean over j < k of v_j . v_k, which is (|sum v|^2 - sum |v|^2) / N(N-1). */
export function meanPairProduct(vectors: Value[]): Value {
  const products = sub(ops.square(vectors.reduce(add)), vectors.map(ops.square).reduce(add));
  return div(ops.sum(products, { axes: [1] }), vectors.length * (vectors.length - 1));
}

/** Not `normalize`, under whose smaller guard a map of nearly all zeros has a huge gradient. */
export function toUnitLength(vectors: Value): Value {
  return div(vectors, guardedRoot(ops.sum(ops.square(vectors), ml.WITHIN_ROWS)));
}

function standardized(vectors: Value): Value {
  const centered = sub(vectors, ops.mean(vectors, ml.WITHIN_ROWS));
  return div(centered, guardedRoot(ops.mean(ops.square(centered), ml.WITHIN_ROWS)));
}

/** A map is often all zeros, where a root has no derivative and is no divisor. */
function guardedRoot(squares: Value): Value {
  return add(ops.sqrt(add(squares, 1e-12)), 1e-6);
}

// Where the maps are read.

const FEWEST_CELLS = 4;

/** The feature map at which to read a classifier's saliency. */
export function chooseTap(
  { model, shape }: ml.Classifier,
  { tap, border }: MapOptions,
): ops.Activation {
  const all = ops.listActivations(model, [[model.fixedBatch ?? 1, ...shape]]);
  const names = all.map(({ name }) => name);
  const chosen = tap === undefined ? usualTap(all, border) : all.find(({ name }) => name === tap);
  if (!chosen && tap !== undefined) {
    const cure = suggest(tap, names);
    throw new InputError(`params.tap: The model has no activation "${tap}". ${cure}`);
  }
  if (!chosen || cellsOf(chosen, border) < FEWEST_CELLS) {
    const found = chosen ? `"${chosen.name}" is ${chosen.shape.slice(1).join('x')}` : 'it has none';
    const need = `needs a feature map with ${FEWEST_CELLS} cells within a border of ${border}`;
    const cure = all.some((activation) => cellsOf(activation, 0) >= FEWEST_CELLS)
      ? 'Give an earlier "tap" or a smaller "border", or choose another "diversity"'
      : 'Only a convolutional network has one, so choose the "diversity" none, ncl or adp';
    throw new InputError(`A model's saliency ${need}, but ${found}. ${cure}.`);
  }
  return chosen;
}

/**
 * The last map that is large enough. A network that pools globally gives up its last stage, where
 * the channels' weights would be the classifier's own, whatever the image.
 */
function usualTap(all: ops.Activation[], border: number): ops.Activation | undefined {
  const cuts = all.filter(({ isCut }) => isCut);
  const last = cuts.findLast((cut) => cellsOf(cut, 0) > 1);
  const next = last && cuts[cuts.indexOf(last) + 1];
  const usable = cuts.filter((cut) => cellsOf(cut, border) >= FEWEST_CELLS);
  if (!last || !next || productOf(next.shape.slice(1)) !== last.shape[1]) {
    return usable.at(-1);
  }
  return usable.findLast((cut) => cellsOf(cut, 0) > cellsOf(last, 0)) ?? usable.at(-1);
}

function cellsOf({ shape }: ops.Activation, border: number): number {
  const sides = shape.slice(2).map((side) => Math.max(0, side - 2 * border));
  return sides.length === 2 ? productOf(sides) : 0;
}

// Training.

export interface EnsembleBatch {
  /** One for each member. */
  own: ml.DrawnBatch[];
  /** The one of those on which the members are compared. */
  shared: ml.Batch;
  outliers?: Tensor;
}

/** L_div for each row of a batch, and its weight lambda. */
export interface Diversity {
  weight: number;
  loss(batch: ops.Traced<ml.Batch>, weights: ops.WeightValues): Value;
}

type LossOptions = Record<'outlierWeight' | 'adversarialEps', number> & ml.RegularizationOptions;

/** Eq. 5: the mean of the members' own losses, plus the penalty on how alike they are. */
export function ensembleObjective(
  members: ml.Classifier[],
  diversity: Diversity | undefined,
  options: LossOptions,
): ml.Objective<EnsembleBatch> {
  const regularizers = members.map((one) => ml.regularizerOf(one, options));
  return ({ own, shared, outliers }, given) => {
    const batches = regularizers.map((regularize, k) => regularize(at(own, k)));
    // The members are compared with the running statistics that their own batches have just moved.
    const statistics: ops.WeightValues = {};
    const pass = withTrainedNorms(given, (input, layer) => {
      ops.trackingStatistics(statistics)(input, layer);
      return given.batchNorm(input, layer);
    });
    const all = members.map((one, k) => memberLosses(one, at(batches, k), outliers, pass, options));
    const terms = mapValues(at(all, 0), (_, key) =>
      div(all.map((one) => entry(one, key)).reduce(add), all.length),
    );
    if (diversity) {
      const weights = { ...pass.weights, ...mapValues(statistics, ops.stopGradient) };
      terms.diversity = ops.mean(diversity.loss(shared, weights));
      terms.loss = add(entry(terms, 'loss'), mul(diversity.weight, terms.diversity));
    }
    return { loss: entry(terms, 'loss'), watched: terms };
  };
}

function memberLosses(
  member: ml.Classifier,
  { inputs, edits, crossEntropy, accuracy }: ml.RegularizedBatch,
  outliers: Value | undefined,
  pass: ml.TrainingPass,
  { outlierWeight, adversarialEps }: LossOptions,
): Record<string, Value> {
  // Outliers go through with the batch, so that batch norm cannot tell them apart by itself.
  const rows = inputs.dimension(0);
  const both = outliers ? ops.concat([inputs, outliers]) : inputs;
  const all = member.logits(both, { ...pass, edit: edits(both.dimension(0)) });
  const logits = ops.slice(all, 0, 0, rows);
  const classification = crossEntropy(logits);
  const terms: Record<string, Value> = { classification, accuracy: accuracy(logits) };
  let loss = classification;
  if (outliers) {
    // Eqs. 10 and 11.
    terms.exposure = ops.mean(ml.uniformCrossEntropy(ops.slice(all, 0, rows, all.dimension(0))));
    loss = add(loss, mul(outlierWeight, terms.exposure));
  }
  if (adversarialEps > 0) {
    // Eqs. 12 and 13.
    const moved = add(inputs, mul(adversarialEps, ops.sign(ops.gradient(classification, inputs))));
    const attacked = member.logits(ops.stopGradient(moved), {
      ...withTrainedNorms(pass, ops.currentStatistics),
      edit: edits(),
    });
    terms.adversarial = crossEntropy(attacked);
    loss = add(loss, terms.adversarial);
  }
  return { loss, ...terms };
}

/** Another mode for the batch-norm layers that are not frozen. */
function withTrainedNorms(
  { weights, batchNorm }: ml.TrainingPass,
  mode: ops.BatchNormMode,
): ml.TrainingPass {
  return {
    weights,
    batchNorm: (input, layer) => (ml.isTrained(layer, weights) ? mode : batchNorm)(input, layer),
  };
}

// Scoring.

const OVER_MEMBERS = { axes: [1] };

export const meanLogits = (logits: Value) => ops.mean(logits, OVER_MEMBERS);

/** From logits of [rows, members, classes] to a score that is higher for in-distribution rows. */
export const RULES: Record<string, (logits: Value) => Value> = {
  // Eq. 9, the paper's proposal.
  mal: (logits) => ml.maxLogit(meanLogits(logits)),
  minmax: (logits) => ops.smallest(ml.maxLogit(logits), OVER_MEMBERS),
  // Eq. 8.
  'mean-prob': (logits) => ops.largest(ops.mean(ops.softmax(logits), OVER_MEMBERS), { axes: [-1] }),
  'mean-logit-msp': (logits) => ml.maxProbability(meanLogits(logits)),
};
