import {
  abs,
  add,
  type Compiled,
  type Computed,
  type Device,
  mul,
  numberOf,
  numbersOf,
  type Parameter,
  scalar,
  stack,
  sub,
  sum,
  type Tensor,
  tensor,
  type Traced,
  type Value,
} from '@shiftwork/engine';
import { optimizers, Trainer, type TrainingState } from '@shiftwork/learning';
import { at, chunk, entry, mapValues, range } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import type { Evidence } from './evidence';
import { corruptionGap, mixedScore, type Mixing, softRejected } from './mixing';
import type { Patterns } from './monitor';

export interface Tuning extends Mixing {
  lr: number;
  epochs: number;
  batchSize: number;
  softness: number;
  corruptionWeight: number;
  driftWeight: number;
}

type Weighing = Patterns['mixing'];

/** A period's reference and its twins. */
export interface Views {
  clean: Computed<Evidence>;
  twins: Computed<Evidence>;
}

interface Step extends Views {
  threshold: Tensor;
  /** The last period's two rejected shares. */
  previous?: Tensor;
}

const RAW: Parameter = { name: 'raw', role: 'weight', layer: 'mixing', shape: [2], size: 2 };

function pairOf(values: Tensor): [number, number] {
  const numbers = numbersOf(values);
  return [at(numbers, 0), at(numbers, 1)];
}

function toState({ raw, step, first, second }: Weighing): TrainingState {
  const slots = { raw: { first: tensor(first), second: tensor(second) } };
  return { weights: { raw: tensor(raw) }, optimizer: { step: scalar(step), slots } };
}

function fromState({ weights, optimizer }: TrainingState): Weighing {
  const slots = entry(optimizer.slots, 'raw');
  return {
    raw: pairOf(entry(weights, 'raw')),
    step: numberOf(optimizer.step),
    first: pairOf(entry(slots, 'first')),
    second: pairOf(entry(slots, 'second')),
  };
}

function someRows(evidence: Computed<Evidence>, rows: number[]): Computed<Evidence> {
  const pick = ({ data }: Tensor) => {
    const values = rows.map((row) => Number(data[row]));
    return tensor(values, [rows.length], 'float64');
  };
  return mapValues({ ...evidence }, pick) as Computed<Evidence>;
}

function rejectedShares({ clean, twins, threshold }: Traced<Step>, raw: Value, tuning: Tuning) {
  const shareOf = (view: Evidence) =>
    softRejected(mixedScore(view, raw, tuning), threshold, tuning.softness);
  return stack([shareOf(clean), shareOf(twins)]);
}

/** The paper's third term, a cross-entropy, does not depend on the weights and is left out. */
export function steadinessLoss(step: Traced<Step>, raw: Value, tuning: Tuning): Value {
  const corruption = corruptionGap(step.clean, step.twins, raw);
  const loss = mul(tuning.corruptionWeight, corruption);
  if (!step.previous) {
    return loss;
  }
  const drift = sum(abs(sub(rejectedShares(step, raw, tuning), step.previous)));
  return add(loss, mul(tuning.driftWeight, drift));
}

/** Adam on the two weights, so that scores move little under corruption and between periods. */
export class Tuner {
  private readonly trainer: Trainer<Step>;
  private readonly measure: Compiled<{ step: Step; raw: Tensor }, Value>;

  constructor(
    private readonly device: Device,
    private readonly tuning: Tuning,
  ) {
    const adam = optimizers.schema.parse({ name: 'adam', lr: tuning.lr });
    const trainable = { parameters: [RAW], weights: () => ({}) };
    this.trainer = new Trainer(device, trainable, adam, (step, { weights }) => {
      const loss = steadinessLoss(step, entry(weights, 'raw'), tuning);
      return { loss, watched: { loss } };
    });
    this.measure = device.compile(({ step, raw }) => rejectedShares(step, raw, tuning));
  }

  async tune(views: Views, patterns: Patterns, cut: number, random: Random): Promise<Patterns> {
    const { epochs, batchSize } = this.tuning;
    const threshold = scalar(cut, 'float64');
    const past = patterns.rejected && { previous: tensor(patterns.rejected, [2], 'float64') };
    const state = this.device.hold(toState(patterns.mixing));
    const all = range(views.clean.imageFit.data.length);
    for (const epoch of range(epochs)) {
      for (const rows of chunk(random.fork(epoch).shuffle(all), batchSize)) {
        const [clean, twins] = [someRows(views.clean, rows), someRows(views.twins, rows)];
        await this.trainer.step(state, { clean, twins, threshold, ...past });
      }
    }
    const mixing = fromState(await state.read());
    const shares = await this.measure({ step: { ...views, threshold }, raw: tensor(mixing.raw) });
    return { ...patterns, mixing, rejected: pairOf(shares) };
  }
}
