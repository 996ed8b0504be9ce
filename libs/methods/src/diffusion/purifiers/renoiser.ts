import { type Compiled, gate, mul, sub, type Tensor, type Value } from '@shiftwork/engine';
import { at } from '@shiftwork/protocol';
import type { View } from '../../adversarial/attacks/victim';
import type { Draws, Drawn } from '../codebook/codebook-sampler';
import type { ImageSampler } from '../process/image-sampler';
import { gaussianNoise, type Guide, type Moment, type NoiseRule } from '../process/sampler';
import type { Step } from '../process/schedule';
import type { Purifier, PurifierContext } from './purifier';

/** A guide that a gradient can pass. */
export interface Pull {
  guide: Guide;
  pullBack(slope: Tensor, next: Tensor, moment: Moment): Promise<Tensor>;
}

/** "Diffusion Models for Adversarial Purification": noises images part of the way, and denoises them. */
export class Renoiser implements Purifier {
  readonly passes: number;
  private readonly steps: Step[];
  private readonly throughEnds: Compiled<{ slope: Tensor; images: Tensor }, Value>;

  constructor(
    { job, sampling }: PurifierContext,
    private readonly sampler: ImageSampler,
    startTime: number,
    private readonly pull?: Pull,
  ) {
    this.steps = sampler.denoiser.schedule.steps(sampling.steps, startTime);
    this.passes = this.steps.length;
    // The two changes of range cancel, which leaves the first noising and the last clipping.
    const { signal } = at(this.steps, 0).from;
    this.throughEnds = job.device.compile(({ slope, images }) =>
      gate(mul(slope, signal), mul(images, sub(1, images))),
    );
  }

  async purify(images: Tensor, draws: Draws, noise = gaussianNoise(draws.streams)): Promise<Drawn> {
    return { images: await this.run(images, draws, noise, this.pull?.guide) };
  }

  /** Step by step, at the steps that it defends with, since one solve over the path is weaker. */
  readonly differentiate = async (given: Tensor, draws: Draws): Promise<View> => {
    const path: { next: Tensor; moment: Moment }[] = [];
    const record: Guide = async (next, moment) => {
      path.unshift({ next, moment });
      return (await this.pull?.guide(next, moment)) ?? next;
    };
    const images = await this.run(given, draws, gaussianNoise(draws.streams), record);
    const pullBack = async (last: Tensor) => {
      let slope = await this.throughEnds({ slope: last, images });
      for (const { next, moment } of path) {
        slope = (await this.pull?.pullBack(slope, next, moment)) ?? slope;
        slope = await this.sampler.pullBack(slope, moment);
      }
      return slope;
    };
    return { images, pullBack };
  };

  private async run(images: Tensor, draws: Draws, noise: NoiseRule, guide?: Guide) {
    const { sampler, steps } = this;
    const { streams, checkpoints } = draws;
    const start = await sampler.addNoise(await sampler.toRows(images), at(steps, 0).from, streams);
    const { rows } = await sampler.run({ start, steps, noise, guide, checkpoints });
    return sampler.toImages(rows);
  }
}
