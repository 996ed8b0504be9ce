import {
  add,
  currentStatistics,
  log,
  logSoftmax,
  maximum,
  mul,
  storedStatistics,
  type Tensor,
  tensor,
  type Value,
} from '@shiftwork/engine';
import { count } from '@shiftwork/protocol';
import { z } from 'zod';
import { defineAdapter } from './adapter';
import { compileOn } from './parts/compile';
import { KERNELS, LaplacianSolver } from './parts/laplacian';
import { likeliestClasses, requireHead, sharesOf, viewerOf } from './parts/views';
import { around, type Hosts } from './parts/wrapping';

const QUEUED_PER_CLASS = 20;
const SMALLEST_SHARE = 1e-6;

/** From the host's logits, the refined logits of the source, and the estimated mix of classes. */
export const OUTPUT_RULES = {
  do: (logits: Value, refined: Value) => mul(0.5, add(logSoftmax(logits), logSoftmax(refined))),
  so: (logits: Value, _: Value, mix: Value) => add(logits, log(maximum(mix, SMALLEST_SHARE))),
  none: (logits: Value) => logits,
};

/** "ODS: Test-Time Adaptation in the Presence of Open-World Data Shift" */
export const ods = (hosts: Hosts) =>
  defineAdapter({
    name: 'ods',
    description: "Tracks the mix of classes, evens it out in its host's loss, and corrects for it.",
    options: {
      host: hosts.option('tent'),
      output: z
        .enum(['do', 'so', 'none'])
        .default('do')
        .describe("Correct by each row's refined label, by the estimated mix, or not at all."),
      weighted: z.boolean().default(true).describe("False leaves the host's loss as it is."),
      kernel: z.enum(KERNELS).default('rbf').describe('As for lame. knn pulls less to one class.'),
      k: count
        .optional()
        .describe('The neighbour that scales the kernel: the 5th, or the 2nd from 100 classes on.'),
      queue: count.optional().describe('Recent labels that give the mix. By default 20 a class.'),
      statistics: z
        .enum(['batch', 'stored'])
        .default('batch')
        .describe("What the frozen source model's batch norm uses."),
    },
    create(options, context) {
      const { classifier, device } = context;
      const { classCount } = classifier;
      const { k = classCount < 100 ? 5 : 2, queue = QUEUED_PER_CLASS * classCount } = options;
      requireHead(classifier);
      const host = hosts.createLearner(options.host, context);
      const batchNorm = options.statistics === 'batch' ? currentStatistics : storedStatistics;
      const seeAsSource = viewerOf(context, batchNorm);
      const solver = new LaplacianSolver(device);
      const correct = compileOn<[Tensor, Tensor, Tensor]>(device)(([logits, refined, mix]) =>
        OUTPUT_RULES[options.output](logits, refined, mix),
      );

      return around(host, { labels: [] as number[] }, async (state, batch) => {
        const features = await host.learner.featuresOf(state.host, batch.inputs);
        const affinity = await solver.affinityOf(features, options.kernel, k);
        const refined = await solver.refine((await seeAsSource(batch.inputs)).logits, affinity);
        const labels = [...state.labels, ...likeliestClasses(refined)].slice(-queue);
        const mix = sharesOf(labels, classCount);

        const classWeights = options.weighted ? tensor(classWeightsOf(mix)) : batch.classWeights;
        const step = await host.step(state.host, { ...batch, classWeights });
        const logits = await correct([step.logits, refined, tensor(mix)]);
        return { ...step, state: { host: step.state, labels }, logits, mix };
      });
    },
  });

/** The more frequent a class, the less it counts. They average to 1. */
export function classWeightsOf(mix: number[]): number[] {
  return mix.map((share) => (mix.length * (1 - share)) / (mix.length - 1));
}
