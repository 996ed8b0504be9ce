import { integers, mean, type Value } from '@shiftwork/engine';
import { crossEntropy } from '@shiftwork/learning';
import { at } from '@shiftwork/protocol';
import { type Pass, rowsAt } from './layers';

export interface Sizes {
  features: number;
  width: number;
  classes: number;
  dropout: number;
}

/** Nodes to take a loss on, and the labels of the whole graph. */
export interface Lesson {
  nodes: readonly number[];
  labels: Int32Array;
}

/** Terms that only training has, and whose critics take a step of their own before it. */
export interface Rivalry {
  criticLoss(pass: Pass): Value;
  loss(pass: Pass, lesson: Lesson, own: Outcome): Value;
}

export interface Outcome {
  logits: Value;
  /** What the last layer reads. */
  latent: Value;
  /** On the validation nodes, this chooses the epoch. */
  loss(lesson: Lesson): Value;
}

/** A classifier of nodes, with the loss that it learns by. */
export interface Network {
  forward(pass: Pass): Outcome;
  rivalry?: Rivalry;
}

export function classificationLoss(logits: Value, { nodes, labels }: Lesson): Value {
  const truth = integers(nodes.map((node) => at(labels, node)));
  return mean(crossEntropy(rowsAt(logits, nodes), truth));
}
