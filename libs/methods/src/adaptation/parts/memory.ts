import type { Tensor, Weights } from '@shiftwork/engine';
import { count, groupBy, numeric } from '@shiftwork/protocol';
import { z } from 'zod';
import { splitRows } from './stacking';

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

/** The members of the classes that have the most. */
export function ofLargestClasses<Item extends Remembered>(memory: readonly Item[]): Item[] {
  const classes = [...groupBy(memory, ({ label }) => label).values()];
  const most = Math.max(...classes.map(({ length }) => length));
  return classes.filter(({ length }) => length === most).flat();
}
