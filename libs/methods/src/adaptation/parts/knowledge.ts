import {
  blend,
  type Compiled,
  type Device,
  div,
  filled,
  scalar,
  square,
  type Tensor,
  type Traced,
  type Weights,
  type WeightValues,
} from '@shiftwork/engine';
import { entry, mapValues } from '@shiftwork/protocol';
import type { Tether } from '../adapter';
import { addWeights } from './student';

/** The weight of the latest period, beside all earlier ones. */
const LATEST_SHARE = 0.1;

/** Mean weights, and their mean squared gradients. */
export type Knowledge = Omit<Tether, 'strength'>;

/** Keeps what a learner knew, and how much each weight mattered, across its resets. */
export class KnowledgeKeeper {
  readonly nothing: Knowledge;
  private readonly add: Compiled<[Knowledge, Weights, Weights], Traced<Knowledge>>;
  private readonly average: Compiled<[Knowledge[], Knowledge, Tensor], Traced<Knowledge>>;

  constructor(device: Device, like: Weights) {
    const zeros = mapValues(like, ({ shape }) => filled(shape, 0));
    this.nothing = { anchor: zeros, importance: zeros };
    this.add = device.compile(([sums, weights, gradients]) => ({
      anchor: addWeights(sums.anchor, weights),
      importance: addWeights(sums.importance, mapValues(gradients, square)),
    }));
    this.average = device.compile(([[earlier], sums, batches]) => {
      const merged = (part: keyof Knowledge): WeightValues =>
        mapValues(sums[part], (total, name) => {
          const latest = div(total, batches);
          return earlier ? blend(entry(earlier[part], name), latest, LATEST_SHARE) : latest;
        });
      return { anchor: merged('anchor'), importance: merged('importance') };
    });
  }

  /** Adds one batch to a period's sums. A batch that was skipped has no gradients. */
  gather(sums: Knowledge, weights: Weights, gradients = this.nothing.importance) {
    return this.add([sums, weights, gradients]);
  }

  /** The first period is taken whole: starting from zero would pull the weights towards zero. */
  merge(earlier: Knowledge | undefined, sums: Knowledge, batches: number) {
    return this.average([earlier ? [earlier] : [], sums, scalar(batches)]);
  }
}
