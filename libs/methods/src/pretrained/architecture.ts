import { numberedClasses } from '@shiftwork/datasets';
import type { Model, Shape } from '@shiftwork/engine';
import { Classifier, standardize } from '@shiftwork/ml';
import type { Random } from '@shiftwork/random';
import { methodDefiner, numeric, positiveNumber } from '@shiftwork/spec';
import { z } from 'zod';
import type { WeightsFile } from './weights-file';

interface Context {
  weights: WeightsFile;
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

export function normalizationOptions({ mean, std }: Normalization) {
  return {
    mean: z.array(numeric()).length(3).default(mean).describe('Subtracted from pixels in [0, 1].'),
    std: z.array(positiveNumber).length(3).default(std).describe('Divides them after that.'),
  };
}

/** A classifier that normalises by itself, and whose classes are numbered. */
export async function classifierOf(model: Model, shape: Shape, classes: number, by: Normalization) {
  const normalizing = await standardize(model, { mean: by.mean, std: by.std, asIs: true });
  return new Classifier(normalizing, shape, numberedClasses(classes));
}
