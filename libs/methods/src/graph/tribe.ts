import * as ops from '@shiftwork/engine';
import { add, div, mul, neg, sub, type Value } from '@shiftwork/engine';
import { countRows, OVER_ROWS, pagesOf, takeRows } from '@shiftwork/ml';
import { nonNegativeNumber, type OptionsOf } from '@shiftwork/spec';
import { at } from '@shiftwork/util';
import { z } from 'zod';
import {
  classificationLoss,
  type Critics,
  featuresOf,
  hiddenLayer,
  type Layer,
  type LayerInput,
  Layers,
  type Network,
  type Output,
  type Pass,
  type Sizes,
  type Targets,
} from './gcn';

// TRIBE learns three latents: Z from features and edges, V from features, and Q from edges. Z alone
// classifies and scores. Equation numbers are those of the version under review, named TRIBE; where
// its signs or forms differ from the authors' code, this follows the code.
//
// Checkpoints know the layers by name: "center" gives a mean, and "spread" a std or a variance.

export const lossOptions = {
  variant: z
    .enum(['ib', 'ib-recon', 'full'])
    .default('ib-recon')
    .describe('The bottleneck alone, with reconstruction, or also with the pairwise penalty.'),
  beta: nonNegativeNumber.default(0.01).describe('The price of a bit through the bottleneck.'),
  lambda: nonNegativeNumber.default(1).describe('The weight of reconstruction.'),
  alpha: nonNegativeNumber.default(0.01).describe('The weight of the pairwise penalty.'),
  criticLr: nonNegativeNumber
    .default(1e-4)
    .describe("The learning rate of that penalty's critics."),
};

export type TribeOptions = OptionsOf<typeof lossOptions>;

/** Makes the noise small at first: softplus(-6) is 0.0025. */
const SIGMA_OFFSET = 6;
const LIKELIHOOD_WEIGHT = 0.005;
/** What the structure network sees in place of every feature. */
const BLANK_FEATURE = 0.5;

/** So many of the features' values fit the processor's cache. */
const BLOCK_VALUES = 2 ** 19;

const OVER_NODES = { axes: [0], keep: true };

type Dense = ReturnType<Layers['dense']>;
type Encoder = (pass: Pass) => Output;

/** Algorithm 1, for the objective of Eq. 13. The variants stop after its first or second step. */
export function tribe(layers: Layers, sizes: Sizes, options: TribeOptions): Network {
  const { variant, beta, lambda } = options;
  const joint = jointNetwork(layers, sizes, beta);
  if (variant === 'ib') {
    return { forward: joint };
  }
  const reconstructionLoss = reconstruction(layers, sizes);
  return {
    forward(pass) {
      const output = joint(pass);
      const loss = (targets: Targets) =>
        add(output.loss(targets), mul(lambda, reconstructionLoss(output.latent, pass, targets)));
      return { ...output, loss };
    },
    critics: variant === 'full' ? pairwiseCritics(joint, layers, sizes, options) : undefined,
  };
}

// Step 1: three variational information bottlenecks.

/** Z = f(X, A). */
export function jointNetwork(layers: Layers, sizes: Sizes, beta: number): Encoder {
  const encode = graphBottleneck(layers, '', sizes, beta);
  return (pass) => encode(featuresOf(pass), pass);
}

/** Q = g(A). */
export function structureNetwork(layers: Layers, sizes: Sizes, beta: number): Encoder {
  const encode = graphBottleneck(layers, 'structure.', sizes, beta);
  return (pass) => {
    const shape = [pass.graph.ids.length, sizes.width];
    return encode(
      (weight) => ops.expand(mul(BLANK_FEATURE, ops.sum(weight, OVER_NODES)), shape),
      pass,
    );
  };
}

/** V = g(X). */
export function featureNetwork(layers: Layers, sizes: Sizes, beta: number): Encoder {
  const { width } = sizes;
  const project = layers.dense('feature.hidden', sizes.features, width);
  const normalize = layers.batchNorm('feature.norm', width);
  const drop = layers.dropout('feature.dropout', width, sizes.dropout);
  const classify = layers.dense('feature.head', width, sizes.classes);
  const compress = bottleneck(layers, 'feature.', width, beta, classify);
  return (pass) =>
    compress(drop(normalize(ops.relu(project(featuresOf(pass), pass)), pass), pass), pass);
}

