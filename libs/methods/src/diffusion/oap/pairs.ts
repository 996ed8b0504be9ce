import {
  type Device,
  gradient,
  mul,
  scalar,
  sum,
  type Tensor,
  type Value,
} from '@shiftwork/engine';
import { type Batch, type Classifier, crossEntropy } from '@shiftwork/learning';
import type { Random } from '@shiftwork/random';
import { randomStarts } from '../../adversarial/attacks/rounds';
import { finiteOrZero } from '../../adversarial/attacks/victim';
import type { Ball } from '../../adversarial/threat/ball';

export interface Pairs {
  attacked: Tensor;
  targets: Tensor;
}

interface PathSettings {
  pathLength: number;
  steps: number;
  stepSize?: number;
  randomStart: boolean;
}

type Walker = Record<'points' | 'center' | 'labels' | 'direction', Tensor>;

const [UP, DOWN] = [1, -1];

/** Gives a function that walks from labelled images both ways: up the loss, and down it. */
export function pairMaker(device: Device, classifier: Classifier, ball: Ball, path: PathSettings) {
  const stepSize = path.stepSize ?? ball.radius / 4;
  const drawStart = randomStarts({ ball, device, classCount: classifier.classCount });
  const takeStep = device.compile<Walker, Value>(({ points, center, labels, direction }) => {
    const slope = gradient(sum(crossEntropy(classifier.logits(points), labels)), points);
    return ball.ascend(points, mul(direction, finiteOrZero(slope)), stepSize, center);
  });

  async function walk(start: Tensor, center: Tensor, labels: Tensor, direction: number) {
    let points = start;
    for (let step = 0; step < path.steps; step++) {
      points = await takeStep({ points, center, labels, direction: scalar(direction) });
    }
    return points;
  }

  return async ({ inputs: images, labels }: Batch, randoms: Random[]): Promise<Pairs> => {
    const start = path.randomStart ? await drawStart({ images, labels: [], randoms }) : images;
    let targets = images;
    for (let move = 0; move < path.pathLength; move++) {
      targets = await walk(targets, targets, labels, DOWN);
    }
    return { attacked: await walk(start, images, labels, UP), targets };
  };
}
