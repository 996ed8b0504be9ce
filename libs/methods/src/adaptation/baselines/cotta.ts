import {
  add,
  gradient,
  greater,
  mean,
  mul,
  numberOf,
  softmax,
  stack,
  type Tensor,
  tensor,
  type Weights,
  where,
} from '@shiftwork/engine';
import { entry, fraction, mapValues, range } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { z } from 'zod';
import { type Adapter, type Batch, defineAdapter } from '../adapter';
import { augmentationOf, copyCount } from '../parts/augmentation';
import { compileOn } from '../parts/compile';
import { confidenceOf, OVER_ROWS, softCrossEntropy } from '../parts/rows';
import { averaging, type Learning, type Lesson, Student } from '../parts/student';
import { trainingOptions } from '../parts/trained';

interface State extends Learning {
  teacher: Weights;
}

export const teacherMomentum = fraction
  .default(0.999)
  .describe("The teacher's own part when it is averaged with the student.");

/** "Continual Test-Time Domain Adaptation" */
export const cotta = defineAdapter({
  name: 'cotta',
  description: 'A mean teacher predicts, on augmented copies where the source model is unsure.',
  options: {
    ...trainingOptions('all'),
    threshold: fraction
      .default(0.92)
      .describe("It augments while the source's mean confidence is below this."),
    copies: copyCount.default(32).describe('How many augmented copies the teacher averages.'),
    teacherMomentum,
    restore: fraction
      .default(0.01)
      .describe('The chance that a weight returns to its source value.'),
    symmetric: z.boolean().default(false).describe('Average the loss over both directions.'),
  },
  create(options, context): Adapter<State> {
    const { device } = context;
    const student = new Student(context, options);
    const augment = augmentationOf(context);
    const follow = averaging(device, 1 - options.teacherMomentum);
    const confidence = compileOn<Tensor>(device)((logits) => mean(confidenceOf(logits)));
    const average = compileOn<Tensor[]>(device)((all) => mean(stack(all), OVER_ROWS));
    const examine = compileOn<[Lesson, Tensor]>(device)(([lesson, taught]) => {
      const { logits } = student.view(lesson.inputs, lesson.weights);
      const forth = softCrossEntropy(softmax(taught), logits, lesson.classWeights);
      const back = softCrossEntropy(softmax(logits), taught, lesson.classWeights);
      return gradient(mean(options.symmetric ? mul(add(forth, back), 0.5) : forth), lesson.weights);
    });
    const restore = compileOn<[Weights, Weights, Weights]>(device)(([weights, source, masks]) =>
      mapValues(weights, (weight, name) =>
        where(greater(entry(masks, name), 0), entry(source, name), weight),
      ),
    );

    async function onCopies(teacher: Weights, { inputs, random }: Batch): Promise<Tensor> {
      const all: Tensor[] = [];
      for (const copy of range(options.copies)) {
        const augmented = await augment(inputs, random.fork('copy', copy));
        all.push((await student.see(augmented, teacher)).logits);
      }
      return average(all);
    }

    return {
      learner: {
        ...student.learner,
        featuresOf: async ({ teacher }, inputs) => (await student.see(inputs, teacher)).features,
      },
      adapted: ({ teacher }, recent) => student.adapted({ weights: teacher }, recent),
      start: (origin) => ({ ...student.start(origin), teacher: origin?.weights ?? student.source }),
      async step(state, batch) {
        const { features, logits: plain } = await student.see(batch.inputs, state.teacher);
        const ofSource = await student.see(batch.inputs, student.source);
        const isUnsure = numberOf(await confidence(ofSource.logits)) < options.threshold;
        const logits = isUnsure ? await onCopies(state.teacher, batch) : plain;

        const gradients = await examine([student.lessonOf(state, batch), logits]);
        const learned = await student.descend(state, gradients, batch);
        const teacher = await follow(state.teacher, learned.weights);
        const masks = mapValues(student.source, (weight, name) =>
          drawMask(weight, options.restore, batch.random.fork('restore', name)),
        );
        const weights = await restore([learned.weights, student.source, masks]);
        const view = { logits, features };
        return { state: { ...learned, weights, teacher }, view, logits, gradients };
      },
    };
  },
});

/** Ones with the given chance. It draws the gaps between them, so it never visits the other entries. */
function drawMask({ shape, data }: Tensor, chance: number, random: Random): Tensor {
  const mask = new Float32Array(data.length);
  const drawGap = () => Math.floor(Math.log1p(-random.uniform()) / Math.log1p(-chance));
  for (let index = drawGap(); index < mask.length; index += 1 + drawGap()) {
    mask[index] = 1;
  }
  return tensor(mask, shape);
}
