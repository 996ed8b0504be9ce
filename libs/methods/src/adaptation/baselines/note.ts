import { gradient, mean, type Tensor, type Weights, type WeightValues } from '@shiftwork/engine';
import { at, fraction, nonNegativeNumber } from '@shiftwork/protocol';
import { type Adapter, type Batch, defineAdapter, requireBatchNorm } from '../adapter';
import { compileOn } from '../parts/compile';
import { memoryOptions, rehearse } from '../parts/memory';
import { weightedEntropy } from '../parts/rows';
import { stackRows } from '../parts/stacking';
import { blended, type Estimator, record, storedOf } from '../parts/statistics';
import { type Learning, type Lesson, Student } from '../parts/student';
import { trainingOptions } from '../parts/trained';
import { likeliestClasses } from '../parts/views';
import { instanceAware, offer, ofMemory, type Reservoir } from './note-parts';

interface State extends Learning, Reservoir {
  statistics: Weights;
  seen: number;
}

/** "NOTE: Robust Continual Test-time Adaptation Against Temporal Correlation" */
export const note = defineAdapter({
  name: 'note',
  description:
    "Corrects the statistics by each row's own, and learns from a class-balanced memory.",
  options: {
    ...trainingOptions('norms', { name: 'adam', lr: 0.0001 }),
    ...memoryOptions,
    tolerance: nonNegativeNumber
      .default(4)
      .describe("The standard errors by which a row's statistics may differ without effect."),
    batchShare: fraction.default(0.01).describe("The memory's part in the running statistics."),
  },
  create(options, context): Adapter<State> {
    const { classifier, device, uncertainty = weightedEntropy } = context;
    requireBatchNorm(classifier);
    const batchNorm = instanceAware((_, layer) => layer.stored, options.tolerance);
    const student = new Student(context, options, { batchNorm });
    const examine = compileOn<[Lesson, Weights]>(device)(([lesson, statistics]) => {
      const moved: WeightValues = {};
      const tracking: Estimator = (input, layer) => {
        record(moved, blended(ofMemory, options.batchShare)(input, layer), layer);
        return ofMemory(input, layer);
      };
      const weights = { ...lesson.weights, ...statistics };
      const training = instanceAware(tracking, options.tolerance);
      const { logits } = student.view(lesson.inputs, weights, training);
      const loss = mean(uncertainty(logits, lesson.classWeights));
      return { gradients: gradient(loss, lesson.weights), moved };
    });
    const see = (state: State, inputs: Tensor) =>
      student.see(inputs, { ...state.weights, ...state.statistics });

    async function learn(state: State, batch: Batch) {
      const rows = state.memory.map(({ values }) => values);
      const lesson = student.lessonOf(state, {
        ...batch,
        inputs: stackRows(rows, classifier.shape),
      });
      const { gradients, moved } = await examine([lesson, state.statistics]);
      const learned = await student.descend(state, gradients, batch);
      return { state: { ...state, ...learned, statistics: moved }, gradients };
    }

    return {
      learner: {
        ...student.learner,
        uncertainty,
        featuresOf: async (state: State, inputs) => (await see(state, inputs)).features,
      },
      start: (origin) => ({
        ...student.start(origin),
        statistics: storedOf(classifier),
        memory: [],
        offered: new Array<number>(classifier.classCount).fill(0),
        seen: 0,
      }),
      async step(start, batch) {
        const view = await see(start, batch.inputs);
        const labels = likeliestClasses(view.logits);
        const random = batch.random.fork('memory');
        const learned = await rehearse(start, batch.inputs, {
          stepEvery: options.stepEvery,
          learn: (state) => learn(state, batch),
          remember: (state, values, row) =>
            offer(state, { values, label: at(labels, row) }, options.memory, random),
        });
        return { ...learned, view, logits: view.logits };
      },
    };
  },
});
