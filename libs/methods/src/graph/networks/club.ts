import {
  add,
  exp,
  mean,
  mul,
  neg,
  relu,
  square,
  sub,
  sum,
  tanh,
  type Value,
} from '@shiftwork/engine';
import type { Layer, Layers, Pass } from './layers';

// "CLUB: A Contrastive Log-ratio Upper Bound of Mutual Information".

/** What a critic expects of one latent, having seen another. */
export interface Guess {
  center: Value;
  logVariance: Value;
}

export function critic(layers: Layers, name: string, width: number) {
  const centerOf = perceptron(layers, `${name}.center`, width);
  const spreadOf = perceptron(layers, `${name}.spread`, width);
  return (seen: Value, pass: Pass): Guess => ({
    center: centerOf(seen, pass),
    logVariance: tanh(spreadOf(seen, pass)),
  });
}

function perceptron(layers: Layers, name: string, width: number): Layer {
  const hidden = Math.ceil(width / 2);
  const first = layers.dense(`${name}.first`, width, hidden);
  const second = layers.dense(`${name}.second`, hidden, width);
  return (input, pass) => second(relu(first(input, pass)), pass);
}

const perNode = (terms: Value) => mean(sum(terms, { axes: [1] }));

/** What a critic is fitted on. */
export function misfit({ center, logVariance }: Guess, latent: Value): Value {
  return perNode(add(mul(square(sub(center, latent)), exp(neg(logVariance))), logVariance));
}

/** The mean over all pairs of nodes needs only each column's mean and variance. */
export function sharedInformation({ center, logVariance }: Guess, latent: Value): Value {
  const overNodes = { axes: [0], keep: true };
  const usual = mean(latent, overNodes);
  const variance = mean(square(sub(latent, usual)), overNodes);
  const ofOthers = add(square(sub(center, usual)), variance);
  const ofOwn = square(sub(center, latent));
  return mul(0.5, perNode(mul(sub(ofOthers, ofOwn), exp(neg(logVariance)))));
}
