import { subset } from '@shiftwork/data';
import {
  type Model,
  numbersOf,
  sigmoid,
  type Tensor,
  type Value,
  type Weights,
} from '@shiftwork/engine';
import { defineTask, type Environment } from '@shiftwork/kit';
import { at, entry, mapValues, meanOf, range } from '@shiftwork/protocol';
import { rowOf } from '../../adversarial/threat/rows';
import { mapRows } from '../rows';
import type { ExplorKind } from './kind';
import { type LatentSpace, project } from './latent-space';
import { load } from './load';
import { buildNetwork, meanLogit, meanProbability } from './network';
import { type Forest, marginOf } from './trees/forest';

/** All that training gave, as plain data. */
export interface Fitted {
  space: LatentSpace;
  forests: Forest[];
  imitator: Weights;
  erm?: Weights;
}

/** Each row's probability, by the name of the score. */
export type Scores = Record<string, number[]>;

export interface Chunk {
  set: string;
  rows: number[];
}

export function untrainedNetwork(job: Environment<ExplorKind>, { directions }: LatentSpace): Model {
  const { width, labellers } = job.params;
  return buildNetwork(at(directions.shape, 1), width, labellers, job.random('weights'));
}

export const scoreCandidates = defineTask({
  name: 'score-candidates',
  setup: load,
  async run({ candidates, encode }, { set, rows }: Chunk, fitted: Fitted, task): Promise<Scores> {
    const { space, forests, imitator, erm } = fitted;
    const untrained = untrainedNetwork(task, space);
    const predict = task.device.compile<Tensor, Record<string, Value>>((features) => {
      const latents = project(space, features);
      const logitsBy = (weights: Weights) =>
        at(untrained.withWeights(weights).forward([latents]), 0);
      const logits = logitsBy(imitator);
      return {
        latents,
        network: meanProbability(logits),
        'mean-logit': sigmoid(meanLogit(logits)),
        ...(erm && { erm: meanProbability(logitsBy(erm)) }),
      };
    });
    const computed = await predict(await mapRows(subset(entry(candidates, set), rows), encode));
    const { latents: _, ...ofNetworks } = computed;

    const vote = range(rows.length).map((row) => {
      const point = rowOf(entry(computed, 'latents'), row);
      return meanOf(forests.map((forest) => Number(marginOf(forest, point) > 0)));
    });
    const network = numbersOf(entry(computed, 'network'));
    const explor = vote.map((share, row) => (share + at(network, row)) / 2);
    return { explor, vote, ...mapValues(ofNetworks, numbersOf) };
  },
});