function graphBottleneck(layers: Layers, prefix: string, sizes: Sizes, beta: number) {
  const encode = hiddenLayer(layers, prefix, sizes);
  const classify = layers.convolution(`${prefix}head`, sizes.width, sizes.classes);
  const compress = bottleneck(layers, prefix, sizes.width, beta, classify);
  return (input: LayerInput, pass: Pass) => compress(encode(input, pass), pass);
}

/** Eqs. 46 to 56: the classifier sees only a noisy latent, and pays beta for each bit of it. */
function bottleneck(layers: Layers, prefix: string, width: number, beta: number, classify: Layer) {
  const muOf = layers.dense(`${prefix}center`, width, width);
  const rawSigmaOf = layers.dense(`${prefix}spread`, width, width);
  const sample = layers.gaussian(`${prefix}noise`, width);
  return (h: Value, pass: Pass): Output => {
    const mu = muOf(h, pass);
    const sigma = toSigma(rawSigmaOf(h, pass));
    const latent = sample(mu, sigma, pass);
    const logits = classify(latent, pass);
    const price = mul(beta, klInBits(mu, sigma));
    return { logits, latent, loss: (targets) => add(classificationLoss(logits, targets), price) };
  };
}

export function toSigma(raw: Value): Value {
  return ops.softplus(sub(raw, SIGMA_OFFSET));
}

/** KL(N(mu, sigma^2) || N(0, I)), as a mean over all nodes. */
export function klInBits(mu: Value, sigma: Value): Value {
  const nats = sub(mul(0.5, sub(add(ops.square(mu), ops.square(sigma)), 1)), ops.log(sigma));
  return mul(perNode(nats), 1 / Math.LN2);
}

function perNode(terms: Value): Value {
  return ops.mean(ops.sum(terms, { axes: [1] }));
}

// Step 2: conditional independence (Eq. 10), by rebuilding X from Z.

/** In place of Eq. 57: the error of a graph decoder, and the NLL of a Gaussian one at each node. */
function reconstruction(layers: Layers, { width, features }: Sizes) {
  const decoder = layers.convolution('decoder', width, features);
  const muOf = layers.dense('decoder.center', width, features);
  const logPrecisionOf = layers.dense('decoder.precision', width, features);
  return (z: Value, pass: Pass, { nodes }: Targets): Value => {
    const x = ops.constant(takeRows(pass.graph.features, nodes));
    const error = ops.mean(ops.abs(sub(decoder.at(nodes, z, pass), x)));
    const weighted = weightedError(z, muOf, logPrecisionOf, pass);
    const nll = sub(weighted, ops.mean(logPrecisionOf(ops.mean(z, OVER_NODES), pass)));
    return add(error, mul(LIKELIHOOD_WEIGHT, nll));
  };
}

/**
 * The mean of (mu - X)^2 precision, where most of TRIBE's time goes. So it takes a block of nodes at
 * a time, and has its gradient written out, which makes half as many arrays of that size.
 */
export function weightedError(z: Value, muOf: Dense, logPrecisionOf: Dense, pass: Pass): Value {
  const { features } = pass.graph;
  const blockNodes = Math.ceil(BLOCK_VALUES / at(features.shape, 1));
  const blocks = pagesOf(features, blockNodes).map(({ start, rows }) => {
    const input = ops.slice(z, 0, start, start + countRows(rows));
    const residual = sub(muOf(input, pass), ops.constant(rows));
    const scaled = mul(residual, ops.exp(logPrecisionOf(input, pass)));
    return { input, scaled, errors: mul(scaled, residual) };
  });
  const totalOf = (term: (block: (typeof blocks)[number]) => Value) => blocks.map(term).reduce(add);

  /** Zero, with the gradients that a dense layer passes on from those at its output. */
  const backward = ({ weight, bias }: Dense, atOutput: 'scaled' | 'errors') => {
    const gradients: [Value, Value][] = [
      [
        z,
        ops.concat(blocks.map((block) => ops.matMul(block[atOutput], ops.transpose(weight(pass))))),
      ],
      [weight(pass), totalOf((block) => ops.matMul(ops.transpose(block.input), block[atOutput]))],
      [bias(pass), totalOf((block) => ops.sum(block[atOutput], OVER_ROWS))],
    ];
    return gradients
      .map(([value, gradient]) =>
        ops.dot(sub(value, ops.stopGradient(value)), ops.stopGradient(gradient)),
      )
      .reduce(add);
  };
  const total = ops.stopGradient(ops.sum(totalOf(({ errors }) => ops.sum(errors, OVER_ROWS))));
  // The gradient of that sum is twice `scaled` at mu, and `errors` at the log-precision.
  const inTraining = pass.noise
    ? [mul(2, backward(muOf, 'scaled')), backward(logPrecisionOf, 'errors')]
    : [];
  return div([total, ...inTraining].reduce(add), features.data.length);
}

