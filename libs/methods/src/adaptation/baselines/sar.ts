import {
  add,
  div,
  dot,
  filled,
  gradient,
  maximum,
  mul,
  numberOf,
  type Parameter,
  sqrt,
  sum,
  type Tensor,
  type Weights,
  type WeightValues,
} from '@shiftwork/engine';
import { at, entry, fraction, mapValues, nonNegativeNumber } from '@shiftwork/protocol';
import { type Adapter, defineAdapter } from '../adapter';
import { compileOn } from '../parts/compile';
import { margin, reliableRows, select } from '../parts/filters';
import { meanOfKept, weightedEntropy } from '../parts/rows';
import { type Learning, type Lesson, Student } from '../parts/student';
import { layersOf, trainingOptions } from '../parts/trained';

interface State extends Learning {
  /** The running mean of the second pass's loss. */
  recentLoss?: number;
}

/** "Towards Stable Test-Time Adaptation in Dynamic Wild World" */
export const sar = defineAdapter({
  name: 'sar',
  description:
    'Seeks a flat minimum of the entropy of reliable rows, and resets when it collapses.',
  options: {
    ...trainingOptions('norms', { name: 'sgd', lr: 0.001 }),
    frozenTop: fraction
      .default(0.25)
      .describe('The share of those layers, at the end, that stays.'),
    margin,
    radius: nonNegativeNumber.default(0.05).describe('How far uphill the gradient is taken.'),
    resetBelow: nonNegativeNumber
      .default(0.2)
      .describe('It resets when its running loss is below this. Lower it for few classes.'),
  },
  create(options, context): Adapter<State> {
    const { device, uncertainty = weightedEntropy } = context;
    const student = new Student(context, options, {
      narrow: (all) => withoutTop(all, options.frozenTop),
    });
    const reliable = reliableRows(options.margin, false);
    const examine = compileOn<[Lesson, Tensor]>(device)(([lesson, among]) => {
      const view = student.view(lesson.inputs, lesson.weights);
      const rows = { logits: view.logits, uncertainty: uncertainty(view.logits) };
      const { selection } = select([reliable, { weigh: () => among }], rows);
      const weighted = meanOfKept(uncertainty(view.logits, lesson.classWeights), selection);
      const loss = meanOfKept(rows.uncertainty, selection);
      const { kept } = selection;
      return { view, loss, kept, count: sum(kept), gradients: gradient(weighted, lesson.weights) };
    });
    const climb = compileOn<[Weights, Weights]>(device)(([weights, gradients]) =>
      uphill(weights, gradients, options.radius),
    );

    return {
      learner: { ...student.learner, uncertainty },
      adapted: student.adapted,
      start: (origin) => student.start(origin),
      async step(state, batch) {
        const lesson = student.lessonOf(state, batch);
        const first = await examine([lesson, filled([at(batch.inputs.shape, 0)], 1)]);
        const weights = await climb([state.weights, first.gradients]);
        const { gradients, count, loss } = await examine([{ ...lesson, weights }, first.kept]);
        const kept = numberOf(count);
        const step = { state, view: first.view, logits: first.view.logits, watched: { kept } };
        if (kept === 0) {
          return step;
        }
        const recentLoss = 0.9 * (state.recentLoss ?? numberOf(loss)) + 0.1 * numberOf(loss);
        if (recentLoss < options.resetBelow) {
          const reset = { share: 1, layers: layersOf(student.trained).length };
          return { ...step, state: student.start(), reset };
        }
        const learned = await student.descend(state, gradients, batch);
        return { ...step, state: { ...learned, recentLoss }, gradients };
      },
    };
  },
});

function withoutTop(parameters: Parameter[], share: number): Parameter[] {
  const layers = layersOf(parameters);
  return layers.slice(0, Math.ceil((1 - share) * layers.length)).flat();
}

/** A move of the given length, over all weights together, along the gradient. */
export function uphill(weights: WeightValues, gradients: WeightValues, length: number) {
  const squares = Object.values(gradients).map((each) => dot(each, each));
  const factor = div(length, maximum(sqrt(squares.reduce(add)), 1e-12));
  return mapValues(weights, (weight, name) => add(weight, mul(factor, entry(gradients, name))));
}
