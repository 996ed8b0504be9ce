import { defineKind, family, fileInput } from '@shiftwork/spec';
import { z } from 'zod';
import { resnet } from './resnet';

export const architectures = family([resnet]);

export const pretrainedKind = defineKind({
  name: 'pretrained',
  description: 'Make an ONNX model of published weights, with no Python.',
  execution: 'compute',
  inputs: z.strictObject({
    weights: fileInput.describe(
      'A safetensors file, such as hf:timm/resnet18.a1_in1k/model.safetensors.',
    ),
  }),
  params: z.strictObject({
    architecture: architectures.schema.describe('The network that they are the weights of.'),
  }),
  outputs: { model: { type: 'model', description: 'The network with those weights.' } },
});

export type PretrainedKind = typeof pretrainedKind;
