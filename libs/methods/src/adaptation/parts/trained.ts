import { isStatistic, type Parameter, type Role } from '@shiftwork/engine';
import { type Classifier, optimizers, unfrozen } from '@shiftwork/learning';
import type { Preset } from '@shiftwork/protocol';
import { z } from 'zod';
import { fineTuning } from '../../common/options';
import { KEEP_BATCH_NORM, UnsuitableError } from '../adapter';
import { requireHead } from './views';

export const PARTS = ['norms', 'head', 'body', 'all'] as const;
type Part = (typeof PARTS)[number];

/** The options of every method that takes gradient steps. */
export function trainingOptions(trained: Part, optimizer: Preset = { name: 'adam' }) {
  return {
    optimizer: optimizers.defaultingTo(optimizer).describe('Takes the steps.'),
    trained: z
      .enum(PARTS)
      .default(trained)
      .describe("The norm layers' scales and shifts, the last linear layer, all but that, or all."),
    freeze: fineTuning.freeze,
  };
}

export type TrainingOptions = z.output<z.ZodObject<ReturnType<typeof trainingOptions>>>;

export function trainedParameters(classifier: Classifier, { trained, freeze }: TrainingOptions) {
  const { parameters } = classifier.model;
  const isInPart = membershipOf(trained, classifier);
  if (trained === 'norms' && !parameters.some(isInPart)) {
    throw new UnsuitableError(`It needs norm layers, and the model has none. ${KEEP_BATCH_NORM}`);
  }
  return unfrozen(parameters, freeze).filter((each) => !isStatistic(each) && isInPart(each));
}

function membershipOf(part: Part, classifier: Classifier): (parameter: Parameter) => boolean {
  if (part === 'all') {
    return () => true;
  }
  if (part === 'norms') {
    return ({ role }) => role === 'scale' || role === 'shift';
  }
  const head = requireHead(classifier).parameters;
  return ({ name }) => head.includes(name) === (part === 'head');
}

/** In graph order. A tensor of one of the `following` roles belongs to the layer before it. */
export function layersOf(parameters: readonly Parameter[], following: Role[] = ['shift', 'bias']) {
  const layers: Parameter[][] = [];
  for (const parameter of parameters) {
    const last = layers.at(-1);
    if (last && following.includes(parameter.role)) {
      last.push(parameter);
    } else {
      layers.push([parameter]);
    }
  }
  return layers;
}
