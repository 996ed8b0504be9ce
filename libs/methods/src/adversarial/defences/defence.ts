import type { Tensor } from '@shiftwork/engine';
import type { Surroundings } from '@shiftwork/kit';
import { type Classifier, modelInput } from '@shiftwork/learning';
import { InputError, methodDefiner } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { z } from 'zod';
import { purifierInputs } from '../../diffusion/purifiers/inputs';
import { type Shield, straightThrough, type View } from '../attacks/victim';
import type { Ball } from '../threat/ball';

/** A change to images before a classifier sees them. Images are in [0, 1] on both sides. */
export interface Defence {
  /** Whether it draws from its streams. Attacks then average over several draws. */
  isRandom: boolean;
  /** Each row has its own stream, which no other call gets. */
  apply(images: Tensor, randoms: Random[]): Promise<Tensor>;
  /** As `apply`, with the exact way back for a gradient; or a sentence on why there is none. */
  differentiate: ((images: Tensor, randoms: Random[]) => Promise<View>) | { impossible: string };
  /** What one image costs, which a job states before it starts: 100 "denoiser passes". */
  cost?: { count: number; unit: string };
  /** Whether it only adds to robustness that the model already has. */
  needsRobustModel?: boolean;
}

/** The inputs of an evaluation that only defences read. */
export const defenceInputs = {
  ...purifierInputs,
  energyModel: modelInput
    .optional()
    .describe("For et3: a classifier whose energy is lowered in place of the model's own."),
};

export interface DefenceContext {
  job: Surroundings;
  inputs: z.output<z.ZodObject<typeof defenceInputs>>;
  /** Its shape is that of the images which the defence gets. */
  classifier: Classifier;
  /** What the attacker may do. */
  threat: Ball;
}

export const defineDefence = methodDefiner<DefenceContext, Defence | Promise<Defence>>();

export const adaptiveSchema = z.enum(['auto', 'white-box', 'bpda', 'none']);

/** A defence as an adaptive attack meets it. */
export function shieldOf(
  defence: Defence,
  adaptive: Exclude<z.output<typeof adaptiveSchema>, 'none'>,
  eot: number,
): Shield {
  const { differentiate, isRandom } = defence;
  if (adaptive === 'white-box' && 'impossible' in differentiate) {
    const fault = `A white-box attack cannot pass through it. ${differentiate.impossible}`;
    throw new InputError(`${fault} Set params.adaptive to "bpda".`);
  }
  const approximate = async (images: Tensor, randoms: Random[]) =>
    straightThrough(await defence.apply(images, randoms));
  const view = adaptive === 'bpda' || 'impossible' in differentiate ? approximate : differentiate;
  const fresh = (random: Random) => random.fork('defence', random.bits(), random.bits());
  return {
    draws: isRandom ? eot : 1,
    view: (points, randoms) => view(points, isRandom ? randoms.map(fresh) : randoms),
  };
}
