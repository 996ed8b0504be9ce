import type { Compiled, Device, Tensor, Value, Weights, WeightValues } from '@shiftwork/engine';
import type { Predictor, WeightsMean } from '@shiftwork/learning';
import { adapt, type Adaptable, direction } from './expressions';

interface Adaptation {
  rates: Tensor;
  directions: Weights;
}

/** Applies learned rates to batches that have no labels. */
export class Personalizer {
  readonly adaptedWeights: Compiled<Adaptation, WeightValues>;
  private readonly adaptedLogits: Compiled<Adaptation & { inputs: Tensor }, Value>;
  private readonly findDirection: Compiled<Tensor, WeightValues>;
  private last?: { inputs: Tensor; directions: Promise<Weights> };

  constructor(adaptable: Adaptable, device: Device) {
    this.findDirection = device.compile((inputs) => direction(adaptable, inputs));
    this.adaptedWeights = device.compile(
      ({ rates, directions }) => adapt(adaptable, rates, directions).weights,
    );
    this.adaptedLogits = device.compile(({ rates, directions, inputs }) => {
      const { weights } = adapt(adaptable, rates, directions);
      return adaptable.classifier.logits(inputs, { weights });
    });
  }

  /** Asking again for the same batch costs nothing. */
  directionOf(inputs: Tensor): Promise<Weights> {
    if (this.last?.inputs !== inputs) {
      this.last = { inputs, directions: this.findDirection(inputs) };
    }
    return this.last.directions;
  }

  /** ATP-batch: each batch is predicted along its own direction. `history` only keeps the record. */
  batchwise(rates: Tensor, history?: WeightsMean): Predictor {
    return async (inputs) => {
      const directions = await this.directionOf(inputs);
      await history?.add(directions, 1);
      return this.adaptedLogits({ rates, directions, inputs });
    };
  }

  /** ATP-online: each batch is predicted along the mean direction of all batches so far. */
  online(rates: Tensor, history: WeightsMean): Predictor {
    return async (inputs) => {
      await history.add(await this.directionOf(inputs), 1);
      return this.adaptedLogits({ rates, directions: await history.read(), inputs });
    };
  }
}
