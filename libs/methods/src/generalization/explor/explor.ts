import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Tensor, type Value } from '@shiftwork/engine';
import { defineTask } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { type Random, standardNormals } from '@shiftwork/random';
import { at, chunk, InputError, range } from '@shiftwork/util';
import { type Forest, marginsOf } from './forest';
import type { BinnedColumn } from './grower';
import type { Env } from './kind';
import { labellers } from './labellers';

// EXPLOR works on the rows' latents z (latent-space.ts). It stretches them beyond the training
// range, labels all of them by K diverse labellers g_j, and trains a network with K heads h_j to
// imitate those.

// Expansion.

/** The training rows' latents, and after them their stretched copies, which are never stored. */
export interface Points {
  latents: Tensor;
  /** For each point, what multiplies its row. */
  stretches: Float32Array;
}

/** Eq. 2: each copy moves each row away from the mean, by a factor 1 + |epsilon| of its own. */
export function expand(latents: Tensor, copies: number, sigma: number, random: Random): Points {
  const rows = ml.countRows(latents);
  const stretches = new Float32Array((1 + copies) * rows).fill(1);
  const factors = standardNormals(random, copies * rows).map((draw) => 1 + Math.abs(sigma * draw));
  stretches.set(factors, rows);
  return { latents, stretches };
}

export function pointsAt({ latents, stretches }: Points, points: readonly number[]): Tensor {
  const rows = points.map((point) => point % ml.countRows(latents));
  const taken = ml.takeRows(latents, rows);
  const [values, width] = [ops.floatsOf(taken), at(taken.shape, 1)];
  for (const [row, point] of points.entries()) {
    const stretch = at(stretches, point);
    for (let cell = row * width; cell < (row + 1) * width; cell++) {
      (values[cell] as number) *= stretch;
    }
  }
  return taken;
}

// Pseudo-labels.

const USUAL_MOST_COLUMNS = 64;
const MOST_DRAWS = 100;
/** So many fit the processor's cache. */
const POINTS_AT_ONCE = 512;
/** A vote that equals a share but for rounding does not exceed it. */
const TIE = 1e-12;

export interface TrainingTable {
  points: Points;
  table: BinnedColumn[];
  /** The true label of each training row. Only the labellers see it. */
  labels: Uint8Array;
}

export interface Labeller {
  forest: Forest;
  /** g_j of each point. */
  labels: Uint8Array;
}

/** Each labeller sees some rows and some directions, which depend on its index alone. */
export const fitLabellers = defineTask({
  name: 'fit-labellers',
  setup: (job: Env) => Promise.resolve(job),
  run(job, indices: number[], { points, table, labels }: TrainingTable): Promise<Labeller[]> {
    const usual = Math.min(USUAL_MOST_COLUMNS, Math.ceil(table.length / 2));
    const { labeller, rowShare, labellerColumns = usual } = job.params;
    const forests = indices.map((index) => {
      const random = job.random('labeller', index);
      const rows = drawRows(labels, rowShare, random);
      const columns = random.sampleIndices(table.length, labellerColumns);
      return labellers.create(labeller, { table, labels, rows, columns, random });
    });
    return Promise.resolve(labelPoints(forests, points));
  },
});

function drawRows(labels: Uint8Array, share: number, random: Random): number[] {
  for (let draw = 0; draw < MOST_DRAWS; draw++) {
    const rows = range(labels.length).filter(() => random.chance(share));
    if (new Set(rows.map((row) => labels[row])).size === 2) {
      return rows;
    }
  }
  const fault = `${MOST_DRAWS} draws of a labeller's rows each lacked a class`;
  throw new InputError(`params.rowShare: ${fault}. Raise it, or give more of the rarer class.`);
}

export function labelPoints(forests: readonly Forest[], points: Points): Labeller[] {
  const { length } = points.stretches;
  const fitted = forests.map((forest) => ({ forest, labels: new Uint8Array(length) }));
  for (const some of chunk(range(length), POINTS_AT_ONCE)) {
    const values = pointsAt(points, some);
    for (const { forest, labels } of fitted) {
      labels.set(marginsOf(forest, values).map(hardLabel), at(some, 0));
    }
  }
  return fitted;
}

const hardLabel = (margin: number) => Number(margin > 0);

/** The mean of the g_j, for each point. */
export function votesOf(fitted: readonly Labeller[]): number[] {
  const counts = new Int32Array(at(fitted, 0).labels.length);
  for (const { labels } of fitted) {
    for (let point = 0; point < labels.length; point++) {
      (counts[point] as number) += labels[point] as number;
    }
  }
  return Array.from(counts, (count) => count / fitted.length);
}

/** The stretched points on which more than their copy's share of the labellers agree. */
export function agreedPoints(votes: number[], rows: number, agreements: readonly number[]) {
  return agreements.flatMap((agreement, copy) => {
    const points = range(rows).map((row) => (copy + 1) * rows + row);
    return points.filter((point) => Math.abs(at(votes, point) - 0.5) > agreement - 0.5 + TIE);
  });
}

/** [points, K] */
export function labelTable(fitted: readonly Labeller[]): Tensor {
  const shape = [at(fitted, 0).labels.length, fitted.length];
  const table = new Uint8Array(at(shape, 0) * fitted.length);
  for (const [j, { labels }] of fitted.entries()) {
    labels.forEach((label, point) => (table[point * fitted.length + j] = label));
  }
  return ops.tensor(table, shape, 'uint8');
}

