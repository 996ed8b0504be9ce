import {
  add,
  gradient,
  numberOf,
  numbersOf,
  sum,
  type Tensor,
  type Traced,
  type Value,
} from '@shiftwork/engine';
import { mapValues } from '@shiftwork/protocol';
import type { Adapter, AdapterContext, View } from '../adapter';
import { compileOn } from './compile';
import { type Filter, select, startFilters } from './filters';
import { meanOfKept, weightedEntropy } from './rows';
import type { Learning, Lesson, Student } from './student';

export type Pass = Traced<View & Lesson>;

export interface Recipe {
  /** A number for each row. By default, the uncertainty. */
  loss?: (pass: Pass) => Value;
  /** A further term, for the batch as a whole. */
  batchLoss?: (pass: Pass) => Value;
  filters?: Filter[];
  notes?: (pass: Pass) => Record<string, Value>;
}

export interface SelfTraining extends Learning {
  usuals: Tensor[];
}

/** Predicts a batch, and then takes one step on the mean loss of the rows that pass the filters. */
export function selfTraining(
  { classifier, device, uncertainty = weightedEntropy }: AdapterContext,
  student: Student,
  { loss, batchLoss, filters = [], notes }: Recipe = {},
): Adapter<SelfTraining> {
  const examine = compileOn<[Lesson, Tensor[]]>(device)(([lesson, usuals]) => {
    const view = student.view(lesson.inputs, lesson.weights);
    const { logits } = view;
    const pass = { ...lesson, ...view };
    const filtered = select(filters, { logits, uncertainty: uncertainty(logits) }, usuals);
    const losses = loss?.(pass) ?? uncertainty(logits, lesson.classWeights);
    const ofRows = meanOfKept(losses, filtered.selection);
    return {
      view,
      gradients: gradient(batchLoss ? add(ofRows, batchLoss(pass)) : ofRows, lesson.weights),
      kept: sum(filtered.selection.kept),
      usuals: filtered.usuals,
      notes: notes?.(pass) ?? {},
    };
  });

  return {
    learner: { ...student.learner, uncertainty: loss ? undefined : uncertainty },
    adapted: student.adapted,
    start: (origin) => ({
      ...student.start(origin),
      usuals: startFilters(filters, classifier.classCount),
    }),
    async step(state, batch) {
      const found = await examine([student.lessonOf(state, batch), state.usuals]);
      const { view, gradients, usuals } = found;
      const kept = numberOf(found.kept);
      const learned = kept > 0 ? await student.descend(state, gradients, batch) : state;
      return {
        state: { ...learned, usuals },
        view,
        logits: view.logits,
        gradients: kept > 0 ? gradients : undefined,
        watched: filters.length > 0 ? { kept } : undefined,
        notes: mapValues(found.notes, numbersOf),
      };
    },
  };
}
