import { numberedClasses } from '@shiftwork/datasets';
import type { Device, Model, Shape } from '@shiftwork/engine';
import { Classifier, standardize, withNewHead } from '@shiftwork/ml';
import type { Random } from '@shiftwork/random';
import { count, methodDefiner, numeric, positiveNumber } from '@shiftwork/spec';
import { z } from 'zod';
import type { UNetConfig } from './unet-config';
import type { WeightsFile } from './weights-file';

interface Context {
  weights: WeightsFile;
  config?: UNetConfig;
  device: Device;
  /** For the network's first weights, which the file's replace. */
  random: Random;
}

/** An architecture builds its network, and fills it from the file. */
export const defineArchitecture = methodDefiner<
  Context,
  Promise<Pick<Classifier, 'model' | 'toOnnx'>>
>();

interface Normalization {
  mean: number[];
  std: number[];
}

export function classifierOptions({ mean, std }: Normalization) {
  return {
    outputs: count.optional().describe('Replace the last layer by an untrained one of this width.'),
    mean: z.array(numeric()).length(3).default(mean).describe('Subtracted from pixels in [0, 1].'),
    std: z.array(positiveNumber).length(3).default(std).describe('Divides them after that.'),
  };
}

/** A classifier that normalises by itself, and whose classes are numbered. */
export async function classifierOf(
  published: Model,
  shape: Shape,
  classes: number,
  { outputs, mean, std }: Normalization & { outputs?: number },
  { random }: Context,
) {
  const model = outputs ? withNewHead(published, shape, outputs, random) : published;
  const normalizing = await standardize(model, { mean, std, asIs: true });
  return new Classifier(normalizing, shape, numberedClasses(outputs ?? classes));
}
