import { graphInput, nodesInput } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import { comparisonOutputs, trainingOptions } from '@shiftwork/ml';
import { choiceList, count, defineKind, fileInput, oneOrNamed, type SpecOf } from '@shiftwork/spec';
import type { FieldError } from '@shiftwork/util';
import { z } from 'zod';
import { detectors, isPlain, TRIBE } from './detectors';
import { shifts } from './shifts';

const inputs = z.strictObject({
  graph: graphInput.describe('The in-distribution graph, with labelled nodes.'),
  ood: oneOrNamed(nodesInput)
    .optional()
    .describe('OOD nodes to measure by: a graph, or a map of names to several.'),
  outliers: nodesInput.optional().describe('OOD nodes that training may see.'),
  candidates: oneOrNamed(nodesInput).optional().describe('Further graphs, only to be scored.'),
  model: fileInput
    .optional()
    .describe('A trained ONNX network of features and edges, to score with in place of training.'),
});

// A step takes the whole graph, so nothing is batched. Each method has an optimiser of its own.
const { schedule, clipNorm, average, precision, recompute } = trainingOptions({
  epochs: 200,
  batchSize: 1,
  optimizer: { name: 'adam' },
  schedule: { name: 'constant' },
});

const params = z.strictObject({
  methods: choiceList(detectors.schema)
    .prefault(['msp', 'energy', 'gnnsafe', 'tribe'])
    .refine((chosen) => chosen.length > 0, 'needs at least one method')
    .describe('Each is measured on the same nodes.'),
  shift: shifts.schema.optional().describe('Makes OOD nodes from inputs.graph.'),
  epochs: count.default(200).describe('Steps, each on the whole graph.'),
  schedule,
  clipNorm,
  average,
  precision,
  recompute,
  repeats: count.default(1).describe('Runs with other weights and another draw of the shift.'),
  normalize: z
    .boolean()
    .optional()
    .describe("Scale each node's features to a sum of 1. By default, unless a model is given."),
  isolated: z
    .enum(['keep', 'halve'])
    .optional()
    .describe('What smoothing does to the score of a lone node: by default, halve under a shift.'),
});

type Spec = SpecOf<typeof inputs, typeof params>;

function checkMethods({ inputs, params }: Spec): FieldError[] {
  return params.methods.flatMap((chosen, index) => {
    const path = `params.methods.${index}`;
    const detector = detectors.create(chosen);
    if (inputs.model && !isPlain(detector)) {
      const cure = 'Remove inputs.model, or list only msp, energy and gnnsafe';
      return { path, message: `"${chosen.name}" trains a network of its own. ${cure}.` };
    }
    if (detector.regulariser?.needsOutliers && !inputs.outliers && !params.shift) {
      const cure = 'Give inputs.outliers, or params.shift';
      return { path, message: `"${chosen.name}" learns from known outliers. ${cure}.` };
    }
    return [];
  });
}

function checkShift({ inputs, params }: Spec): FieldError[] {
  const message = 'cannot be combined with inputs.ood. Remove one of the two.';
  return params.shift && inputs.ood ? [{ path: 'params.shift', message }] : [];
}

export const graphDetectKind = defineKind({
  name: 'graph.detect',
  description: "Train a classifier of a graph's nodes, and flag the nodes that are OOD.",
  paper: TRIBE,
  execution: 'compute',
  inputs,
  params,
  outputs: {
    model: { type: 'model', description: "Each method's network, of features and edges." },
    scores: {
      type: 'table',
      description: "For each method, every node's class and score, and whether it passed.",
    },
    repeats: { type: 'table', description: 'The results of each method in each repeat.' },
    ...comparisonOutputs,
  },
  budget: 'repeats',
  check: (spec) => [...checkMethods(spec), ...checkShift(spec)],
});

export type Job = JobContext<typeof graphDetectKind>;
export type Env = Environment<typeof graphDetectKind>;
