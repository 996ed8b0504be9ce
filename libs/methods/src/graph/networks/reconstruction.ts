import { abs, add, constant, exp, mean, mul, square, sub, type Value } from '@shiftwork/engine';
import { type Layers, type Pass, rowsAt } from './layers';
import type { Sizes } from './network';

const LIKELIHOOD_WEIGHT = 0.005;

/** How badly the latent gives back the features: through the edges, and node by node. */
export function reconstruction(layers: Layers, { width, features }: Sizes) {
  const decode = layers.convolution('decoder', width, features);
  const centerOf = layers.dense('decoder.center', width, features);
  const logPrecisionOf = layers.dense('decoder.precision', width, features);

  // Most of TRIBE's time goes to arrays of [nodes, features], so this form makes few of them.
  const surprise = (latent: Value, truth: Value, pass: Pass) => {
    const misses = square(sub(centerOf(latent, pass), truth));
    const weighted = mean(mul(misses, exp(logPrecisionOf(latent, pass))));
    const meanLatent = mean(latent, { axes: [0], keep: true });
    return sub(weighted, mean(logPrecisionOf(meanLatent, pass)));
  };

  return (latent: Value, pass: Pass, nodes: readonly number[]): Value => {
    const truth = constant(pass.scene.features);
    const error = mean(abs(sub(decode(latent, pass, nodes), rowsAt(truth, nodes))));
    return add(error, mul(LIKELIHOOD_WEIGHT, surprise(latent, truth, pass)));
  };
}
