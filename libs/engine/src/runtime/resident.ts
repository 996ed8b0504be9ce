import type * as Runtime from 'onnxruntime-node';
import type { DataType, Shape, Tensor } from '../tensor';

const LEAST_BYTES_FREED = 16 * 1024;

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

const nowhere = new MessageChannel().port1;
nowhere.close();

/**
 * Frees a tensor that a program made, which makes it unusable. Left to the garbage collector, a
 * large model's old weights pile up, and each step pays for fresh pages.
 */
export function discard(stored: Stored): void {
  if (stored instanceof Resident) {
    stored.release();
  } else if (stored.data.byteLength >= LEAST_BYTES_FREED) {
    // A buffer that is handed to a closed port is freed at once.
    nowhere.postMessage(null, [stored.data.buffer as ArrayBuffer]);
  }
}
