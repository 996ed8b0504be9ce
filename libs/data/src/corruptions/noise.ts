import { mapPixels } from '../images/image';
import { graded } from './corruption';

export const gaussianNoise = graded([0.04, 0.06, 0.08, 0.09, 0.1], (image, deviation, random) =>
  mapPixels(image, (value) => random.normal(value, deviation)),
);

export const shotNoise = graded([500, 250, 100, 75, 50], (image, photons, random) =>
  mapPixels(image, (value) => random.poisson(value * photons) / photons),
);

export const impulseNoise = graded([0.01, 0.02, 0.03, 0.05, 0.07], (image, share, random) =>
  mapPixels(image, (value) => (random.chance(share) ? random.integer(2) : value)),
);

export const speckleNoise = graded([0.06, 0.1, 0.12, 0.16, 0.2], (image, deviation, random) =>
  mapPixels(image, (value) => value * random.normal(1, deviation)),
);
