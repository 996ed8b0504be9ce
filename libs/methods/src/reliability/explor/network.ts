import {
  abs,
  add,
  clip,
  log,
  mean,
  type Model,
  mul,
  sigmoid,
  softplus,
  sub,
  type Value,
} from '@shiftwork/engine';
import { NetworkBuilder } from '@shiftwork/learning';
import type { Random } from '@shiftwork/random';

export const HEADS = 'heads';
export const LAST_HIDDEN = 'dense2.elu';

/** Keeps logarithms finite in float32. */
const LEAST_PROBABILITY = 1e-6;

/** From a latent to one logit for each labeller. */
export function buildNetwork(latent: number, width: number, heads: number, random: Random): Model {
  const network = new NetworkBuilder([latent], random);
  let features = network.input;
  for (const name of ['dense1', 'dense2']) {
    const dense = network.linear(name, features, width);
    features = network.add('Elu', `${name}.elu`, [dense.name], dense.shape);
  }
  return network.finish(network.linear(HEADS, features, heads));
}

const OVER_HEADS = { axes: [1] };

export function meanProbability(logits: Value): Value {
  return mean(sigmoid(logits), OVER_HEADS);
}

export function meanLogit(logits: Value): Value {
  return mean(logits, OVER_HEADS);
}

export function logOdds(probability: Value): Value {
  const bounded = clip(probability, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY);
  return sub(log(bounded), log(sub(1, bounded)));
}

/** The binary cross-entropy, as a mean over everything. */
export function match(logits: Value, labels: Value): Value {
  return mean(sub(softplus(logits), mul(labels, logits)));
}

/** A batch's logits and the labellers' labels, both [rows, heads]. */
export interface Answers {
  logits: Value;
  labels: Value;
}

/** `stretched` is missing where the pool is empty. */
export function explorLoss(
  own: Answers,
  stretched: Answers | undefined,
  { lambda, matching }: { lambda: number; matching: 'heads' | 'mean' },
): Value {
  const voteOf = ({ labels }: Answers) => mean(labels, OVER_HEADS);
  const imitate = (answers: Answers) =>
    matching === 'heads'
      ? match(answers.logits, answers.labels)
      : match(logOdds(meanProbability(answers.logits)), voteOf(answers));
  const agree = mean(abs(sub(meanProbability(own.logits), voteOf(own))));
  const loss = matching === 'heads' ? add(imitate(own), agree) : imitate(own);
  return stretched ? add(loss, mul(lambda, imitate(stretched))) : loss;
}
