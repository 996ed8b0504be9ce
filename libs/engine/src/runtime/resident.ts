import type * as Runtime from 'onnxruntime-node';
import type { DataType, Shape, Tensor } from '../tensor';

// The runtime never frees a GPU buffer by itself.
const abandoned = new FinalizationRegistry<() => void>((free) => free());

/** A tensor whose numbers are on a GPU. Only a program can read them. */
export class Resident {
  constructor(
    readonly buffer: Runtime.Tensor,
    readonly dtype: DataType,
    readonly shape: Shape,
    private readonly free: () => void,
  ) {
    abandoned.register(this, free, this);
  }

  release(): void {
    abandoned.unregister(this);
    this.free();
  }
}

export type Stored = Tensor | Resident;
