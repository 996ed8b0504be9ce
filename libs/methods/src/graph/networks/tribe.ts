import { add, constant, full, mul, relu } from '@shiftwork/engine';
import { bottleneck } from './bottleneck';
import { critic, misfit, sharedInformation } from './club';
import { hiddenLayer } from './gcn';
import type { Layer, Layers, Pass } from './layers';
import type { Network, Outcome, Rivalry, Sizes } from './network';
import { reconstruction } from './reconstruction';

export const VARIANTS = ['ib', 'ib-recon', 'full'] as const;

export interface TribeOptions {
  variant: (typeof VARIANTS)[number];
  beta: number;
  lambda: number;
  alpha: number;
}

/** What the structure network sees in place of every feature. */
const BLANK_FEATURE = 0.5;

const PAIRS = [
  ['feature', 'joint'],
  ['structure', 'joint'],
  ['structure', 'feature'],
] as const;

type Encoder = (pass: Pass) => Outcome;

export function tribe(
  layers: Layers,
  critics: Layers,
  sizes: Sizes,
  options: TribeOptions,
): Network {
  const { variant, beta, lambda } = options;
  const encode = overEdges(layers, '', sizes, beta);
  const joint: Encoder = (pass) => encode(constant(pass.scene.features), pass);
  if (variant === 'ib') {
    return { forward: joint };
  }
  const rebuild = reconstruction(layers, sizes);
  return {
    forward(pass) {
      const own = joint(pass);
      return {
        ...own,
        loss: (lesson) =>
          add(own.loss(lesson), mul(lambda, rebuild(own.latent, pass, lesson.nodes))),
      };
    },
    rivalry: variant === 'full' ? rivalry(joint, layers, critics, sizes, options) : undefined,
  };
}

function overEdges(layers: Layers, prefix: string, sizes: Sizes, beta: number) {
  const hide = hiddenLayer(layers, prefix, sizes);
  const classify = layers.convolution(`${prefix}head`, sizes.width, sizes.classes);
  return bottleneck(layers, { prefix, width: sizes.width, beta, hide, classify });
}

export function structureNetwork(layers: Layers, sizes: Sizes, beta: number): Encoder {
  const encode = overEdges(layers, 'structure.', sizes, beta);
  return (pass) => encode(full(pass.scene.features.shape, BLANK_FEATURE), pass);
}

export function featureNetwork(layers: Layers, sizes: Sizes, beta: number): Encoder {
  const { width } = sizes;
  const project = layers.dense('feature.hidden', sizes.features, width);
  const normalize = layers.batchNorm('feature.norm', width);
  const drop = layers.dropout('feature.dropout', width, sizes.dropout);
  const hide: Layer = (input, pass) => drop(normalize(relu(project(input, pass)), pass), pass);
  const classify = layers.dense('feature.head', width, sizes.classes);
  const encode = bottleneck(layers, { prefix: 'feature.', width, beta, hide, classify });
  return (pass) => encode(constant(pass.scene.features), pass);
}

/** In one sum, each network's gradient is that of its own loss and of its two estimates. */
function rivalry(
  joint: Encoder,
  layers: Layers,
  critics: Layers,
  sizes: Sizes,
  { beta, alpha }: TribeOptions,
): Rivalry {
  const structure = structureNetwork(layers, sizes, beta);
  const feature = featureNetwork(layers, sizes, beta);
  const judges = PAIRS.map(([seen, guessed]) => {
    const guess = critic(critics, `critic.${seen}.${guessed}`, sizes.width);
    return { seen, guessed, guess };
  });
  const overPairs = (measure: typeof misfit, pass: Pass, own: Outcome) => {
    const outcomes = { joint: own, structure: structure(pass), feature: feature(pass) };
    const terms = judges.map(({ seen, guessed, guess }) =>
      measure(guess(outcomes[seen].latent, pass), outcomes[guessed].latent),
    );
    return { outcomes, total: terms.reduce(add) };
  };
  return {
    criticLoss: (pass) => overPairs(misfit, pass, joint(pass)).total,
    loss(pass, lesson, own) {
      const { outcomes, total } = overPairs(sharedInformation, pass, own);
      const sideLosses = add(outcomes.structure.loss(lesson), outcomes.feature.loss(lesson));
      return add(sideLosses, mul(alpha, total));
    },
  };
}
