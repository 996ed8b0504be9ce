import type { Random } from '@shiftwork/random';
import type { Dataset } from '../dataset';
import { gaussianBlur } from '../images/filters';
import { type Image, imageSizeOf, mirror } from '../images/image';
import { transformRows } from '../views';
import { throughJpeg } from './digital';

const DEGRADERS = {
  /** As torchvision's `GaussianBlur(9)`. */
  blur: (image: Image, random: Random) =>
    gaussianBlur(image, random.uniform(0.1, 2), { radius: 4, border: mirror }),
  jpeg: (image: Image, random: Random) => throughJpeg(image, 30 + random.integer(61)),
};

/** Corrupts each image at a strength of its own, which depends on its origin alone. */
export function degrade(dataset: Dataset, how: keyof typeof DEGRADERS, random: Random): Dataset {
  const size = imageSizeOf(dataset);
  return transformRows(dataset, dataset.shape, async (values, row) => {
    const origin = dataset.originOf(row);
    const changed = await DEGRADERS[how]({ ...size, values }, random.fork(origin.file, origin.row));
    return changed.values;
  });
}
