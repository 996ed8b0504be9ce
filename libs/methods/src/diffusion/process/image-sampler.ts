import {
  clip,
  type Compiled,
  type Device,
  floatsOf,
  type Tensor,
  type Value,
} from '@shiftwork/engine';
import { InputError } from '@shiftwork/protocol';
import type { Denoiser } from '../denoisers/denoiser';
import { Sampler } from './sampler';

/** A sampler of images, which lie in [0, 1] everywhere but inside it. */
export class ImageSampler extends Sampler {
  readonly toRows: Compiled<Tensor, Value>;
  private readonly clipped: Compiled<Tensor, Value>;

  constructor(device: Device, denoiser: Denoiser) {
    super(device, denoiser);
    this.toRows = device.compile((images) => denoiser.fromPixels(images));
    this.clipped = device.compile((rows) => clip(denoiser.toPixels(rows), 0, 1));
  }

  async toImages(rows: Tensor): Promise<Tensor> {
    if (!floatsOf(rows).every(Number.isFinite)) {
      const cure = 'Check what the denoiser "predicts" and its "betas", and leave "clip" on';
      throw new InputError(`Sampling gave NaN or infinity. ${cure}.`);
    }
    return this.clipped(rows);
  }
}
