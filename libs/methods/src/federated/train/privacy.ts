// DP-FedAvg, with flat clipping and the fixed denominator: Algorithm 1 of "Learning Differentially
// Private Recurrent Language Models" (https://arxiv.org/abs/1710.06963).
import * as ops from '@shiftwork/engine';
import type { Value, WeightValues } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import type { Random } from '@shiftwork/random';
import { numeric, positiveNumber, properFraction } from '@shiftwork/spec';
import { z } from 'zod';
import { accountant } from './accountant';
import type { Update, Weights } from './strategies/strategy';

export const privacySchema = z
  .strictObject({
    clip: positiveNumber.describe("The largest norm of a client's change."),
    noise: numeric(z.number().min(0.01)).describe("The noise's standard deviation, over clip."),
    delta: properFraction.default(1e-5).describe('The delta at which epsilon is given.'),
  })
  .optional()
  .describe('Differential privacy for each client. The cohort is then an expected size.');

type PrivacyOptions = NonNullable<z.output<typeof privacySchema>>;

/** They read nothing but the mean of the clients' weights. */
export const PRIVATE_STRATEGIES = [
  'fedavg',
  'fedprox',
  'fedavgm',
  'fedadam',
  'fedyogi',
  'fedadagrad',
];

export const NEEDS_MORE_THAN_THE_MEAN = `needs more of the clients than their mean, which is all that privacy releases. Choose from ${PRIVATE_STRATEGIES.join(', ')}.`;

/** `q` is the chance that a client's update is in a round. */
export function privateMechanism(
  device: ops.Device,
  { clip, noise, delta }: PrivacyOptions,
  { q, clients }: { q: number; clients: number },
) {
  const expected = q * clients;
  const clipChange = ml.jit(device, (weights: WeightValues, start: WeightValues) =>
    ml.clipNormOf(ml.subtractWeights(weights, start), clip),
  );
  const release = ml.jit(
    device,
    (start: WeightValues, mean: WeightValues, n: Value, key: Value) => {
      const sum = ml.withNoise(ml.scaleWeights(mean, n), key, noise * clip);
      return ml.addWeights(start, ml.scaleWeights(sum, 1 / expected));
    },
  );
  const changes = new ml.WeightsMean(device);

  /** A round without updates has noise too, or it would show that nobody took part. */
  async function mean(start: Weights, updates: AsyncIterable<Update>, random: Random) {
    changes.reset();
    for await (const { weights } of updates) {
      await device.scope(() => changes.add(clipChange(weights, start), 1));
    }
    const n = changes.weight;
    return release(start, n > 0 ? changes.current : start, ops.scalar(n), ops.noiseKeys([random]));
  }

  return { mean, epsilonAfter: accountant(q, noise, delta) };
}
