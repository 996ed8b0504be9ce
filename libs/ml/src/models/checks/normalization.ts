import { type Dataset, rowsOf } from '@shiftwork/datasets';
import { floatsOf, type Model, readersOf, type Tensor } from '@shiftwork/engine';
import { Random } from '@shiftwork/random';
import { at, chunk, InputError, lookUp, meanOf, productOf, range, sumOf } from '@shiftwork/util';
import { dot } from '../../linalg/matrices';
import { evenlySpaced } from '../../stats/numbers';
import type { Classifier } from '../classifier';
import { fitShape, type Warn } from '../fit-data';
import { findPreprocessing, takesBytes, takesImages } from '../pixel-scale';
import { accuracyOf, advantageOf, percentOf, type Probe } from './probe';

// A model that was trained on normalised images, and is given plain ones, only scores lower.

const IMAGES = 16;
const PATCHES_PER_IMAGE = 64;

/** In deviations, as a t-test and a sign test count them. */
const EVIDENCE = 3;

/** Above this accuracy, no normalisation has much to gain. */
const GOOD_ENOUGH = 0.85;

/** The pixels of the usual sets of photos and digits have deviations from 0.2 to 0.35. */
const FAINT = 0.18;

/** Dividing by it gives pixels from 0 to 255. */
const BYTE = 0.0039216;

const USUAL: Record<number, { mean: number[]; std: number[] }[]> = {
  1: [
    { mean: [0.1307], std: [0.3081] },
    { mean: [0.5], std: [0.5] },
    { mean: [0], std: [BYTE] },
  ],
  3: [
    { mean: [0.485, 0.456, 0.406], std: [0.229, 0.224, 0.225] },
    { mean: [0.5, 0.5, 0.5], std: [0.5, 0.5, 0.5] },
    { mean: [0, 0, 0], std: [BYTE, BYTE, BYTE] },
  ],
};

/** A filter of the first convolution, with the statistics that its batch norm stored of it. */
interface Filter {
  weights: number[];
  mean: number;
  variance: number;
}

/** Refuses a model whose own file shows that it was not trained on pixels in [0, 1]. */
export async function requireNormalization({ model, shape }: Classifier, dataset: Dataset) {
  if (dataset.shape.length === 3 && shape.length === 1 && takesBytes(model)) {
    const fault = 'It takes pixels from 0 to 255, and images lie in [0, 1]';
    throw new InputError(`${fault}. Give it "std: 1/255", or its "mean" and "std" for [0, 1].`);
  }
  const first = firstFilters(model);
  if (!first || dataset.shape.length !== 3 || couldBeOfUnitPixels(first.filters)) {
    return;
  }
  const { filters, kernel } = first;
  const patches = await samplePatches(
    fitShape(dataset, shape, () => {}),
    kernel,
  );
  const stored = filters.map(({ variance }) => Math.log(variance));
  const found = filters.map(({ weights }) =>
    Math.log(varianceOf(patches.map((one) => dot(one, weights)))),
  );
  // The statistics of an untrained model say nothing, and follow no images.
  if (!(correlationScore(stored, found) > EVIDENCE)) {
    return;
  }
  const std = Math.exp((meanOf(found) - meanOf(stored)) / 2);
  const mean = meanOf(patches.flat()) - std * trainedMean(filters);
  const fault = 'Its first batch norm shows that it was not trained on pixels in [0, 1]';
  const guess = `roughly ${mean.toFixed(1)} and ${std.toPrecision(1)}, to judge by these images`;
  const cure = `Give it the "mean" and "std" of its training (${guess}), or else "asIs: true"`;
  throw new InputError(`${fault}. ${cure}.`);
}

function firstFilters(model: Model): { filters: Filter[]; kernel: Tensor['shape'] } | undefined {
  const { graph } = model;
  const { steps, layer } = findPreprocessing(model);
  const [norm] = layer ? readersOf(graph, at(layer.outputs, 0)) : [];
  if (steps.length > 0 || layer?.type !== 'Conv' || norm?.type !== 'BatchNormalization') {
    return undefined;
  }
  const [weight, bias, means, variances] = [
    layer.inputs[1],
    layer.inputs[2],
    norm.inputs[3],
    norm.inputs[4],
  ].map((name) => lookUp(graph.initializers, name ?? ''));
  if (
    !weight ||
    !means ||
    !variances ||
    !takesImages(model) ||
    (layer.attributes.group ?? 1) !== 1
  ) {
    return undefined;
  }
  const kernel = weight.shape.slice(1);
  const all = chunk(Array.from(floatsOf(weight)), productOf(kernel)).map((weights, index) => ({
    weights,
    mean: at(floatsOf(means), index) - (bias ? at(floatsOf(bias), index) : 0),
    variance: at(floatsOf(variances), index),
  }));
  // Weight decay leaves some filters all but zero, and their statistics stale.
  const strongest = Math.max(...all.map(gainOf));
  return { filters: all.filter((filter) => gainOf(filter) > strongest / 20), kernel };
}

