import {
  add,
  div,
  gradient,
  largest,
  log,
  mean,
  minimum,
  mul,
  neg,
  numberOf,
  softmax,
  sub,
  sum,
  type Tensor,
  type Value,
  type Weights,
} from '@shiftwork/engine';
import { entropy } from '@shiftwork/learning';
import { fraction } from '@shiftwork/protocol';
import { z } from 'zod';
import { type Adapter, defineAdapter } from '../adapter';
import { augmentationOf } from '../parts/augmentation';
import { compileOn } from '../parts/compile';
import { diverseRows, select, startFilters } from '../parts/filters';
import { OVER_ROWS, softCrossEntropy, sumOverClasses } from '../parts/rows';
import type { SelfTraining } from '../parts/self-training';
import { normalizingWith, ofKeptRows } from '../parts/statistics';
import { averaging, type Lesson, Student } from '../parts/student';
import { trainingOptions } from '../parts/trained';

interface State extends SelfTraining {
  anchor: Weights;
}

interface Inputs extends Lesson {
  usuals: Tensor[];
  augmented: Tensor;
}

/** "Universal Test-time Adaptation through Weight Ensembling, Diversity Weighting, and Prior Correction" */
export const roid = defineAdapter({
  name: 'roid',
  description:
    'Learns from diverse rows, stays near the source, and corrects for the mix of classes.',
  options: {
    ...trainingOptions('norms'),
    sourceShare: fraction
      .default(0.01)
      .describe('The part of the source in the weights after a step.'),
    consistency: z.boolean().default(true).describe('Also make augmented copies agree.'),
    priorCorrection: z.boolean().default(true).describe("Scale the logits by the batch's mix."),
  },
  create(options, context): Adapter<State> {
    const { classifier, device } = context;
    const student = new Student(context, options);
    const augment = options.consistency ? augmentationOf(context, true) : undefined;
    const drawBack = averaging(device, options.sourceShare);
    const examine = compileOn<Inputs>(device)((given) => {
      const { inputs, augmented, weights, classWeights } = given;
      const view = student.view(inputs, weights);
      const { logits } = view;
      const rows = { logits, uncertainty: entropy(logits) };
      const { selection, usuals } = select([diverseRows], rows, given.usuals);
      let losses = softLikelihoodRatio(logits, classWeights);
      if (augment) {
        const copy = student.view(augmented, weights, normalizingWith(ofKeptRows(selection.kept)));
        losses = add(losses, disagreement(logits, copy.logits, classWeights));
      }
      return {
        view,
        usuals,
        logits: options.priorCorrection ? withPrior(logits) : logits,
        gradients: gradient(mean(mul(selection.weights, losses)), weights),
        kept: sum(selection.kept),
      };
    });

    return {
      learner: student.learner,
      adapted: student.adapted,
      start: (origin) => ({
        ...student.start(origin),
        usuals: startFilters([diverseRows], classifier.classCount),
        anchor: origin?.anchor ?? student.source,
      }),
      async step(state, batch) {
        const augmented =
          (await augment?.(batch.inputs, batch.random.fork('copy'))) ?? batch.inputs;
        const lesson = student.lessonOf(state, batch);
        const found = await examine({ ...lesson, augmented, usuals: state.usuals });
        const { view, logits, gradients, usuals } = found;
        const step = { view, logits, watched: { kept: numberOf(found.kept) } };
        if (step.watched.kept === 0) {
          return { ...step, state: { ...state, usuals } };
        }
        const learned = await student.descend(state, gradients, batch);
        const weights = await drawBack(learned.weights, state.anchor);
        return { ...step, gradients, state: { ...state, ...learned, weights, usuals } };
      },
    };
  },
});

export function softLikelihoodRatio(logits: Value, classWeights?: Value): Value {
  const capped = minimum(softmax(logits), 0.99);
  const logOdds = log(add(div(capped, sub(1, capped)), 1e-5));
  return neg(sumOverClasses(mul(capped, logOdds), classWeights));
}

function disagreement(first: Value, second: Value, classWeights: Value): Value {
  const forth = softCrossEntropy(softmax(first), second, classWeights);
  return mul(0.5, add(forth, softCrossEntropy(softmax(second), first, classWeights)));
}

/** The authors' code scales the logits, not the probabilities, so the result is not calibrated. */
function withPrior(logits: Value): Value {
  const [rows, classes] = [logits.dimension(0), logits.dimension(1)];
  const mix = mean(softmax(logits), OVER_ROWS);
  const smoothing = div(Math.max(1 / rows, 1 / classes), largest(mix));
  return mul(logits, div(add(mix, smoothing), add(1, mul(smoothing, classes))));
}
