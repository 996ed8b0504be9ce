import * as ops from '@shiftwork/engine';
import type { Value } from '@shiftwork/engine';
import { countRows, jit } from '@shiftwork/ml';
import { count, integerBetween } from '@shiftwork/spec';
import { groupBy, range } from '@shiftwork/util';
import type { AdapterContext, AnyWeights } from './adapter';

export const memoryOptions = {
  memory: integerBetween(1, 4096).default(64).describe('How many rows it keeps to learn from.'),
  stepEvery: count.default(64).describe('Rows between two steps.'),
};

/** The host knows each row's class and decides which stay. The rows themselves are on the device. */
export interface MemoryState<Item> {
  memory: Item[];
  /** One for each item, filled up to the capacity so that one graph serves however many there are. */
  rows: ops.AnyTensor;
  seen: number;
}

interface Callbacks<Item, Networks> {
  /** The memory's items, once a row's has been offered. */
  offer(memory: Item[], item: Item): Item[];
  learn(
    networks: Networks,
    memory: MemoryState<Item> & { rows: ops.DeviceTensor },
  ): { next: Networks; gradients: AnyWeights };
}

/** Rows of the stream that are kept for learning from later. */
export class MemoryBank {
  private readonly gather;

  constructor(
    private readonly context: AdapterContext,
    private readonly options: { memory: number; stepEvery: number },
  ) {
    this.gather = jit(context.device, (old: Value, added: Value, places: Value) =>
      ops.take(ops.concat([old, added]), 0, places),
    );
  }

  start(): MemoryState<never> {
    const rows = ops.filled([this.options.memory, ...this.context.classifier.shape], 0);
    return { memory: [], rows, seen: 0 };
  }

  /**
   * Offers a batch row by row, and learns from the memory whenever that is due. The rest of the
   * state, the networks, must be tensors only.
   */
  async step<Item, Networks>(
    { memory, rows: oldRows, seen, ...networks }: MemoryState<Item> & Networks,
    batch: { inputs: ops.AnyTensor; items: Item[] },
    callbacks: Callbacks<Item, Networks>,
  ) {
    const { device } = this.context;
    const places = new Map([
      ...memory.map((item, place) => [item, place] as const),
      ...batch.items.map((item, row) => [item, countRows(oldRows) + row] as const),
    ]);
    const current = () => {
      const own = range(this.options.memory).map((slot) => places.get(memory[slot] as Item) ?? 0);
      const rows = this.gather(oldRows, batch.inputs, ops.tensor(own, [own.length], 'int32'));
      return { memory, rows, seen };
    };

    type Learned = { next: Networks; gradients?: AnyWeights };
    const learned = device.hold<unknown>({ next: device.upload(networks) });
    const latest = () => learned.current as Learned;
    for (const item of batch.items) {
      memory = callbacks.offer(memory, item);
      seen += 1;
      if (seen % this.options.stepEvery === 0) {
        await device.scope(() => learned.replace(callbacks.learn(latest().next, current())));
      }
    }
    return { state: { ...latest().next, ...current() }, gradients: latest().gradients };
  }
}

/** The members of the classes that have the most. */
export function ofLargestClasses<Item extends { label: number }>(memory: readonly Item[]): Item[] {
  const classes = [...groupBy(memory, ({ label }) => label).values()];
  const most = Math.max(...classes.map(({ length }) => length));
  return classes.filter(({ length }) => length === most).flat();
}