// Step 3: pairwise mutual information (Eq. 11), by the bound of "CLUB: A Contrastive Log-ratio
// Upper Bound of Mutual Information".

const PAIRS = [
  ['feature', 'joint'],
  ['structure', 'joint'],
  ['structure', 'feature'],
] as const;

/** q(w | u): what a critic expects of one latent, having seen another. */
export type Gaussian = Record<'mu' | 'logVariance', Value>;

function pairwiseCritics(
  joint: Encoder,
  layers: Layers,
  sizes: Sizes,
  { beta, alpha, criticLr }: TribeOptions,
): Critics {
  const structure = structureNetwork(layers, sizes, beta);
  const feature = featureNetwork(layers, sizes, beta);
  const own = new Layers(layers.random);
  const pairs = PAIRS.map(([u, w]) => ({ u, w, q: critic(own, `critic.${u}.${w}`, sizes.width) }));

  const overPairs = (measure: typeof club, pass: Pass, ofJoint: Output) => {
    const outputs = { joint: ofJoint, structure: structure(pass), feature: feature(pass) };
    const terms = pairs.map(({ u, w, q }) =>
      measure(q(outputs[u].latent, pass), outputs[w].latent),
    );
    return { outputs, total: terms.reduce(add) };
  };
  return {
    layers: own,
    lr: criticLr,
    loss: (pass) => overPairs(criticLoss, pass, joint(pass)).total,
    // In one sum, each network's gradient is that of its own loss and of its two estimates.
    penalty(pass, targets, ofJoint) {
      const { outputs, total } = overPairs(club, pass, ofJoint);
      const sideLosses = add(outputs.structure.loss(targets), outputs.feature.loss(targets));
      return add(sideLosses, mul(alpha, total));
    },
  };
}

function critic(layers: Layers, name: string, width: number) {
  const perceptron = (part: string): Layer => {
    const first = layers.dense(`${name}.${part}.first`, width, Math.ceil(width / 2));
    const second = layers.dense(`${name}.${part}.second`, Math.ceil(width / 2), width);
    return (u, pass) => second(ops.relu(first(u, pass)), pass);
  };
  const [muOf, logVarianceOf] = [perceptron('center'), perceptron('spread')];
  return (u: Value, pass: Pass): Gaussian => ({
    mu: muOf(u, pass),
    logVariance: ops.tanh(logVarianceOf(u, pass)),
  });
}

/** -2 log q(w | u), but for a constant. */
function criticLoss({ mu, logVariance }: Gaussian, w: Value): Value {
  return perNode(add(mul(ops.square(sub(mu, w)), ops.exp(neg(logVariance))), logVariance));
}

/** In place of Eq. 58. Its mean over all pairs of nodes needs only each column's mean and variance. */
export function club({ mu, logVariance }: Gaussian, w: Value): Value {
  const wMean = ops.mean(w, OVER_NODES);
  const wVariance = ops.mean(ops.square(sub(w, wMean)), OVER_NODES);
  const ofOthers = add(ops.square(sub(mu, wMean)), wVariance);
  return mul(0.5, perNode(mul(sub(ofOthers, ops.square(sub(mu, w))), ops.exp(neg(logVariance)))));
}
