import {
  gradient,
  numbersOf,
  softmax,
  stopGradient,
  storedStatistics,
  type Tensor,
  tensor,
  type Weights,
  type WeightValues,
} from '@shiftwork/engine';
import { entropy } from '@shiftwork/learning';
import { at, range } from '@shiftwork/protocol';
import { type Adapter, type Batch, defineAdapter, requireBatchNorm } from '../adapter';
import { augmentationOf } from '../parts/augmentation';
import { compileOn } from '../parts/compile';
import { memoryOptions, rehearse } from '../parts/memory';
import { meanOfKept, softCrossEntropy } from '../parts/rows';
import { stackRows } from '../parts/stacking';
import { blended, normalizingWith, ofKeptRows, storedOf } from '../parts/statistics';
import { averaging, type Learning, type Lesson, Student } from '../parts/student';
import { trainingOptions } from '../parts/trained';
import { likeliestClasses } from '../parts/views';
import { teacherMomentum } from './cotta';
import { batchShare } from './robust-bn';
import { type Aged, offer, timelinessOf } from './rotta-memory';

interface Networks {
  teacher: Weights;
  statistics: { student: Weights; teacher: Weights };
}

interface State extends Learning, Networks {
  memory: Aged[];
  seen: number;
}

/** The memory, filled up to one size, so that one graph serves however many rows it has. */
interface Recalled extends Networks {
  augmented: Tensor;
  selection: { kept: Tensor; weights: Tensor };
}

/** "Robust Test-Time Adaptation in Dynamic Scenarios" */
export const rotta = defineAdapter({
  name: 'rotta',
  description: 'A mean teacher with slow statistics, which learns from a class-balanced memory.',
  options: { ...trainingOptions('norms'), ...memoryOptions, batchShare, teacherMomentum },
  create(options, context): Adapter<State> {
    const { classifier, device } = context;
    requireBatchNorm(classifier);
    const student = new Student(context, options, { batchNorm: storedStatistics });
    const stored = storedOf(classifier);
    const augment = augmentationOf(context);
    const follow = averaging(device, 1 - options.teacherMomentum);
    const entropiesOf = compileOn<Tensor>(device)(entropy);
    const examine = compileOn<[Lesson, Recalled]>(device)(([lesson, recalled]) => {
      const { teacher, statistics, augmented, selection } = recalled;
      const robust = blended(ofKeptRows(selection.kept), options.batchShare);
      const moved: Record<'student' | 'teacher', WeightValues> = { student: {}, teacher: {} };
      const taught = classifier.logits(lesson.inputs, {
        weights: { ...teacher, ...statistics.teacher },
        batchNorm: normalizingWith(robust, moved.teacher),
      });
      const logits = classifier.logits(augmented, {
        weights: { ...lesson.weights, ...statistics.student },
        batchNorm: normalizingWith(robust, moved.student),
      });
      const losses = softCrossEntropy(stopGradient(softmax(taught)), logits, lesson.classWeights);
      return { gradients: gradient(meanOfKept(losses, selection), lesson.weights), moved };
    });
    const teacherOf = (state: State) => ({ ...state.teacher, ...state.statistics.teacher });

    async function learn(state: State, batch: Batch) {
      const { memory, teacher, statistics, seen } = state;
      const rows = memory.map(({ values }) => values);
      const inputs = stackRows(rows, classifier.shape, options.memory);
      const perRow = (valueOf: (item: Aged) => number) =>
        tensor(range(options.memory).map((row) => (memory[row] ? valueOf(memory[row]) : 0)));
      const { gradients, moved } = await examine([
        student.lessonOf(state, { ...batch, inputs }),
        {
          teacher,
          statistics,
          augmented: await augment(inputs, batch.random.fork('memory', seen)),
          selection: {
            kept: perRow(() => 1),
            weights: perRow((item) => timelinessOf(item, seen, options.memory)),
          },
        },
      ]);
      const learned = await student.descend(state, gradients, batch);
      const followed = await follow(teacher, learned.weights);
      return { state: { ...state, ...learned, teacher: followed, statistics: moved }, gradients };
    }

    return {
      learner: {
        ...student.learner,
        featuresOf: async (state, inputs) => (await student.see(inputs, teacherOf(state))).features,
      },
      adapted: (state) => Promise.resolve(teacherOf(state)),
      start: (origin) => ({
        ...student.start(origin),
        teacher: origin?.weights ?? student.source,
        statistics: { student: stored, teacher: stored },
        memory: [],
        seen: 0,
      }),
      async step(start, batch) {
        const view = await student.see(batch.inputs, teacherOf(start));
        const labels = likeliestClasses(view.logits);
        const entropies = numbersOf(await entropiesOf(view.logits));
        const learned = await rehearse(start, batch.inputs, {
          stepEvery: options.stepEvery,
          learn: (state) => learn(state, batch),
          remember({ memory, seen }, values, row) {
            const item = {
              values,
              label: at(labels, row),
              entropy: at(entropies, row),
              born: seen,
            };
            return { memory: offer(memory, item, options.memory, classifier.classCount) };
          },
        });
        return { ...learned, view, logits: view.logits };
      },
    };
  },
});
