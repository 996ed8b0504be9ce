import { readJson } from '@shiftwork/ml/clip';
import { count, type LocalContent, validate } from '@shiftwork/spec';
import { z } from 'zod';

/** An option of which only diffusers' default is built. */
function only(value: string | number | boolean | null) {
  return z.literal(value, `must be ${value}. Export this model to ONNX instead.`).optional();
}

/** What the weights do not tell, with the defaults of diffusers' UNet2DModel. */
const configSchema = z.object({
  _class_name: z.literal('UNet2DModel', 'must be UNet2DModel. Export others to ONNX instead.'),
  sample_size: z.union([z.tuple([count, count]), count.transform((side) => [side, side])]),
  down_block_types: z.array(z.enum(['DownBlock2D', 'AttnDownBlock2D'])).min(1),
  up_block_types: z.array(z.enum(['UpBlock2D', 'AttnUpBlock2D'])),
  downsample_padding: z.literal([0, 1]).default(1),
  attention_head_dim: count.nullable().default(8),
  norm_num_groups: count.default(32),
  norm_eps: z.number().default(1e-5),
  flip_sin_to_cos: z.boolean().default(true),
  freq_shift: z.number().default(0),
  act_fn: only('silu'),
  attn_norm_num_groups: only(null),
  center_input_sample: only(false),
  downsample_type: only('conv'),
  upsample_type: only('conv'),
  mid_block_scale_factor: only(1),
  resnet_time_scale_shift: only('default'),
  time_embedding_type: only('positional'),
});

export type UNetConfig = z.output<typeof configSchema>;

export async function readUNetConfig(file: LocalContent): Promise<UNetConfig> {
  return validate(configSchema, await readJson(file));
}
