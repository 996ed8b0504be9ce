import { dataInput } from '@shiftwork/data';
import { modelInput } from '@shiftwork/learning';
import { defineKind, fileInput, oneOrNamed } from '@shiftwork/protocol';
import { z } from 'zod';
import { batchSize } from '../../common/options';

export const oodScoreKind = defineKind({
  name: 'ood.score',
  description: 'Flag the unfamiliar rows of new data, with detectors that ood.detect has fitted.',
  execution: 'compute',
  inputs: z.strictObject({
    model: modelInput.describe('The file that they were fitted on. They know its mean and std.'),
    detector: oneOrNamed(fileInput).describe(
      'An output METHOD/detector, or a map of names to several.',
    ),
    data: dataInput.describe('The rows to score. Labels are ignored.'),
  }),
  params: z.strictObject({ batchSize: batchSize(100) }),
  outputs: {
    scores: { type: 'table', description: "Each row's predicted class, scores and verdicts." },
  },
});

export type OodScoreKind = typeof oodScoreKind;
