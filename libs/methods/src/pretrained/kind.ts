import { defineKind, family, fileInput } from '@shiftwork/spec';
import { z } from 'zod';
import { resnet } from './resnet';
import { unet } from './unet';
import { vit } from './vit';

export const architectures = family([resnet, vit, unet]);

export const pretrainedKind = defineKind({
  name: 'pretrained',
  description: 'Make an ONNX model of published weights, with no Python.',
  execution: 'compute',
  inputs: z.strictObject({
    weights: fileInput.describe(
      'A safetensors file, such as hf:timm/resnet18.a1_in1k/model.safetensors.',
    ),
    config: fileInput.optional().describe('For unet: the config.json beside its weights.'),
  }),
  params: z.strictObject({
    architecture: architectures.schema.describe('The network that they are the weights of.'),
  }),
  outputs: { model: { type: 'model', description: 'The network with those weights.' } },
  check: ({ inputs, params }) =>
    inputs.config && params.architecture.name !== 'unet'
      ? [{ path: 'inputs.config', message: 'is read only for a unet. Remove it.' }]
      : [],
});

export type PretrainedKind = typeof pretrainedKind;
