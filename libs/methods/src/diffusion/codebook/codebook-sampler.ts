import { type Compiled, type Device, sub, type Tensor, type Value } from '@shiftwork/engine';
import type { Checkpoints } from '@shiftwork/kit';
import type { Random } from '@shiftwork/random';
import type { ImageSampler } from '../process/image-sampler';
import { drawNoise } from '../process/noise';
import type { NoiseRule } from '../process/sampler';
import type { Step } from '../process/schedule';
import { Codebook, compilePageSearch, type PageSearch } from './codebook';
import type { Sampling } from './options';
import type { IndexRule } from './rules';

/** All the chance in one batch. */
export interface Draws {
  /** The codebook's, which all rows share. */
  codebook: Random;
  /** One for each row. */
  streams: readonly Random[];
  /** Where a long way down may be saved. */
  checkpoints?: Checkpoints;
}

export interface Drawn {
  images: Tensor;
  /** For each step but the last, each row's index: given only where they rebuild the images. */
  indices?: number[][];
}

/** "Adversarial Sampling and Purification with Denoising Diffusion Codebook Models" */
export class CodebookSampler {
  readonly steps: Step[];
  private readonly searchPage: PageSearch;
  private readonly difference: Compiled<[Tensor, Tensor], Value>;

  constructor(
    device: Device,
    readonly sampler: ImageSampler,
    readonly sampling: Sampling,
  ) {
    this.steps = sampler.denoiser.schedule.steps(sampling.steps);
    this.searchPage = compilePageSearch(device);
    this.difference = device.compile(([wanted, found]) => sub(wanted, found));
  }

  /** Images from pure noise. */
  async draw(rule: IndexRule, draws: Draws, labels?: readonly number[]): Promise<Drawn> {
    const { rows, indices } = await this.sampler.run({
      start: drawNoise(draws.streams, this.sampler.denoiser.shape, 'start'),
      steps: this.steps,
      noise: this.noiseBy(rule, draws),
      labels,
      checkpoints: draws.checkpoints,
    });
    return { images: await this.sampler.toImages(rows), indices };
  }

  /** The rule that pushes each predicted image towards a reference. */
  async matching(references: Tensor): Promise<IndexRule> {
    const wanted = await this.sampler.toRows(references);
    return async ({ step, clean }, codebook) => {
      const matches = await codebook.search(step.from.time, await this.difference([wanted, clean]));
      return matches.map(({ index }) => index);
    };
  }

  /** A codebook's vectors in place of Gaussian noise, for any loop. */
  noiseBy(rule: IndexRule, draws: Draws): NoiseRule {
    const { shape } = this.sampler.denoiser;
    const codebook = new Codebook(
      draws.codebook,
      this.sampling.codebookSize,
      shape,
      this.searchPage,
    );
    return async (moment) => {
      const indices = await rule(moment, codebook);
      return { noise: codebook.vectors(moment.step.from.time, indices), indices };
    };
  }
}
