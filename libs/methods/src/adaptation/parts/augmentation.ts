import {
  clampedBorder,
  coordinatesOf,
  imageSizeOf,
  mirroredBorder,
  repeatEdge,
  warp,
  type WarpBorder,
} from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Value } from '@shiftwork/engine';
import { jit, keysOf, oneHot } from '@shiftwork/ml';
import type { Random } from '@shiftwork/random';
import { integerBetween } from '@shiftwork/spec';
import { mapValues, range } from '@shiftwork/util';
import { type AdapterContext, UnsuitableError } from './adapter';

const NOISE_STD = 0.005;
const BLUR_OFFSETS = [-2, -1, 0, 1, 2];
const OVER_CHANNELS = { axes: [1], keep: true };

export const copyCount = integerBetween(1, 1024);

/**
 * CoTTA's augmentation. ROID's is `crisp`: mirrored borders, and neither blur nor noise. One draw
 * of a few numbers changes all images of a batch alike.
 */
export function augmentationOf({ classifier, device }: AdapterContext, crisp = false) {
  const { shape } = classifier;
  if (shape.length !== 3) {
    throw new UnsuitableError(
      `It augments images, and the model takes rows of ${shape.join('x')}.`,
    );
  }
  const { height, width } = imageSizeOf({ name: 'The model', shape });
  const colourChanges = Object.values<ColourChange>(COLOUR_CHANGES).map((colour) => ({
    bounds: colour.range,
    apply: jit(device, (images: Value, amount: Value) =>
      ops.clip(colour.change(images, amount), 0, 1),
    ),
  }));
  const move = jit(device, (images: Value, affine: ops.Traced<Affine>) =>
    transform(images, affine, crisp ? mirroredBorder : clampedBorder),
  );
  const degrade = jit(device, blurredAndNoisy);

  return (images: ops.AnyTensor, random: Random): ops.AnyTensor => {
    const recoloured = random
      .shuffle(colourChanges)
      .reduce(
        (last, { bounds, apply }) => apply(last, ops.scalar(random.uniform(...bounds))),
        images,
      );
    const moved = move(recoloured, drawAffine(height, width, random));
    return crisp
      ? moved
      : degrade(moved, ops.scalar(random.uniform(0.001, 0.5)), ops.noiseKeys([random]));
  };
}

type Affine = ReturnType<typeof drawAffine>;

/** A turn, a zoom, a shift of up to an eighth of the side, and perhaps a flip. */
function drawAffine(height: number, width: number, random: Random) {
  const drawn = {
    angle: random.uniform(-1, 1) * (Math.PI / 12),
    zoom: random.uniform(0.9, 1.1),
    down: Math.round(random.uniform(-height, height) / 8),
    right: Math.round(random.uniform(-width, width) / 8),
    flip: random.chance(0.5) ? -1 : 1,
  };
  return mapValues(drawn, (number) => ops.scalar(number)) as Record<
    keyof typeof drawn,
    ops.AnyTensor
  >;
}

function modulo(values: Value, period: number): Value {
  return sub(values, mul(period, ops.floor(div(values, period))));
}

function transform(
  images: Value,
  { angle, zoom, down, right, flip }: ops.Traced<Affine>,
  border: WarpBorder,
) {
  const [middleY, middleX] = [(images.dimension(2) - 1) / 2, (images.dimension(3) - 1) / 2];
  const [rows, columns] = coordinatesOf(images);
  const dy = sub(rows, add(middleY, down));
  const dx = sub(mul(flip, sub(columns, middleX)), right);
  const y = add(middleY, div(sub(mul(ops.cos(angle), dy), mul(ops.sin(angle), dx)), zoom));
  const x = add(middleX, div(add(mul(ops.sin(angle), dy), mul(ops.cos(angle), dx)), zoom));
  return warp(images, y, x, border);
}

function blurredAndNoisy(images: Value, std: Value, key: Value): Value {
  const taps = ops.softmax(mul(-0.5, ops.square(div(ops.constant(ops.tensor(BLUR_OFFSETS)), std))));
  const blurMatrix = (side: number) => {
    const reads = BLUR_OFFSETS.flatMap((tap) =>
      range(side).map((at) => repeatEdge(at + tap, side)),
    );
    const shifts = ops.reshape(oneHot(ops.integers(reads), side), [BLUR_OFFSETS.length, -1]);
    return ops.reshape(ops.matMul(taps, shifts), [side, side]);
  };
  const across = ops.matMul(images, ops.transpose(blurMatrix(images.dimension(3))));
  const blurred = ops.matMul(blurMatrix(images.dimension(2)), across);
  const noise = ops.normalNoise(keysOf(key, images.dimension(0)), images.shape.slice(1));
  return ops.clip(add(blurred, mul(noise, NOISE_STD)), 0, 1);
}

interface ColourChange {
  range: [low: number, high: number];
  change(images: Value, amount: Value): Value;
}

/** Each is torchvision's, on [rows, channels, height, width] in [0, 1]. */
export const COLOUR_CHANGES = {
  brightness: { range: [0.6, 1.4], change: mul },
  contrast: {
    range: [0.7, 1.3],
    change: (images, factor) =>
      ops.blend(ops.mean(greyOf(images), { axes: [2, 3], keep: true }), images, factor),
  },
  saturation: {
    range: [0.5, 1.5],
    change: (images, factor) =>
      isColour(images) ? ops.blend(greyOf(images), images, factor) : images,
  },
  hue: {
    range: [-0.06, 0.06],
    change: (images, turn) => (isColour(images) ? turnHue(images, turn) : images),
  },
  gamma: {
    range: [0.7, 1.3],
    change: (images, gamma) => ops.pow(ops.maximum(images, 1e-8), gamma),
  },
} satisfies Record<string, ColourChange>;

function isColour(images: Value): boolean {
  return images.dimension(1) === 3;
}

function perChannel(values: number[]): Value {
  return ops.constant(ops.tensor(values, [3, 1, 1]));
}

function greyOf(images: Value): Value {
  return isColour(images)
    ? ops.sum(mul(images, perChannel([0.299, 0.587, 0.114])), OVER_CHANNELS)
    : ops.mean(images, OVER_CHANNELS);
}

/** To HSV and back, with the hue in sixths of a turn. */
function turnHue(images: Value, turn: Value): Value {
  const channel = (index: number) => ops.slice(images, 1, index % 3, (index % 3) + 1);
  const value = ops.largest(images, OVER_CHANNELS);
  const chroma = sub(value, ops.smallest(images, OVER_CHANNELS));
  const hueNear = (strongest: number) => {
    const lean = sub(channel(strongest + 1), channel(strongest + 2));
    return add(2 * strongest, div(lean, ops.maximum(chroma, 1e-12)));
  };
  const unlessRed = ops.where(ops.equal(value, channel(1)), hueNear(1), hueNear(2));
  const hue = ops.where(ops.equal(value, channel(0)), hueNear(0), unlessRed);
  const sector = modulo(add(add(hue, mul(6, turn)), perChannel([5, 3, 1])), 6);
  return sub(value, mul(chroma, ops.clip(ops.minimum(sector, sub(4, sector)), 0, 1)));
}
