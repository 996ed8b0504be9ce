import { constant, relu } from '@shiftwork/engine';
import type { Layer, Layers } from './layers';
import { classificationLoss, type Network, type Sizes } from './network';

/** The first layer of every network that sees the edges. */
export function hiddenLayer(layers: Layers, prefix: string, sizes: Sizes): Layer {
  const convolve = layers.convolution(`${prefix}hidden`, sizes.features, sizes.width);
  const normalize = layers.batchNorm(`${prefix}norm`, sizes.width);
  const drop = layers.dropout(`${prefix}dropout`, sizes.width, sizes.dropout);
  return (input, pass) => drop(relu(normalize(convolve(input, pass), pass)), pass);
}

/** Two graph convolutions, trained on the cross-entropy. */
export function gcn(layers: Layers, sizes: Sizes): Network {
  const hide = hiddenLayer(layers, '', sizes);
  const classify = layers.convolution('head', sizes.width, sizes.classes);
  return {
    forward(pass) {
      const latent = hide(constant(pass.scene.features), pass);
      const logits = classify(latent, pass);
      return { logits, latent, loss: (lesson) => classificationLoss(logits, lesson) };
    },
  };
}
