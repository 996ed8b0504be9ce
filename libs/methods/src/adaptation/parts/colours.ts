import {
  add,
  blend,
  clip,
  constant,
  div,
  equal,
  floor,
  largest,
  maximum,
  mean,
  minimum,
  mul,
  pow,
  slice,
  smallest,
  sub,
  sum,
  tensor,
  type Value,
  where,
} from '@shiftwork/engine';

const OVER_CHANNELS = { axes: [1], keep: true };

export interface ColourChange {
  range: [low: number, high: number];
  change(images: Value, amount: Value): Value;
}

/** Each is torchvision's, on [rows, channels, height, width] in [0, 1]. */
export const COLOUR_CHANGES = {
  brightness: { range: [0.6, 1.4], change: mul },
  contrast: {
    range: [0.7, 1.3],
    change: (images, factor) =>
      blend(mean(greyOf(images), { axes: [2, 3], keep: true }), images, factor),
  },
  saturation: {
    range: [0.5, 1.5],
    change: (images, factor) => (isColour(images) ? blend(greyOf(images), images, factor) : images),
  },
  hue: {
    range: [-0.06, 0.06],
    change: (images, turn) => (isColour(images) ? turnHue(images, turn) : images),
  },
  gamma: { range: [0.7, 1.3], change: (images, gamma) => pow(maximum(images, 1e-8), gamma) },
} satisfies Record<string, ColourChange>;

function isColour(images: Value): boolean {
  return images.dimension(1) === 3;
}

function perChannel(values: number[]): Value {
  return constant(tensor(values, [3, 1, 1]));
}

function greyOf(images: Value): Value {
  return isColour(images)
    ? sum(mul(images, perChannel([0.299, 0.587, 0.114])), OVER_CHANNELS)
    : mean(images, OVER_CHANNELS);
}

/** To HSV and back, with the hue in sixths of a turn. */
function turnHue(images: Value, turn: Value): Value {
  const channel = (index: number) => slice(images, 1, index % 3, (index % 3) + 1);
  const value = largest(images, OVER_CHANNELS);
  const chroma = sub(value, smallest(images, OVER_CHANNELS));
  const hueNear = (strongest: number) => {
    const lean = sub(channel(strongest + 1), channel(strongest + 2));
    return add(2 * strongest, div(lean, maximum(chroma, 1e-12)));
  };
  const unlessRed = where(equal(value, channel(1)), hueNear(1), hueNear(2));
  const hue = where(equal(value, channel(0)), hueNear(0), unlessRed);
  const turned = add(add(hue, mul(6, turn)), perChannel([5, 3, 1]));
  const sector = sub(turned, mul(6, floor(div(turned, 6))));
  return sub(value, mul(chroma, clip(minimum(sector, sub(4, sector)), 0, 1)));
}
