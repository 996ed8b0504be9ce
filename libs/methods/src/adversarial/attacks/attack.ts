import * as ops from '@shiftwork/engine';
import type { Tensor, Value } from '@shiftwork/engine';
import { argsort, type Ball, indexTensor, jit, rowOf, stackRows, takeRows } from '@shiftwork/ml';
import type { Random } from '@shiftwork/random';
import { count, methodDefiner } from '@shiftwork/spec';
import { at, InputError, range } from '@shiftwork/util';
import { z } from 'zod';
import type { AttackRun, TargetModel } from './target-model';

export interface AttackBatch {
  images: Tensor;
  labels: number[];
  /** One stream for each row. */
  randoms: Random[];
  /** An ensemble tells it of the points after each of its attacks. */
  afterStage?: (name: string, points: Tensor) => Promise<void>;
}

export interface Attack {
  /** What it asks of the model: one gradient, many, only logits, or several of these in turn. */
  access: 'one-step' | 'iterative' | 'black-box' | 'ensemble' | 'unknown';
  /** How many draws of a random defence it averages, if not as many as the job says. */
  draws?: number;
  /** The most passes of the model for one image. */
  calls: number;
  /** Whether it is given only the images that withstood the attacks before it. */
  cascades?: boolean;
  /** For each image, one within the ball: a misclassified one, if it found any. */
  run(model: TargetModel, batch: AttackBatch): Promise<Tensor>;
}

export interface AttackContext {
  ball: Ball;
  device: ops.Device;
  classCount: number;
}

export const defineAttack = methodDefiner<AttackContext, Attack>();

export const restarts = count.default(1).describe('Runs from different random starts.');

export const targets = count
  .default(9)
  .describe('How many of the most likely wrong classes are tried.');

export const cascade = z
  .boolean()
  .default(false)
  .describe(
    'Attack only the images that are still correct, so its accuracy includes earlier attacks.',
  );

/** The points at which one run ended, with a 1 for each that is misclassified. */
export interface Found {
  points: Value;
  fooled: Value;
}

interface Restarts {
  runs: number;
  search: (run: AttackRun) => Promise<ops.Anywhere<Found>>;
  targetOf?: (row: number, run: number) => number;
}

/** Runs a search again and again, each time on the rows that have withstood it so far. */
export async function withRestarts(
  device: ops.Device,
  { images, labels, randoms }: AttackBatch,
  { runs, search, targetOf = (row) => at(labels, row) }: Restarts,
): Promise<Tensor> {
  const found = labels.map((_, row) => rowOf(images, row));
  let correct = range(labels.length);
  for (let run = 0; run < runs && correct.length > 0; run++) {
    const rows = padded(correct, labels.length);
    const tensors = {
      images: takeRows(images, rows),
      labels: indexTensor(rows.map((row) => at(labels, row))),
      targets: indexTensor(rows.map((row) => targetOf(row, run))),
    };
    const streams = rows.map((row) => at(randoms, row).fork('round', run));
    const { points, fooled } = await device.scope(async () =>
      device.read(await search({ ...device.upload(tensors), randoms: streams })),
    );
    const flags = ops.numbersOf(fooled);
    for (const [index, row] of correct.entries()) {
      if (run === 0 || flags[index] === 1) {
        found[row] = rowOf(points, index);
      }
    }
    correct = correct.filter((_, index) => flags[index] === 0);
  }
  return stackRows(found, images.shape.slice(1));
}

/** From the most likely down. */
function wrongClasses(logits: Float32Array, label: number): number[] {
  return argsort(logits, { descending: true }).filter((index) => index !== label);
}

/** Aims a search at each image's most likely wrong classes in turn. */
export function towardsLikelyClasses(
  { device, classCount }: AttackContext,
  options: { targets: number; restarts: number },
  searchOf: (model: TargetModel) => Restarts['search'],
) {
  const ranks = Math.min(options.targets, classCount - 1);
  const runs = ranks * options.restarts;
  const run: Attack['run'] = async (model, batch) => {
    const logits = await model.predict(batch.images, batch.randoms);
    const ranked = batch.labels.map((label, row) => wrongClasses(rowOf(logits, row), label));
    const targetOf = (row: number, turn: number) => at(at(ranked, row), turn % ranks);
    return withRestarts(device, batch, { runs, search: searchOf(model), targetOf });
  };
  return { runs, run };
}

const SMALLEST_BATCH = 4;

/** The rows, repeated up to one of four sizes between powers of two, as each size is compiled anew. */
export function padded(rows: number[], whole: number): number[] {
  const unit = Math.max(SMALLEST_BATCH, 2 ** Math.floor(Math.log2(rows.length)) / 4);
  const size = Math.min(Math.ceil(rows.length / unit) * unit, whole);
  return range(size).map((index) => at(rows, index % rows.length));
}

/** Gives a function that draws a point in the ball around each image. */
export function randomStarts({ ball, device }: AttackContext) {
  const draw = jit(device, (images: Value, keys: Value) => ball.drawAround(images, keys));
  return ({ images, randoms }: AttackRun) => draw(images, ops.noiseKeys(randoms));
}

/** What single precision may add to a pixel, and to a norm as a share of it. */
const [PIXEL_ROUNDING, NORM_ROUNDING] = [1e-6, 1e-4];

/** Refuses an attack's results if it has changed an image by more than it may. */
export function withinBudget(run: Attack['run'], ball: Ball): Attack['run'] {
  return async (model, batch) => {
    const points = await run(model, batch);
    for (const row of batch.labels.keys()) {
      requireWithin(ball, rowOf(points, row), rowOf(batch.images, row));
    }
    return points;
  };
}

function requireWithin({ norm, radius }: Ball, point: Float32Array, image: Float32Array): void {
  let [largest, squares] = [0, 0];
  let stray: number | undefined;
  for (let index = 0; index < point.length; index++) {
    const value = point[index] as number;
    const change = Math.abs(value - (image[index] as number));
    largest = Math.max(largest, change);
    squares += change * change;
    if (value < -PIXEL_ROUNDING || value > 1 + PIXEL_ROUNDING) {
      stray ??= value;
    }
  }
  const size = norm === 'linf' ? largest : Math.sqrt(squares);
  const isWithin = size <= radius * (1 + NORM_ROUNDING) + PIXEL_ROUNDING;
  if (!isWithin) {
    const [found, eps] = [size, radius].map((number) => Number(number.toPrecision(5)));
    const fault = `It changed an image by ${found} in the ${norm} norm, and eps is ${eps}`;
    throw new InputError(`${fault}. Project its result onto that ball.`);
  }
  if (stray !== undefined) {
    throw new InputError(`It returned a pixel of ${stray.toPrecision(6)}. Clamp them to [0, 1].`);
  }
}
