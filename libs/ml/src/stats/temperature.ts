import * as ops from '@shiftwork/engine';
import { div, mul, sub, type Tensor, type Value } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import type { Paper } from '@shiftwork/spec';
import { jit } from '../functional/jit';
import { findRoot } from './numbers';

export const TEMPERATURE_SCALING: Paper = {
  title: 'On Calibration of Modern Neural Networks',
  url: 'https://arxiv.org/abs/1706.04599',
};

const COLDEST = 0.01;
const HOTTEST = 100;

/** With the least negative log-likelihood. That is convex in 1 / T, so its derivative has one root. */
export async function fitTemperature(
  { device, warn }: Pick<Context, 'device' | 'warn'>,
  logits: Tensor,
  labels: readonly number[],
): Promise<number> {
  // The loss rises with T where the label's logit exceeds the expected one.
  const excess = jit(device, (given: Value, own: Value, temperature: Value) => {
    const exact = ops.cast(given, 'float64');
    const probabilities = ops.softmax(div(exact, temperature));
    return ops.mean(mul(probabilities, sub(ops.pick(exact, 1, own), exact)));
  });
  const temperature = await device.scope(async () => {
    const rows = device.upload({ logits, labels: ops.tensor(labels, [labels.length, 1], 'int64') });
    async function derivative(logarithm: number): Promise<number> {
      const tried = ops.scalar(Math.exp(logarithm), 'float64');
      return ops.numberOf(await device.read(excess(rows.logits, rows.labels, tried)));
    }
    // Without a mistake the derivative never turns negative, though it may round to zero.
    return (await derivative(Math.log(COLDEST))) < 0
      ? Math.exp(await findRoot(derivative, Math.log(COLDEST), Math.log(HOTTEST)))
      : COLDEST;
  });
  excess.release();
  if (temperature === COLDEST) {
    const fault = `The temperature stopped at its lower bound of ${COLDEST}`;
    warn(`${fault}, since the model makes no mistake on these rows. Give more, and unseen ones.`);
  } else if (temperature > 0.999 * HOTTEST) {
    const fault = `The temperature stopped at its upper bound of ${HOTTEST}`;
    warn(`${fault}, since the logits say little of the labels. Check the order of the classes.`);
  }
  return temperature;
}