// The network and its loss.

export const HEADS = 'heads';
export const LAST_HIDDEN = 'dense2.elu';

const OVER_HEADS = { axes: [1] };
/** Keeps logarithms finite in float32. */
const LEAST_PROBABILITY = 1e-6;

/** From a latent to one logit h_j for each labeller. */
export function untrainedNetwork(job: Env, latentWidth: number): ops.Model {
  const network = new ml.NetworkBuilder([latentWidth], job.random('weights'));
  let features = network.input;
  for (const name of ['dense1', 'dense2']) {
    const dense = network.linear(name, features, job.params.width);
    features = network.add('Elu', `${name}.elu`, [dense.name], dense.shape);
  }
  return network.finish(network.linear(HEADS, features, job.params.labellers));
}

/** The network's half of Eq. 8, with the sigmoid that the paper leaves out. */
export function meanProbability(logits: Value): Value {
  return ops.mean(ops.sigmoid(logits), OVER_HEADS);
}

export function meanLogit(logits: Value): Value {
  return ops.mean(logits, OVER_HEADS);
}

export function logOdds(probability: Value): Value {
  const bounded = ops.clip(probability, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY);
  return sub(ops.log(bounded), ops.log(sub(1, bounded)));
}

/** A batch's h_j and g_j, both [rows, K]. */
type Heads = Record<'logits' | 'labels', Value>;

/** Eq. 3: the binary cross-entropy, as a mean over rows and heads. */
export function matchLoss({ logits, labels }: Heads): Value {
  return ops.mean(sub(ops.softplus(logits), mul(labels, logits)));
}

/** Eqs. 5 to 7. `expanded` is missing where the labellers agree on no stretched point. */
export function explorLoss(
  train: Heads,
  expanded: Heads | undefined,
  { lambda, matching }: { lambda: number; matching: 'heads' | 'mean' },
): Value {
  const pooled = ({ logits, labels }: Heads) => ({
    logits: logOdds(meanProbability(logits)),
    labels: ops.mean(labels, OVER_HEADS),
  });
  const match = (heads: Heads) => matchLoss(matching === 'heads' ? heads : pooled(heads));
  // Eq. 4.
  const meanLoss = ops.mean(
    ops.abs(sub(meanProbability(train.logits), ops.mean(train.labels, OVER_HEADS))),
  );
  const loss = matching === 'heads' ? add(match(train), meanLoss) : match(train);
  return expanded ? add(loss, mul(lambda, match(expanded))) : loss;
}

// Training.

const SNAPSHOTS = 4;
const STEPS_PER_REPORT = 100;

type Batch = Record<'latents' | 'labels', Tensor>;

export interface TrainingSet {
  points: Points;
  /** Bytes of [points, K], or of [points, 1] where all heads learn the same. */
  labels: Tensor;
  /** Each step draws a batch from each of these lists of points. */
  sources: number[][];
  loss: (batches: Heads[]) => Value;
}

export async function trainNetwork(job: Env & ml.Stage, set: TrainingSet) {
  const { params } = job;
  const network = untrainedNetwork(job, at(set.points.latents.shape, 1));
  const objective: ml.Objective<Batch[]> = (batches, pass) => {
    const headsOf = ({ latents, labels }: ops.Traced<Batch>) => ({
      logits: at(network.forward([latents], pass), 0),
      labels: ops.cast(labels, 'float32'),
    });
    const loss = set.loss(batches.map(headsOf));
    return { loss, watched: { loss } };
  };
  const problem = { model: network, objective, averaging: snapshotMean(params.steps) };
  const trainer = await ml.trainerFor(job.device, params, problem);

  const perEpoch = STEPS_PER_REPORT * params.accumulate;
  const draw = (number: number) => {
    const random = job.random('batch', number);
    return set.sources.map((among) => drawBatch(set, among, params.batchSize, random));
  };
  const of = (epoch: number) =>
    range(perEpoch).map((index) => ({ rows: 1, read: () => draw(epoch * perEpoch + index) }));
  const { weights, summary } = await ml.fit(job, params, { trainer, batches: { perEpoch, of } });
  return { weights: { ...network.weights(), ...weights }, summary };
}

function drawBatch(set: TrainingSet, among: number[], size: number, random: Random): Batch {
  const drawn = range(size).map(() => random.pick(among));
  const width = at(set.labels.shape, 1);
  const [table, labels] = [set.labels.data as Uint8Array, new Uint8Array(size * width)];
  drawn.forEach((point, row) =>
    labels.set(table.subarray(point * width, (point + 1) * width), row * width),
  );
  return {
    latents: pointsAt(set.points, drawn),
    labels: ops.tensor(labels, [size, width], 'uint8'),
  };
}

/**
 * The plain mean of the weights at the end of each quarter of the training. In a job that has been
 * extended, the mean so far stands for the quarters that had passed.
 */
export function snapshotMean(steps: number): ml.Averaging {
  const ends = range(SNAPSHOTS).map((index) => Math.ceil(((index + 1) * steps) / SNAPSHOTS));
  return (step) =>
    [...new Set(ends)]
      .map((end, earlier) => div(ml.indicator(ops.equal(step, end)), earlier + 1))
      .reduce(add);
}
