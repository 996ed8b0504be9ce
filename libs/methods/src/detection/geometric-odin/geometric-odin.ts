import { type Dataset, labelsOf, rowsOf, subset } from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import {
  filled,
  findLastLinear,
  Model,
  mul,
  nodeOf,
  scalar,
  tensor,
  type Value,
} from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import type { Random } from '@shiftwork/random';
import { at, InputError, inTurn, lookUp, range } from '@shiftwork/util';
import type { Env } from './kind';

// A logit is |f| |w_i| cos(phi_i). Geometric ODIN replaces the features' norm |f| by
// (|f| + beta) / alpha (Eqs. 7 and 8), which multiplies all logits by one scale m. In training alpha
// and beta read f, and in calibration the raw logits (Eq. 9). The scores of Eq. 5 are the detector
// of this name in `ood.detect`.

export const VARIANTS = ['alpha-beta', 'alpha', 'beta', 'constants', 'plain'] as const;

type Variant = Exclude<(typeof VARIANTS)[number], 'plain'>;

/** Keeps 1 / alpha, which is 1 + exp(-t), within a float's range. */
const LEAST_ALPHA_LOGIT = -30;

export const HEAD = 'geometric';
const FEATURES = `${HEAD}.features`;
const NORM = `${HEAD}.norm`;
const SCALE = `${HEAD}.scale`;
const SCALED = `${HEAD}.logits`;

/** From this opset on, a reduction takes its axes as an input. */
const AXES_AS_INPUT = 18;

/**
 * An untrained model of m = (1 + beta / norm) / alpha, by which the raw logits are multiplied.
 * Its inputs are the rows of `width` numbers that alpha and beta read, and the features' norm.
 */
export function buildScale(variant: Variant, width: number, random: Random): Model {
  const network = new ml.NetworkBuilder([width], random);
  const norm = network.addInput('norm', [1]).name;
  const apply = (type: string, name: string, ...inputs: string[]) =>
    network.add(type, name, inputs, [1]).name;
  const learned = (name: string) =>
    variant === 'constants'
      ? learnedConstant(network, name, norm)
      : network.linear(name, network.input, 1).name;

  const one = network.store('one', scalar(1));
  const least = network.store('least', scalar(LEAST_ALPHA_LOGIT));
  const clamped = apply('Max', 'clamped', learned('alpha'), least);
  const odds = apply('Exp', 'odds', apply('Neg', 'negated', clamped));
  const ofAlpha = apply('Add', 'ofAlpha', odds, one);
  const offset = apply('Softplus', 'offset', learned('beta'));
  const ofBeta = apply('Add', 'ofBeta', apply('Div', 'relative', offset, norm), one);
  const ofBoth = apply('Mul', 'ofBoth', ofAlpha, ofBeta);
  const scales = { 'alpha-beta': ofBoth, constants: ofBoth, alpha: ofAlpha, beta: ofBeta };
  return network.finish({ name: scales[variant], shape: [1] }, 'scale');
}

/** A lone number in a graph is not taken for a weight, so it is written as a layer that reads 1. */
function learnedConstant(network: ml.NetworkBuilder, name: string, norm: string): string {
  const ones = network.add('Sign', `${name}.ones`, [norm], [1]);
  const weight = network.store(`${name}.weight`, filled([1, 1], 0));
  return network.add('MatMul', name, [ones.name, weight], [1]).name;
}

export function requireLastLinear({ model }: ml.Classifier) {
  const layer = findLastLinear(model);
  if (!layer) {
    const cure =
      'Export it without what follows that layer, or give it one by "train" with "newHead"';
    throw new InputError(`Geometric ODIN needs a model that ends in a linear layer. ${cure}.`);
  }
  return layer;
}

/**
 * The classifier with its logits multiplied by a scale, which reads its features or its logits.
 * The raw logits and the features become its second and third outputs.
 */
export function withHead(classifier: ml.Classifier, scale: Model, reads: 'features' | 'logits') {
  const { model, classCount } = classifier;
  const { features, weight } = requireLastLinear(classifier);
  const raw = at(model.graph.outputs, 0);
  const sources = { input: reads === 'features' ? FEATURES : raw.name, norm: NORM };
  const scaling = ml.renamed(scale.graph, (name) => lookUp(sources, name) ?? `${HEAD}.${name}`);
  const product = { nodes: [nodeOf('Mul', SCALED, [raw.name, SCALE])], initializers: {} };
  const layers = [normLayers(features, model.graph.opset), scaling, product];
  const outputs = [
    ml.portOf(model, SCALED, [classCount]),
    raw,
    ml.portOf(model, FEATURES, weight.shape.slice(1)),
  ];
  return classifier.withModel(ml.extended(model.graph, layers, outputs));
}

