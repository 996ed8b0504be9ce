import { floatsOf } from '@shiftwork/engine';
import type { OutputDraft, Surroundings } from '@shiftwork/kit';
import { at, range } from '@shiftwork/protocol';
import type { Denoiser } from '../denoisers/denoiser';
import { contactSheet } from '../grids';
import { ImageSampler } from '../process/image-sampler';
import { drawNoise } from '../process/noise';
import { gaussianNoise } from '../process/sampler';

const COUNT = 40;
const STEPS = 50;

/** Ordinary samples. Those of a conditional denoiser go through its classes in turn. */
export async function previewSamples(job: Surroundings, denoiser: Denoiser): Promise<OutputDraft> {
  const { schedule, shape, classes } = denoiser;
  const streams = range(COUNT).map((index) => job.random('preview', index));
  const labels = classes && range(COUNT).map((index) => index % classes.names.length);
  const sampler = new ImageSampler(job.device, denoiser);
  const { rows } = await sampler.run({
    start: drawNoise(streams, shape, 'start'),
    steps: schedule.steps(Math.min(STEPS, schedule.timesteps)),
    noise: gaussianNoise(streams),
    labels,
  });
  const captions = classes && labels?.map((label) => at(classes.names, label));
  return contactSheet(floatsOf(await sampler.toImages(rows)), shape, captions);
}
