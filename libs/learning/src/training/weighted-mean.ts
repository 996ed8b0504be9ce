import {
  blend,
  type CompiledStep,
  type Device,
  type Held,
  scalar,
  type Tensor,
  type Weights,
} from '@shiftwork/engine';
import { entry, mapValues } from '@shiftwork/protocol';

/** Means of named numbers, as plain data that a checkpoint can hold. */
export interface Means {
  weight: number;
  values: Record<string, number>;
}

export const NO_MEANS: Means = { weight: 0, values: {} };

export function addToMeans(means: Means, values: Record<string, number>, weight: number): Means {
  const total = means.weight + weight;
  const fold = (value: number, key: string) =>
    ((means.values[key] ?? 0) * means.weight + value * weight) / total;
  return { weight: total, values: mapValues(values, fold) };
}

/** The weighted mean of sets of tensors. It holds one set, however many are added. */
export class WeightsMean {
  private readonly fold: CompiledStep<Weights, { added: Weights; share: Tensor }, []>;
  private current?: Held<Weights>;
  private total = 0;

  constructor(private readonly device: Device) {
    this.fold = device.compileStep((mean, { added, share }) => ({
      state: mapValues(mean, (value, name) => blend(value, entry(added, name), share)),
      results: [],
    }));
  }

  async add(added: Weights, weight: number): Promise<void> {
    this.total += weight;
    if (this.current) {
      await this.fold(this.current, { added, share: scalar(weight / this.total) });
    } else {
      this.current = this.device.hold(added);
    }
  }

  get weight(): number {
    return this.total;
  }

  read(): Promise<Weights> {
    if (!this.current) {
      throw new RangeError('Nothing has been added to the mean');
    }
    return this.current.read();
  }

  reset(): void {
    this.current = undefined;
    this.total = 0;
  }
}
