import type { Activation } from '@shiftwork/engine';
import { oneOrMany } from '@shiftwork/spec';
import { InputError } from '@shiftwork/util';
import { z } from 'zod';
import type { Classifier } from '../classifier';
import { activationsOf } from './activations';
import { requireHead } from './head';
import { type Layout, logitsOf, type Reading, type Readings } from './readings';
import { guessLayout, stagesOf } from './stages';

const LISTS_THEM = '"shiftwork inspect --all" lists the activations';

/** An activation's name, "features", "logits", "last" for the last stage, or a stage's number. */
const tapSchema = z.union([z.string().min(1), z.number().int()]);
export const tapsSchema = oneOrMany(z.array(tapSchema).min(1));
type WrittenTap = z.output<typeof tapSchema>;

export const layoutSchema = z
  .enum(['channels-first', 'channels-last'])
  .optional()
  .describe("Where the taps' channels lie, if their shapes mislead. Tokens have them last.");

export interface Tap extends Activation {
  layout: Layout;
}

export function findTap(classifier: Classifier, written: WrittenTap, layout?: Layout): Tap {
  const name = nameOf(classifier, written);
  const activation = activationsOf(classifier).find((one) => one.name === name);
  if (!activation) {
    const fault = `The model has no activation "${name}" whose first axis is the batch`;
    throw new InputError(`${fault}. ${LISTS_THEM}.`);
  }
  return { ...activation, layout: layout ?? guessLayout(activation.shape, classifier.shape) };
}

/** A tap as one vector for each row. Pooling keeps only each channel's mean. */
export function vectorOf({ name, shape, layout }: Tap, isPooled: boolean): Reading {
  return { activation: name, form: isPooled && shape.length > 1 ? layout : 'flat' };
}

/** The options of a method that works on any one vector for each row. */
export const featureTapOptions = {
  tap: tapSchema
    .default('features')
    .describe('Where to read the features. A feature map is averaged over its positions.'),
  layout: layoutSchema,
};

export function featuresAt(classifier: Classifier, chosen: { tap: WrittenTap; layout?: Layout }) {
  return { features: vectorOf(findTap(classifier, chosen.tap, chosen.layout), true) };
}

/** Several taps as vectors, named by a prefix and their numbers from 1. */
export function vectorsAt(
  classifier: Classifier,
  taps: readonly WrittenTap[],
  { layout, pool }: { layout?: Layout; pool: boolean },
  prefix = 'tap',
): Readings {
  const vectors = taps.map((tap) => vectorOf(findTap(classifier, tap, layout), pool));
  return Object.fromEntries(vectors.map((vector, index) => [`${prefix}${index + 1}`, vector]));
}

function nameOf(classifier: Classifier, written: WrittenTap): string {
  switch (written) {
    case 'features':
      return requireHead(classifier).features.activation;
    case 'logits':
      return logitsOf(classifier).activation;
    case 'last':
      return stageName(classifier, -1);
    default:
      return typeof written === 'number' ? stageName(classifier, written) : written;
  }
}

function stageName(classifier: Classifier, number: number): string {
  const stages = stagesOf(classifier);
  const name = stages[number < 0 ? stages.length + number : number - 1];
  if (name === undefined) {
    const fault = `The model has ${stages.length} stages of feature maps or tokens`;
    const numbering = 'which count from 1, or from -1 at the end';
    throw new InputError(`${fault}, ${numbering}. Give another tap: ${LISTS_THEM}.`);
  }
  return name;
}
