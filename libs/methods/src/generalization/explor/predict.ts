import { subset } from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import { add, mul, type Value } from '@shiftwork/engine';
import { defineTask } from '@shiftwork/job-runtime';
import {
  asColumn,
  carryingFeatures,
  type Chunk,
  Classifier,
  infer,
  jit,
  rowModel,
} from '@shiftwork/ml';
import { at, entry, mapValues } from '@shiftwork/util';
import {
  HEADS,
  labelPoints,
  LAST_HIDDEN,
  logOdds,
  meanLogit,
  meanProbability,
  untrainedNetwork,
  votesOf,
} from './explor';
import { type Forest, voteOf } from './forest';
import type { Env } from './kind';
import { type LatentSpace, project } from './latent-space';
import { load, type Loaded } from './load';
import type { Scores } from './report';

/** All that training gave, as plain data. */
export interface Predictor {
  forests: Forest[];
  tensors: { space: LatentSpace; network: ops.Weights; erm?: ops.Weights };
}

export const scoreCandidates = defineTask({
  name: 'score-candidates',
  async setup(job: Env) {
    const { encoder, candidates } = await job.once(load);
    const predict = jit(job.device, (given: ops.Traced<Predictor['tensors']>, rows: Value) => {
      const latents = project(given.space, encoder.encode(rows));
      const network = untrainedNetwork(job, latents.dimension(1));
      const logitsBy = (weights: Record<string, Value>) =>
        at(network.forward([latents], { weights }), 0);
      const logits = logitsBy(given.network);
      const scores = {
        network: meanProbability(logits),
        'mean-logit': ops.sigmoid(meanLogit(logits)),
        ...(given.erm && { erm: meanProbability(logitsBy(given.erm)) }),
      };
      return { latents, scores };
    });
    return { candidates, predict };
  },
  async run({ candidates, predict }, chunk: Chunk, predictor: Predictor, task): Promise<Scores[]> {
    const dataset = subset(entry(candidates, chunk.set), chunk.batches.flat());
    const tensors = task.device.upload(predictor.tensors);
    const computed = await infer(task, dataset, (rows) => predict(tensors, rows));
    const scores: Scores = mapValues(computed.scores, ops.numbersOf);
    const stretches = new Float32Array(dataset.length).fill(1);
    const vote = votesOf(labelPoints(predictor.forests, { latents: computed.latents, stretches }));
    // Eq. 8.
    const explor = vote.map((share, row) => (share + at(entry(scores, 'network'), row)) / 2);
    return [{ explor, vote, ...scores }];
  },
});

/** Eq. 8 as one model, and the network alone with its heads averaged into one linear layer. */
export async function classifiersOf(job: Env, loaded: Loaded, { forests, tensors }: Predictor) {
  const { encoder, data, target } = loaded;
  const { center, directions } = tensors.space;
  const classifierOf = (logitsOf: (latents: Value) => Value) => {
    const space = { center: ops.constant(center), directions: ops.constant(directions) };
    const model = rowModel('input', encoder.shape, (rows) =>
      logitsOf(project(space, encoder.encode(rows))),
    );
    const named = carryingFeatures(model, data);
    return new Classifier(named, encoder.shape, target.classes, encoder.trainedOn).havingSeen(data);
  };
  const network = untrainedNetwork(job, at(directions.shape, 1)).withWeights(tensors.network);
  // Two logits that differ by the log-odds. Their sum is 0, so that energy grows with confidence.
  const shares = ops.constant(ops.tensor(target.positive === 1 ? [-0.5, 0.5] : [0.5, -0.5]));
  const head = await job.device.compute(tensors.network, (weights) => {
    const row = ops.mean(entry(weights, `${HEADS}.weight`), { axes: [0], keep: true });
    const bias = ops.mean(entry(weights, `${HEADS}.bias`));
    return { weight: mul(ops.transpose(row), shares), bias: mul(bias, shares) };
  });
  return {
    whole: classifierOf((latents) => {
      const ofNetwork = meanProbability(at(network.forward([latents]), 0));
      const probability = mul(0.5, add(voteOf(forests, latents), ofNetwork));
      return mul(asColumn(logOdds(probability)), shares);
    }),
    meanLogit: classifierOf((latents) => {
      const hidden = at(network.tap([latents], [LAST_HIDDEN]).taps, 0);
      return add(ops.matMul(hidden, ops.constant(head.weight)), ops.constant(head.bias));
    }),
  };
}