/** The most by which a filter can multiply the deviation of pixels. */
function gainOf({ weights }: Filter): number {
  return sumOf(weights.map(Math.abs));
}

/** A filter's mean is the pixels' mean times the sum of its weights. This is the least-squares fit. */
function trainedMean(filters: Filter[]): number {
  const sums = filters.map(({ weights }) => sumOf(weights));
  const means = filters.map(({ mean }) => mean);
  return dot(sums, means) / dot(sums, sums);
}

/** Pixels in [0, 1] of the mean m have a variance of at most m (1 - m). The margins are for its error. */
function couldBeOfUnitPixels(filters: Filter[]): boolean {
  const mean = trainedMean(filters);
  const leastVariance = Math.max(...filters.map((one) => one.variance / gainOf(one) ** 2));
  return !(leastVariance > 0.01 + 1.5 * Math.max(0, mean * (1 - mean)));
}

/** Windows of the kernel's size, each in the order of a filter's weights. */
async function samplePatches(images: Dataset, kernel: Tensor['shape']): Promise<number[][]> {
  const [channels = 1, height = 1, width = 1] = images.shape;
  const [, rows = 1, columns = 1] = kernel;
  const offsets = range(channels).flatMap((channel) =>
    range(rows).flatMap((y) => range(columns).map((x) => (channel * height + y) * width + x)),
  );
  const random = Random.keyed(0);
  const corner = (side: number, size: number) => random.integer(Math.max(1, side - size + 1));
  const patches: number[][] = [];
  for (const row of evenlySpaced(rowsOf(images), IMAGES)) {
    const pixels = await images.read([row]);
    for (let count = 0; count < PATCHES_PER_IMAGE; count++) {
      const start = corner(height, rows) * width + corner(width, columns);
      patches.push(offsets.map((offset) => pixels[start + offset] ?? 0));
    }
  }
  return patches;
}

function centered(values: number[]): number[] {
  const mean = meanOf(values);
  return values.map((value) => value - mean);
}

function varianceOf(values: number[]): number {
  return meanOf(centered(values).map((value) => value ** 2));
}

/** Student's t of the correlation. */
function correlationScore(first: number[], second: number[]): number {
  const covariance = dot(centered(first), centered(second)) / first.length;
  const correlation = covariance / Math.sqrt(varianceOf(first) * varianceOf(second));
  return correlation * Math.sqrt((first.length - 2) / Math.max(1e-9, 1 - correlation ** 2));
}

/** Without a batch norm only a trial can tell. Faint images gain under any model, so they only warn. */
export async function tryNormalizations(probe: Probe, name: string, warn: Warn): Promise<void> {
  const { model, shape } = probe.classifier;
  if (!takesImages(model) || findPreprocessing(model).steps.length > 0 || firstFilters(model)) {
    return;
  }
  const correctOf = (predicted: number[]) => predicted.map((one, row) => one === probe.labels[row]);
  const plain = correctOf(await probe.predict());
  // An untrained model gives all rows one class, which may be a common one by luck.
  const constant = [...new Set(probe.labels)].map((only) =>
    probe.labels.map((one) => one === only),
  );
  const channelOf = (index: number) => Math.floor(index / productOf(shape.slice(1)));
  for (const { mean, std } of accuracyOf(plain) < GOOD_ENOUGH ? (USUAL[at(shape, 0)] ?? []) : []) {
    const normalize = (pixels: Float32Array) =>
      pixels.map((one, index) => (one - at(mean, channelOf(index))) / at(std, channelOf(index)));
    const correct = correctOf(await probe.predictChanged(normalize));
    if ([plain, ...constant].every((rival) => advantageOf(rival, correct) > EVIDENCE)) {
      const fault = `${name} has no "mean" and "std", and gets ${percentOf(plain)} of ${correct.length} rows right`;
      const trial = `With [${mean.join(', ')}] and [${std.join(', ')}] it gets ${percentOf(correct)}`;
      const cure = 'Give it those of its training, or "mean: 0, std: 1" if it had none';
      if (await areFaint(probe.data)) {
        return warn(`${fault}. ${trial}. ${cure}.`);
      }
      throw new InputError(`${fault}. ${trial}. ${cure}.`);
    }
  }
}

async function areFaint(images: Dataset): Promise<boolean> {
  const pixels = (await samplePatches(images, [1, 1, 1])).flat();
  return Math.sqrt(varianceOf(pixels)) < FAINT;
}
