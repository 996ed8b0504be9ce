import * as ops from '@shiftwork/engine';
import { add, div, sub, type Tensor, type Value } from '@shiftwork/engine';
import { type Defended, finiteOrZero, hits, jit, straightThrough } from '@shiftwork/ml';
import type { Random } from '@shiftwork/random';
import { at, inTurn, range } from '@shiftwork/util';
import type { AttackLoss } from './losses';

/** A defence as an adaptive attack meets it. */
export interface AttackedDefence {
  /** How many draws of it are averaged: expectation over transformation (EOT). */
  draws: number;
  isRandom: boolean;
  draw(points: ops.AnyTensor, randoms: Random[]): Promise<Defended>;
}

const NO_DEFENCE: AttackedDefence = {
  draws: 1,
  isRandom: false,
  draw: (points) => Promise.resolve(straightThrough(points)),
};

/** The rows of one run of an attack. */
export interface AttackRun {
  images: ops.AnyTensor;
  labels: ops.AnyTensor;
  /** The classes that a targeted loss aims at. */
  targets: ops.AnyTensor;
  randoms: Random[];
}

/** For each row, at some point. */
export interface LossAndGradient {
  loss: Value;
  gradient: Value;
  /** 1 where the prediction is wrong, and 0 elsewhere. */
  fooled: Value;
}

/** A model's compiled passes, which its bare and its defended forms share. */
class Passes {
  readonly forward;
  readonly total;
  private readonly byLoss = new Map<AttackLoss, ReturnType<Passes['compileBackward']>>();

  constructor(
    readonly device: ops.Device,
    private readonly logitsOf: (images: Value) => Value,
  ) {
    this.forward = jit(device, (draws: Value[]) => this.meanLogits(draws));
    this.total = jit(device, (parts: Value[]) => parts.reduce(add));
  }

  backward(lossOf: AttackLoss) {
    const program = this.byLoss.get(lossOf) ?? this.compileBackward(lossOf);
    this.byLoss.set(lossOf, program);
    return program;
  }

  release(): void {
    [this.forward, this.total, ...this.byLoss.values()].forEach((program) => program.release());
  }

  private compileBackward(lossOf: AttackLoss) {
    return jit(this.device, (draws: Value[], labels: Value, targets: Value) => {
      const logits = this.meanLogits(draws);
      const loss = lossOf(logits, labels, targets);
      const gradients = ops.gradient(ops.sum(loss), draws).map(finiteOrZero);
      return { loss, fooled: sub(1, hits(logits, labels)), gradients };
    });
  }

  private meanLogits(draws: Value[]): Value {
    return div(draws.map(this.logitsOf).reduce(add), draws.length);
  }
}

/** What is attacked: a model, perhaps behind a defence. It gives tensors of the current scope. */
export class TargetModel {
  private constructor(
    readonly passes: Passes,
    private readonly defence: AttackedDefence,
  ) {}

  static of(device: ops.Device, logitsOf: (images: Value) => Value): TargetModel {
    return new TargetModel(new Passes(device, logitsOf), NO_DEFENCE);
  }

  get isDefended(): boolean {
    return this.defence !== NO_DEFENCE;
  }

  behind(defence: AttackedDefence): TargetModel {
    return new TargetModel(this.passes, defence);
  }

  /** With this many draws of its defence, if that is random. */
  averaging(draws: number): TargetModel {
    return this.defence.isRandom ? this.behind({ ...this.defence, draws }) : this;
  }

  /** The logits, on the host. */
  predict(points: ops.AnyTensor, randoms: Random[] = []): Promise<Tensor> {
    const { device } = this.passes;
    return device.scope(async () => device.read(await this.logits(points, randoms)));
  }

  async logits(points: ops.AnyTensor, randoms: Random[]): Promise<ops.AnyTensor> {
    const defended = await this.defend(points, randoms);
    return this.passes.forward(defended.map(({ images }) => images));
  }

  async differentiate(
    loss: AttackLoss,
    points: ops.AnyTensor,
    { labels, targets, randoms }: AttackRun,
  ): Promise<ops.Anywhere<LossAndGradient>> {
    const defended = await this.defend(points, randoms);
    const draws = defended.map(({ images }) => images);
    const { gradients, ...rest } = this.passes.backward(loss)(draws, labels, targets);
    const parts = await inTurn(defended, ({ backward }, index) => backward(at(gradients, index)));
    return { ...rest, gradient: parts.length === 1 ? at(parts, 0) : this.passes.total(parts) };
  }

  private defend(points: ops.AnyTensor, randoms: Random[]): Promise<Defended[]> {
    return inTurn(range(this.defence.draws), () => this.defence.draw(points, randoms));
  }
}
