import {
  add,
  concat,
  constant,
  type Device,
  matMul,
  mean,
  type Model,
  modelOf,
  mul,
  reshape,
  tensor,
  transpose,
  type Value,
  type Weights,
} from '@shiftwork/engine';
import { carryingFeatures, Classifier } from '@shiftwork/learning';
import { at, entry } from '@shiftwork/protocol';
import { project } from './latent-space';
import type { Loaded } from './load';
import { HEADS, LAST_HIDDEN, logOdds, meanProbability } from './network';
import type { Fitted } from './ranking';
import { voteOf } from './trees/forest';

/** Two logits that differ by the log-odds. Their sum is 0, so that energy grows with confidence. */
function sharesOfLogOdds({ target }: Loaded): number[] {
  return target.positive === 1 ? [-0.5, 0.5] : [0.5, -0.5];
}

function classifierOf(
  loaded: Loaded,
  { space }: Fitted,
  logitsOf: (latents: Value) => Value,
): Classifier {
  const { encoder, data, target } = loaded;
  const input = { name: 'input', dtype: 'float32', shape: ['batch', ...encoder.shape] } as const;
  const model = modelOf([input], (inputs) =>
    logitsOf(project(space, encoder.encode(at(inputs, 0)))),
  );
  const { shape, trainedOn } = encoder;
  return new Classifier(carryingFeatures(model, data), shape, target.classes, trainedOn).havingSeen(
    data,
  );
}

/** The mean of the labellers' vote and the network's probability. */
export function wholeClassifier(loaded: Loaded, fitted: Fitted, network: Model): Classifier {
  return classifierOf(loaded, fitted, (latents) => {
    const ofNetwork = meanProbability(at(network.forward([latents]), 0));
    const probability = mul(0.5, add(voteOf(fitted.forests, latents), ofNetwork));
    const odds = reshape(logOdds(probability), [-1, 1]);
    return concat(
      sharesOfLogOdds(loaded).map((share) => mul(odds, share)),
      1,
    );
  });
}

/** The network alone, with its heads averaged into one linear layer. */
export async function meanLogitClassifier(
  device: Device,
  loaded: Loaded,
  fitted: Fitted,
  network: Model,
): Promise<Classifier> {
  const shares = constant(tensor(sharesOfLogOdds(loaded)));
  const merge = device.compile<Weights, Record<'weight' | 'bias', Value>>((weights) => {
    const row = mean(entry(weights, `${HEADS}.weight`), { axes: [0], keep: true });
    const bias = mean(entry(weights, `${HEADS}.bias`));
    return { weight: mul(transpose(row), shares), bias: mul(bias, shares) };
  });
  const { weight, bias } = await merge(fitted.imitator);
  return classifierOf(loaded, fitted, (latents) => {
    const hidden = at(network.tap([latents], [LAST_HIDDEN]).taps, 0);
    return add(matMul(hidden, constant(weight)), constant(bias));
  });
}
