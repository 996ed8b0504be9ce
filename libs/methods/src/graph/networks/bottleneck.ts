import { add, log, mean, mul, softplus, square, sub, sum, type Value } from '@shiftwork/engine';
import type { Layer, Layers, Pass } from './layers';
import { classificationLoss, type Outcome } from './network';

/** Makes the noise small at first: softplus(-6) is 0.0025. */
const DEVIATION_OFFSET = 6;

/** The divergence of each node's latent from N(0, I), in bits, as a mean over all nodes. */
export function bitsOf(center: Value, deviation: Value): Value {
  const moments = add(square(center), square(deviation));
  const nats = sub(mul(0.5, sub(moments, 1)), log(deviation));
  return mul(mean(sum(nats, { axes: [1] })), 1 / Math.LN2);
}

export function toDeviation(raw: Value): Value {
  return softplus(sub(raw, DEVIATION_OFFSET));
}

interface Design {
  prefix: string;
  width: number;
  beta: number;
  hide: Layer;
  classify: Layer;
}

/** A classifier that sees only a noisy latent, and pays `beta` for each bit that passes. */
export function bottleneck(layers: Layers, { prefix, width, beta, hide, classify }: Design) {
  const centerOf = layers.dense(`${prefix}center`, width, width);
  const spreadOf = layers.dense(`${prefix}spread`, width, width);
  const sample = layers.sampler(`${prefix}noise`, width);
  return (input: Value, pass: Pass): Outcome => {
    const hidden = hide(input, pass);
    const center = centerOf(hidden, pass);
    const deviation = toDeviation(spreadOf(hidden, pass));
    const latent = sample(center, deviation, pass);
    const logits = classify(latent, pass);
    const price = mul(beta, bitsOf(center, deviation));
    return { logits, latent, loss: (lesson) => add(classificationLoss(logits, lesson), price) };
  };
}
