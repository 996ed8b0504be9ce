import type { Device, Tensor } from '@shiftwork/engine';
import { methodDefiner } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import type { Ball } from '../threat/ball';
import type { AttackLoss } from './losses';

/** A batch under attack. */
export interface Trial {
  images: Tensor;
  labels: number[];
  /** The class that a targeted loss aims at, for each row. */
  targets?: number[];
  /** One stream for each row. */
  randoms: Random[];
}

/** What an attack learns at a point, for each row. */
export interface Reading {
  loss: Tensor;
  /** 1 where the prediction is wrong, and 0 elsewhere. */
  fooled: Tensor;
  gradient: Tensor;
}

/** What is attacked: a model, perhaps behind a defence. */
export interface Victim {
  logits(points: Tensor, trial: Trial): Promise<Tensor>;
  read(loss: AttackLoss, points: Tensor, trial: Trial): Promise<Reading>;
}

export interface Attack {
  /** What it asks of its victim: one gradient, many, or only logits. */
  access: 'one-step' | 'iterative' | 'black-box';
  /** The most questions that it asks about one image. */
  calls: number;
  /** For each image, one within the ball: a misclassified one, if it found any. */
  run(victim: Victim, trial: Trial): Promise<Tensor>;
}

export interface AttackContext {
  ball: Ball;
  device: Device;
  classCount: number;
}

export const defineAttack = methodDefiner<AttackContext, Attack>();
