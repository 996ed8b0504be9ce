import { type Border, imageSizeOf, type ImageSize, mirror, repeatEdge } from '@shiftwork/data';
import {
  add,
  clip,
  matMul,
  mul,
  reshape,
  scalar,
  sum,
  take,
  type Tensor,
  tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { at, numeric, range, sumOf } from '@shiftwork/protocol';
import { type Random, standardNormals } from '@shiftwork/random';
import { z } from 'zod';
import { type AdapterContext, UnsuitableError } from '../adapter';
import { COLOUR_CHANGES, type ColourChange } from './colours';
import { compileOn } from './compile';

const NOISE = 0.005;
const BLUR_OFFSETS = [-2, -1, 0, 1, 2];

export const copyCount = numeric(z.number().int().min(1).max(1024));

/** One draw changes all images of a batch alike. */
export type Augmentation = (images: Tensor, random: Random) => Promise<Tensor>;

/** For each pixel, the four pixels that it is mixed from, and their shares. */
interface Sampling {
  sources: Tensor;
  shares: Tensor;
}

/** CoTTA's recipe. ROID's is `crisp`: mirrored borders, and neither blur nor noise. */
export function augmentationOf(
  { classifier, device }: AdapterContext,
  crisp = false,
): Augmentation {
  const { shape } = classifier;
  if (shape.length !== 3) {
    throw new UnsuitableError(
      `It augments images, and the model takes rows of ${shape.join('x')}.`,
    );
  }
  const size = imageSizeOf({ name: 'The model', shape });
  const recolourings = Object.values<ColourChange>(COLOUR_CHANGES).map((colour) => ({
    range: colour.range,
    apply: compileOn<[Tensor, Tensor]>(device)(([images, amount]) =>
      clip(colour.change(images, amount), 0, 1),
    ),
  }));
  const resample = compileOn<[Tensor, Sampling]>(device)(([images, { sources, shares }]) => {
    const corners = take(reshape(images, [-1, size.height * size.width]), 1, sources);
    return reshape(sum(mul(corners, shares), { axes: [1] }), images.shape);
  });
  const degrade = compileOn<[Tensor, Tensor, Tensor, Tensor]>(device)(
    ([images, down, across, noise]) =>
      clip(add(blur(images, down, across), mul(noise, NOISE)), 0, 1),
  );

  return async (images, random) => {
    let recoloured = images;
    for (const { range: bounds, apply } of random.shuffle(recolourings)) {
      recoloured = await apply([recoloured, scalar(random.uniform(...bounds))]);
    }
    const moved = await resample([recoloured, drawMove(size, crisp ? mirror : repeatEdge, random)]);
    if (crisp) {
      return moved;
    }
    const deviation = random.uniform(0.001, 0.5);
    const noise = tensor(standardNormals(random, images.data.length), images.shape);
    return degrade([
      moved,
      bellMatrix(size.height, deviation),
      bellMatrix(size.width, deviation),
      noise,
    ]);
  };
}

/** A turn, a zoom, a shift of up to an eighth of the side, and perhaps a flip. */
function drawMove({ height, width }: ImageSize, border: Border, random: Random): Sampling {
  const angle = random.uniform(-1, 1) * (Math.PI / 12);
  const zoom = random.uniform(0.9, 1.1);
  const down = Math.round(random.uniform(-height, height) / 8);
  const right = Math.round(random.uniform(-width, width) / 8);
  const direction = random.chance(0.5) ? -1 : 1;
  const [cosine, sine] = [Math.cos(angle) / zoom, Math.sin(angle) / zoom];
  const [middleY, middleX] = [(height - 1) / 2, (width - 1) / 2];

  const pixels = height * width;
  const sources = new Int32Array(4 * pixels);
  const shares = new Float32Array(4 * pixels);
  for (let pixel = 0; pixel < pixels; pixel++) {
    const dy = Math.floor(pixel / width) - middleY - down;
    const dx = direction * ((pixel % width) - middleX) - right;
    const y = middleY + cosine * dy - sine * dx;
    const x = middleX + sine * dy + cosine * dx;
    for (let corner = 0; corner < 4; corner++) {
      const row = Math.floor(y) + Math.floor(corner / 2);
      const column = Math.floor(x) + (corner % 2);
      sources[corner * pixels + pixel] = border(row, height) * width + border(column, width);
      shares[corner * pixels + pixel] = (1 - Math.abs(y - row)) * (1 - Math.abs(x - column));
    }
  }
  return { sources: tensor(sources, [4, pixels], 'int32'), shares: tensor(shares, [4, pixels]) };
}

function blur(images: Value, down: Value, across: Value): Value {
  return matMul(down, matMul(images, transpose(across)));
}

/** A Gaussian blur along one axis, as a matrix. */
function bellMatrix(side: number, deviation: number): Tensor {
  const weights = BLUR_OFFSETS.map((offset) => Math.exp(-((offset / deviation) ** 2) / 2));
  const matrix = new Float32Array(side * side);
  for (const row of range(side)) {
    for (const [tap, offset] of BLUR_OFFSETS.entries()) {
      const cell = row * side + repeatEdge(row + offset, side);
      matrix[cell] = at(matrix, cell) + at(weights, tap) / sumOf(weights);
    }
  }
  return tensor(matrix, [side, side]);
}
