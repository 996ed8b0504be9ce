import { rowAt } from '@shiftwork/data';
import { floatsOf, type Shape, type Tensor, tensor, type Weights } from '@shiftwork/engine';
import { at, count, groupBy, numeric, productOf, range } from '@shiftwork/protocol';
import { z } from 'zod';

/** A row that is kept for learning from later, under its predicted class. */
export interface Remembered {
  values: Float32Array;
  label: number;
}

export const memoryOptions = {
  memory: numeric(z.number().int().min(1).max(4096))
    .default(64)
    .describe('How many rows it keeps to learn from.'),
  stepEvery: count.default(64).describe('Rows between two steps.'),
};

interface Habits<State> {
  /** Rows between two steps. */
  stepEvery: number;
  remember(state: State, values: Float32Array, row: number): Partial<State>;
  learn(state: State): Promise<{ state: State; gradients: Weights }>;
}

/** Offers a batch to a memory row by row, and learns from the memory whenever that is due. */
export async function rehearse<State extends { seen: number }>(
  start: State,
  batch: Tensor,
  habits: Habits<State>,
) {
  let state = start;
  let gradients: Weights | undefined;
  for (const [row, values] of splitRows(batch).entries()) {
    state = { ...state, ...habits.remember(state, values, row), seen: state.seen + 1 };
    if (state.seen % habits.stepEvery === 0) {
      ({ state, gradients } = await habits.learn(state));
    }
  }
  return { state, gradients };
}

/** Copies, so that one kept row does not keep its whole batch alive. */
export function splitRows(batch: Tensor): Float32Array[] {
  const values = floatsOf(batch);
  return range(at(batch.shape, 0)).map((row) => rowAt(values, row, batch.shape.slice(1)).slice());
}

/** A batch of `length` rows. Those that are missing are zeros. */
export function joinRows(rows: Float32Array[], shape: Shape, length = rows.length): Tensor {
  const values = new Float32Array(length * productOf(shape));
  rows.forEach((row, index) => rowAt(values, index, shape).set(row));
  return tensor(values, [length, ...shape]);
}

/** The members of the classes that have the most. */
export function ofLargestClasses<Item extends Remembered>(memory: readonly Item[]): Item[] {
  const classes = [...groupBy(memory, ({ label }) => label).values()];
  const most = Math.max(...classes.map(({ length }) => length));
  return classes.filter(({ length }) => length === most).flat();
}
