import { currentStatistics, type Parameter, storedStatistics } from '@shiftwork/engine';
import { unfrozen } from '@shiftwork/ml';
import { either, integerBetween } from '@shiftwork/spec';
import { z } from 'zod';
import { defineAdapter } from '../parts/adapter';
import { layersOf, learnerOptions, OnlineModel } from '../parts/online-model';
import { selfTraining } from './tent';

export const SURGICAL_BLOCKS = 4;

const block = either(
  (value) => typeof value === 'string',
  z.string().min(1),
  integerBetween(1, SURGICAL_BLOCKS),
);

export const surgical = defineAdapter({
  name: 'surgical',
  description: 'Lowers entropy by training one block of layers alone.',
  paper: {
    title: 'Surgical Fine-Tuning Improves Adaptation to Distribution Shifts',
    url: 'https://arxiv.org/abs/2210.11466',
  },
  options: {
    ...learnerOptions('all', { name: 'sgd', lr: 0.001 }),
    block: block.default(1).describe("A quarter of the layers, from 1 to 4, or a module's name."),
    statistics: z
      .enum(['batch', 'stored'])
      .default('batch')
      .describe("What batch norm normalises with. Label shift misleads the batch's."),
  },
  create(options, context) {
    const narrow = (all: Parameter[]) =>
      typeof options.block === 'string'
        ? unfrozen(all, ['*', `!${options.block}`])
        : quarterOf(all, options.block);
    const batchNorm = options.statistics === 'batch' ? currentStatistics : storedStatistics;
    return selfTraining(new OnlineModel(context, options, { narrow, batchNorm }));
  },
});

/** A norm layer stays with the layer that it follows. */
function quarterOf(parameters: Parameter[], quarter: number): Parameter[] {
  const layers = layersOf(parameters, ['bias', 'scale', 'shift']);
  const boundary = (quarters: number) => Math.round((quarters * layers.length) / SURGICAL_BLOCKS);
  return layers.slice(boundary(quarter - 1), boundary(quarter)).flat();
}
