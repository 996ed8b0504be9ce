import {
  div,
  mean,
  mul,
  planeOf,
  resample,
  reshape,
  resize,
  sub,
  type Value,
} from '@shiftwork/engine';
import { numeric } from '@shiftwork/protocol';
import { z } from 'zod';
import { directPurifier } from './direct';
import { definePurifier } from './purifier';

/** The size to which the paper enlarges its smallest images. */
const PAPER_SIDE = 256;
const MOST_ENLARGEMENT = 8;

export const enlarge = numeric(z.number().int().min(1).max(16))
  .optional()
  .describe('Blur at this many times the size. By default up to 8, staying within 256 pixels.');

function windowMean(images: Value, axis: number, radius: number): Value {
  const kernel = { radius, weight: () => 1 };
  return resample(images, axis, { length: images.dimension(axis), locate: (at) => at, kernel });
}

/** The mean of a window 3 high and 5 wide without its centre, with repeated edges. */
export function blurred(images: Value, enlargement?: number): Value {
  const [height, width] = planeOf(images.shape);
  const fitting = Math.floor(PAPER_SIDE / Math.max(height, width));
  const factor = enlargement ?? Math.min(Math.max(fitting, 1), MOST_ENLARGEMENT);
  const large = resize(images, [factor * height, factor * width]);
  const windows = windowMean(windowMean(large, -1, 2), -2, 1);
  const hollow = div(sub(mul(windows, 15), large), 14);
  const blocks = reshape(hollow, [-1, height, factor, width, factor]);
  return reshape(mean(blocks, { axes: [2, 4] }), images.shape);
}

export const blur = definePurifier({
  name: 'blur',
  description: "EDDCM's blur alone, to show what the diffusion adds.",
  options: { enlarge },
  create: (options, { job }) =>
    Promise.resolve(directPurifier(job.device, (images) => blurred(images, options.enlarge))),
});
