import { blend, sparseProduct, type Value } from '@shiftwork/engine';
import { range } from '@shiftwork/protocol';
import { energyScore } from '../detection/logit-scores';
import type { Scene } from './problem/problem';

/** From the logits of a graph's nodes to their scores, which are higher for familiar nodes. */
export type Scorer = (logits: Value, scene: Scene) => Value;

/** In each round, a node's score moves halfway to the mean of its neighbours'. */
export function smoothed(scores: Value, { neighbourMean }: Scene, rounds: number): Value {
  return range(rounds).reduce((own) => blend(own, sparseProduct(neighbourMean, own), 0.5), scores);
}

export function energyScorer({ temperature = 1, rounds = 0 }): Scorer {
  return (logits, scene) => smoothed(energyScore(logits, temperature), scene, rounds);
}
