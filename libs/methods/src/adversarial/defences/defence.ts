import type { AnyTensor } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import type { Random } from '@shiftwork/random';
import { methodDefiner, type OptionsOf } from '@shiftwork/spec';
import { InputError } from '@shiftwork/util';
import { z } from 'zod';
import { purifierInputs } from '../../diffusion';
import type { AttackedDefence } from '../attacks/target-model';

/** A change to images before a classifier sees them. Its results belong to the current scope. */
export interface Defence {
  /** Whether it draws from its streams. Attacks then average over several draws. */
  isRandom: boolean;
  /** Each row has its own stream, which no other call gets. */
  apply(images: AnyTensor, randoms: Random[]): Promise<AnyTensor>;
  /** As `apply`, with its exact backward pass; or a sentence on why there is none. */
  differentiate:
    ((images: AnyTensor, randoms: Random[]) => Promise<ml.Defended>) | { impossible: string };
  /** What one image costs, which a job states before it starts: 100 "denoiser passes". */
  cost?: { count: number; unit: string };
  /** Whether it takes gradient steps on each image. */
  isDynamic?: boolean;
  /** Whether it only adds to robustness that the model already has. */
  needsRobustModel?: boolean;
}

/** The inputs of an evaluation that only defences read. */
export const defenceInputs = {
  ...purifierInputs,
  energyModel: ml.modelInput
    .optional()
    .describe("For et3: a classifier whose energy is lowered in place of the model's own."),
};

export interface DefenceContext {
  job: Context;
  inputs: OptionsOf<typeof defenceInputs>;
  /** Its shape is that of the images which the defence gets. */
  classifier: ml.Classifier;
  /** What the attacker may do. */
  threat: ml.Ball;
}

export const defineDefence = methodDefiner<DefenceContext, Defence | Promise<Defence>>();

export const adaptiveSchema = z.enum(['auto', 'white-box', 'bpda', 'none']);

export function underAttack(
  defence: Defence,
  adaptive: Exclude<z.output<typeof adaptiveSchema>, 'none'>,
  eot: number,
): AttackedDefence {
  const { differentiate, isRandom } = defence;
  if (adaptive === 'white-box' && 'impossible' in differentiate) {
    const fault = `A white-box attack cannot pass through it. ${differentiate.impossible}`;
    throw new InputError(`${fault} Set params.adaptive to "bpda".`);
  }
  const approximate = async (images: AnyTensor, randoms: Random[]) =>
    ml.straightThrough(await defence.apply(images, randoms));
  const draw = adaptive === 'bpda' || 'impossible' in differentiate ? approximate : differentiate;
  const fresh = (random: Random) => random.fork('defence', random.bits(), random.bits());
  return {
    draws: isRandom ? eot : 1,
    isRandom,
    draw: (points, randoms) => draw(points, isRandom ? randoms.map(fresh) : randoms),
  };
}
