import { cast, type Model, type Tensor, tensor, type Traced } from '@shiftwork/engine';
import type { Objective, TrainingPass } from '@shiftwork/learning';
import { at, range } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import type { z } from 'zod';
import { pointAt, type Points } from './expansion';
import type { ExplorKind } from './kind';
import { type Answers, explorLoss, match } from './network';

type Params = z.output<ExplorKind['params']>;

interface Batch {
  latents: Tensor;
  /** [rows, labels for each] */
  labels: Tensor;
}

/** What one network is trained on. Each step takes a batch of training rows, and perhaps another. */
export interface Lesson {
  network: Model;
  objective: Objective<Batch[]>;
  draw(random: Random): Batch[];
}

/** Points, each with the same number of labels. */
export interface Labelled {
  points: Points;
  labels: Uint8Array;
  labelsEach: number;
}

function drawBatch(
  { points, labels, labelsEach }: Labelled,
  among: readonly number[],
  size: number,
  random: Random,
): Batch {
  const width = at(points.latents.shape, 1);
  const latents = new Float32Array(size * width);
  const own = new Uint8Array(size * labelsEach);
  for (let row = 0; row < size; row++) {
    const point = random.pick(among);
    latents.set(pointAt(points, point), row * width);
    own.set(labels.subarray(point * labelsEach, (point + 1) * labelsEach), row * labelsEach);
  }
  return {
    latents: tensor(latents, [size, width]),
    labels: tensor(own, [size, labelsEach], 'uint8'),
  };
}

function answer(network: Model, { latents, labels }: Traced<Batch>, pass: TrainingPass): Answers {
  return { logits: at(network.forward([latents], pass), 0), labels: cast(labels, 'float32') };
}

const trainingRows = ({ points }: Labelled) => range(at(points.latents.shape, 0));

/** Each head imitates its labeller, on the training rows and on the pool of stretched ones. */
export function imitation(
  network: Model,
  labelled: Labelled,
  pool: number[],
  params: Params,
): Lesson {
  const sources = [trainingRows(labelled), pool].filter((points) => points.length > 0);
  return {
    network,
    draw: (random) => sources.map((among) => drawBatch(labelled, among, params.batchSize, random)),
    objective(batches, pass) {
      const answers = batches.map((batch) => answer(network, batch, pass));
      const loss = explorLoss(at(answers, 0), answers[1], params);
      return { loss, watched: { loss } };
    },
  };
}

/** Every head learns the true label. */
export function erm(network: Model, labelled: Labelled, { batchSize }: Params): Lesson {
  const rows = trainingRows(labelled);
  return {
    network,
    draw: (random) => [drawBatch(labelled, rows, batchSize, random)],
    objective(batches, pass) {
      const { logits, labels } = answer(network, at(batches, 0), pass);
      const loss = match(logits, labels);
      return { loss, watched: { loss } };
    },
  };
}
