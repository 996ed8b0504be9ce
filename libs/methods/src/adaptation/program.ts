import {
  add,
  argMax,
  constant,
  currentStatistics,
  equal,
  type LinearLayer,
  log,
  maximum,
  mul,
  reshape,
  softmax,
  stopGradient,
  sub,
  type Tensor,
  transpose,
  type Value,
  type Weights,
  type WeightValues,
  where,
} from '@shiftwork/engine';
import type { Classifier } from '@shiftwork/learning';
import { at, entry, lookUp, meanOf, nonNegativeNumber } from '@shiftwork/protocol';
import { z } from 'zod';
import { type Adapter, defineAdapter, type View } from './adapter';
import { compileOn } from './parts/compile';
import { filterList, filters } from './parts/filters';
import { lambda, propagateLabels } from './parts/prototype-graph';
import { hardTargets, softCrossEntropy, unitRows, weightedEntropy } from './parts/rows';
import { type SelfTraining, selfTraining } from './parts/self-training';
import { Student } from './parts/student';
import { PARTS, trainingOptions } from './parts/trained';
import { likeliestClasses, memoryless, requireHead, viewerOf } from './parts/views';
import { corrected } from './parts/wrapping';

const LOSSES = ['robust', 'hard', 'symmetric', 'kl'] as const;

/** "PROGRAM: PROtotype GRAph Model based Pseudo-Label Learning for Test-Time Adaptation" */
export const program = defineAdapter({
  name: 'program',
  description: 'Learns from labels that are smoothed over a graph of rows and class prototypes.',
  options: {
    ...trainingOptions('all', { name: 'adam', lr: 0.00005 }),
    trained: z
      .enum([...PARTS, 'none'])
      .default('all')
      .describe("As for tent. With none, the graph's labels are the prediction."),
    lambda,
    beta: nonNegativeNumber
      .default(0.4)
      .describe('The weight of rows on which the graph disagrees.'),
    loss: z.enum(LOSSES).default('robust').describe("The paper's loss, or one of its ablations."),
    filters: filterList,
    softmaxTargets: z.boolean().default(true).describe("False keeps the graph's labels sharp."),
    unitPrototypes: z.boolean().default(true).describe('Scale the prototypes to length 1.'),
    refineOutput: z.boolean().default(false).describe('Apply the graph to the prediction too.'),
  },
  create({ trained, ...options }, context): Adapter {
    const { classifier, device } = context;
    const head = requireHead(classifier);
    /** The pseudo-labels, as logits. */
    const targetsOf = (features: Value, weights: WeightValues) => {
      const rows = rowsOfHead(head, classifier, weights);
      const prototypes = options.unitPrototypes ? unitRows(rows) : rows;
      const labels = stopGradient(propagateLabels(features, prototypes, options.lambda));
      return options.softmaxTargets ? labels : log(maximum(labels, 1e-8));
    };
    const refine = compileOn<[Tensor, Weights]>(device)((given) => targetsOf(...given));
    if (trained === 'none') {
      const frozen = memoryless(viewerOf(context, currentStatistics));
      return corrected(frozen, ({ view }) => refine([view.features, {}]));
    }

    const student = new Student(context, { ...options, trained });
    const host = selfTraining(context, student, {
      loss: ({ logits, features, weights, classWeights }) =>
        lossesOf(logits, targetsOf(features, weights), options.beta, classWeights)[options.loss],
      filters: options.filters.map((chosen) => filters.create(chosen)),
      notes: ({ features, weights }) => ({ pseudoLabel: argMax(targetsOf(features, weights)) }),
    });
    return {
      ...host,
      async step(state: SelfTraining, batch) {
        const step = await host.step(state, batch);
        const { weights } = step.state;
        const after = await student.see(batch.inputs, weights);
        const logits = options.refineOutput
          ? await refine([after.features, weights])
          : after.logits;
        const agreement = agreementOf(step.view, step.notes?.pseudoLabel ?? []);
        return { ...step, logits, watched: { ...step.watched, agreement } };
      },
    };
  },
});

/** Each for every row. The robust one trusts a label only where the model agrees with it. */
export function lossesOf(logits: Value, targets: Value, beta: number, classWeights?: Value) {
  const hard = softCrossEntropy(hardTargets(targets), logits, classWeights);
  const soft = softCrossEntropy(softmax(targets), logits, classWeights);
  const symmetric = mul(beta, add(soft, softCrossEntropy(softmax(logits), targets, classWeights)));
  const robust = where(equal(argMax(logits), argMax(targets)), hard, symmetric);
  return { robust, hard, symmetric, kl: sub(soft, weightedEntropy(targets, classWeights)) };
}

/** The last layer's current weight as [classes, features], however the file lays it out. */
function rowsOfHead(head: LinearLayer, { model }: Classifier, weights: WeightValues): Value {
  const name = at(head.parameters, 0);
  const current = lookUp(weights, name);
  if (!current) {
    return constant(head.weight);
  }
  // The head's weight is a copy just when it had to be transposed.
  const isAsStored = head.weight.data === entry(model.graph.initializers, name).data;
  return isAsStored ? reshape(current, head.weight.shape) : transpose(current);
}

function agreementOf({ logits }: View, pseudoLabels: number[]): number {
  return meanOf(likeliestClasses(logits).map((label, row) => Number(label === pseudoLabels[row])));
}
