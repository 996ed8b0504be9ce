import type { Dataset } from '@shiftwork/data';
import { gradient, mean, scalar, square, type Tensor, type Weights } from '@shiftwork/engine';
import { batchRows, readInputs, WeightsMean } from '@shiftwork/learning';
import { count, mapValues, nonNegativeNumber } from '@shiftwork/protocol';
import type { z } from 'zod';
import { type Adapter, type AdapterContext, defineAdapter } from '../adapter';
import { compileOn } from '../parts/compile';
import { margin, novelRows, reliableRows, similarity } from '../parts/filters';
import { onReference, REFERENCE_BATCH } from '../parts/reference';
import { hardTargets, softCrossEntropy } from '../parts/rows';
import { type SelfTraining, selfTraining } from '../parts/self-training';
import { Student } from '../parts/student';
import { trainingOptions } from '../parts/trained';

// "Efficient Test-Time Model Adaptation without Forgetting"

const etaOptions = { ...trainingOptions('norms'), margin, similarity };

function filtersOf(options: z.output<z.ZodObject<typeof etaOptions>>) {
  return { filters: [reliableRows(options.margin, true), novelRows(options.similarity)] };
}

export const eta = defineAdapter({
  name: 'eta',
  description: 'Tent on the rows that are reliable and unlike recent ones.',
  options: etaOptions,
  create: (options, context) =>
    selfTraining(context, new Student(context, options), filtersOf(options)),
});

export const eata = defineAdapter({
  name: 'eata',
  description: 'ETA, with the weights that matter on reference rows held near their source values.',
  options: {
    ...etaOptions,
    beta: nonNegativeNumber.default(1).describe('The strength of that hold. 2000 on ImageNet.'),
    referenceRows: count.default(2000).describe('How many reference rows it reads.'),
  },
  create(options, context): Adapter<SelfTraining> {
    const student = new Student(context, options);
    const host = selfTraining(context, student, filtersOf(options));
    const fisher = onReference(context, options.referenceRows, (data) =>
      fisherOf(context, student, data),
    );
    return {
      ...host,
      async step(state, batch) {
        const strength = scalar(options.beta);
        const tether = { anchor: student.source, importance: await fisher(), strength };
        return host.step(state, { ...batch, tethers: [...(batch.tethers ?? []), tether] });
      },
    };
  },
});

/** The mean over batches of the squared gradient of the loss to the model's own predictions. */
async function fisherOf({ device }: AdapterContext, student: Student, data: Dataset) {
  const squaredGradient = compileOn<[Tensor, Weights]>(device)(([inputs, weights]) => {
    const { logits } = student.view(inputs, weights);
    const loss = mean(softCrossEntropy(hardTargets(logits), logits));
    return mapValues(gradient(loss, weights), square);
  });
  const fisher = new WeightsMean(device);
  for (const rows of batchRows(data, REFERENCE_BATCH)) {
    await fisher.add(await squaredGradient([await readInputs(data, rows), student.source]), 1);
  }
  return fisher.read();
}