/** The classifier of the raw logits. One without the head comes back as it is. */
export function withoutHead(classifier: ml.Classifier): ml.Classifier {
  const { model, classCount } = classifier;
  const product = model.graph.nodes.find(({ name }) => name === SCALED);
  if (!product) {
    return classifier;
  }
  return classifier.withModel(
    ml.endingAt(model, ml.portOf(model, at(product.inputs, 0), [classCount])),
  );
}

/** Without a bias, a logit is exactly the product of two norms and a cosine. */
export function withoutLastBias(classifier: ml.Classifier): ml.Classifier {
  const { graph } = classifier.model;
  const [, bias] = requireLastLinear(classifier).parameters;
  const nodes = graph.nodes.map((node) => ({
    ...node,
    inputs: node.inputs.filter((name) => name !== bias),
  }));
  return classifier.withModel(new Model({ ...graph, nodes }));
}

/** The guard keeps the root's derivative finite where all features are zero. */
function normLayers(features: string, opset: number): ml.Layers {
  const [axes, guard] = [`${NORM}.axes`, `${NORM}.guard`];
  const [squares, guarded] = [`${NORM}.squares`, `${NORM}.guarded`];
  const nodes = [
    nodeOf('Flatten', FEATURES, [features]),
    opset < AXES_AS_INPUT
      ? nodeOf('ReduceSumSquare', squares, [FEATURES], { axes: [1] })
      : nodeOf('ReduceSumSquare', squares, [FEATURES, axes]),
    nodeOf('Add', guarded, [squares, guard]),
    nodeOf('Sqrt', NORM, [guarded]),
  ];
  return { nodes, initializers: { [axes]: tensor([1], [1], 'int64'), [guard]: scalar(1e-12) } };
}

/** Eq. 9: fits a new alpha and beta, which read the raw logits, to held-out rows. */
export async function calibrate(job: Env, raw: ml.Classifier, data: Dataset) {
  const options = job.params.calibration;
  const start = buildScale('alpha-beta', raw.classCount, job.random('calibration'));
  const { model } = withHead(raw, start, 'logits');
  // Nothing else changes, so each row becomes its raw logits, and then its features' norm.
  const values = await ml.inferOnce(job, data, (inputs) => {
    const { outputs, taps } = model.tap([inputs], [NORM]);
    return ops.concat([at(outputs, 1), at(taps, 0)], 1);
  });
  const cached = ml.withValues(data, values);

  const objective: ml.Objective<ml.Batch> = ({ inputs, labels }, { weights }) => {
    const loss = ops.mean(ml.crossEntropy(scaledLogits(start, inputs, weights), labels));
    return { loss, watched: { loss } };
  };
  const trainer = await ml.trainerFor(job.device, options, { model: start, objective });
  const fitScale = async (rows: Dataset) => {
    const batches = ml.labelledBatches(job, options, rows);
    return start.withWeights(
      (await ml.fit(ml.unrecorded(job), options, { trainer, batches })).weights,
    );
  };

  const scale = await fitScale(cached);
  const nllOf = async (logitsOf: (rows: Value) => Value) =>
    ml.scoreLogits({ logits: await job.device.compute(values, logitsOf), labels: labelsOf(data) })
      .nll;
  const [before, after] = [
    await nllOf(rawLogits),
    await nllOf((rows) => scaledLogits(scale, rows)),
  ];
  if (after > before) {
    const fault = `The new head raises the NLL from ${before.toFixed(3)} to ${after.toFixed(3)}`;
    const cure = 'If the raw logits are too sure already, give raw/model to "calibrate"';
    job.warn(`${fault}, and it can only sharpen. ${cure}, or else lower its learning rate.`);
  }

  /** Each row's logits come from a head that was fitted on the other folds. */
  async function crossValidate() {
    const { folds } = options;
    const order = job.random('folds').shuffle(rowsOf(cached));
    const parts = range(folds).map((fold) => order.filter((_, index) => index % folds === fold));
    const logits = await inTurn(parts, async (held, fold) => {
      const own = await fitScale(subset(cached, parts.toSpliced(fold, 1).flat()));
      return ml.inferOnce(job, subset(cached, held), (rows) => scaledLogits(own, rows));
    });
    return { logits: ml.joinRows(logits), labels: labelsOf(cached, parts.flat()) };
  }
  return { classifier: withHead(raw, scale, 'logits').havingSeen(data), crossValidate };
}

function rawLogits(cached: Value): Value {
  return ops.slice(cached, 1, 0, cached.dimension(1) - 1);
}

function scaledLogits(scale: ops.Model, cached: Value, weights?: ops.WeightValues): Value {
  const logits = rawLogits(cached);
  const norm = ops.slice(cached, 1, logits.dimension(1), cached.dimension(1));
  return mul(logits, at(scale.forward([logits, norm], { weights }), 0));
}
