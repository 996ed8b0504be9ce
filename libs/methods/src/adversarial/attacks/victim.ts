import {
  abs,
  add,
  type Compiled,
  type Device,
  div,
  gradient,
  less,
  sub,
  sum,
  type Tensor,
  tensor,
  type Value,
  where,
} from '@shiftwork/engine';
import { hits } from '@shiftwork/learning';
import { at } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import type { Reading, Trial, Victim } from './attack';
import type { AttackLoss } from './losses';

/** Images as the model gets them, with the way back for a gradient. */
export interface View {
  images: Tensor;
  pullBack(gradient: Tensor): Promise<Tensor>;
}

/** What lies between an attacker and the model. */
export interface Shield {
  /** How many views of a point are averaged: expectation over transformation. */
  draws: number;
  view(points: Tensor, randoms: Random[]): Promise<View>;
}

/** A view whose way back is the identity. For a defence's images, that is BPDA. */
export function straightThrough(images: Tensor): View {
  return { images, pullBack: (slope) => Promise.resolve(slope) };
}

const NO_SHIELD: Shield = { draws: 1, view: (points) => Promise.resolve(straightThrough(points)) };

/** An infinite or NaN gradient would spoil the image, which would then count as misclassified. */
export function finiteOrZero(values: Value): Value {
  return where(less(abs(values), Infinity), values, 0);
}

type Reader = Compiled<
  { views: Tensor[]; labels: Tensor; targets: Tensor },
  { loss: Value; fooled: Value; gradients: Value[] }
>;

/** A model's compiled passes, which its bare and its shielded forms share. */
export class Target {
  private readonly readers = new Map<AttackLoss, Reader>();
  private readonly total: Compiled<Tensor[], Value>;
  /** The mean of the logits of several views of one batch. */
  readonly predict: Compiled<Tensor[], Value>;

  constructor(
    private readonly logitsOf: (images: Value) => Value,
    private readonly device: Device,
  ) {
    this.total = device.compile((parts) => parts.reduce(add));
    this.predict = device.compile((views) => this.meanLogits(views));
  }

  victim(shield: Shield = NO_SHIELD): Victim {
    return {
      logits: async (points, trial) => {
        const views = await drawViews(shield, points, trial);
        return this.predict(views.map(({ images }) => images));
      },
      read: async (loss, points, trial) =>
        this.read(loss, await drawViews(shield, points, trial), trial),
    };
  }

  private async read(loss: AttackLoss, views: View[], trial: Trial): Promise<Reading> {
    const toTensor = (classes: number[]) => tensor(classes, [classes.length], 'int64');
    const { gradients, ...reading } = await this.readerOf(loss)({
      views: views.map(({ images }) => images),
      labels: toTensor(trial.labels),
      targets: toTensor(trial.targets ?? trial.labels),
    });
    const parts: Tensor[] = [];
    for (const [index, view] of views.entries()) {
      parts.push(await view.pullBack(at(gradients, index)));
    }
    return { ...reading, gradient: parts.length === 1 ? at(parts, 0) : await this.total(parts) };
  }

  private readerOf(lossOf: AttackLoss): Reader {
    const reader: Reader =
      this.readers.get(lossOf) ??
      this.device.compile(({ views, labels, targets }) => {
        const logits = this.meanLogits(views);
        const loss = lossOf(logits, labels, targets);
        const gradients = gradient(sum(loss), views).map(finiteOrZero);
        return { loss, fooled: sub(1, hits(logits, labels)), gradients };
      });
    this.readers.set(lossOf, reader);
    return reader;
  }

  private meanLogits(views: Value[]): Value {
    return div(views.map(this.logitsOf).reduce(add), views.length);
  }
}

async function drawViews(shield: Shield, points: Tensor, { randoms }: Trial): Promise<View[]> {
  const views: View[] = [];
  while (views.length < shield.draws) {
    views.push(await shield.view(points, randoms));
  }
  return views;
}
