import {
  cast,
  div,
  mean,
  mul,
  numberOf,
  pick,
  scalar,
  softmax,
  sub,
  type Tensor,
  tensor,
  type Value,
} from '@shiftwork/engine';
import type { Surroundings } from '@shiftwork/kit';
import { findRoot } from './roots';

const COLDEST = 0.01;
const HOTTEST = 100;

/**
 * The temperature with the least negative log-likelihood, as in "On Calibration of Modern Neural
 * Networks". The loss is convex in 1 / T, so its slope has one root.
 */
export async function fitTemperature(
  { device, warn }: Pick<Surroundings, 'device' | 'warn'>,
  logits: Tensor,
  labels: readonly number[],
): Promise<number> {
  // The loss rises with T where the label's logit exceeds the expected one.
  const excess = device.compile<Record<'logits' | 'labels' | 'temperature', Tensor>, Value>(
    ({ logits, labels, temperature }) => {
      const exact = cast(logits, 'float64');
      const probabilities = softmax(div(exact, temperature));
      return mean(mul(probabilities, sub(pick(exact, 1, labels), exact)));
    },
  );
  const given = { logits, labels: tensor(labels, [labels.length, 1], 'int64') };
  const slope = async (logarithm: number) =>
    numberOf(await excess({ ...given, temperature: scalar(Math.exp(logarithm), 'float64') }));
  // Without a mistake the slope never turns negative, though it may round to zero.
  const hasMistakes = (await slope(Math.log(COLDEST))) < 0;
  const temperature = hasMistakes
    ? Math.exp(await findRoot(slope, Math.log(COLDEST), Math.log(HOTTEST)))
    : COLDEST;
  if (!hasMistakes) {
    const fault = `The temperature stopped at its lower bound of ${COLDEST}`;
    warn(`${fault}, since the model makes no mistake on these rows. Give more, and unseen ones.`);
  } else if (temperature > 0.999 * HOTTEST) {
    const fault = `The temperature stopped at its upper bound of ${HOTTEST}`;
    warn(`${fault}, since the logits say little of the labels. Check the order of the classes.`);
  }
  return temperature;
}
