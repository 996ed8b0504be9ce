import type { Anywhere, Device, OnDevice, ProgramOptions } from '@shiftwork/engine';

/** For a short function with a large argument, which a GPU's replay would copy. */
export const NO_REPLAY = { replay: false };

/** `device.program` as a plain function, whose types follow from those of `define`. */
export function jit<Values extends unknown[], Results>(
  device: Device,
  define: (...values: Values) => Results,
  options?: ProgramOptions,
) {
  const program = device.program<unknown, Results>((all) => define(...(all as Values)), options);
  const run = (...tensors: Anywhere<Values> & unknown[]): OnDevice<Results> => program.run(tensors);
  return Object.assign(run, { release: () => program.release() });
}

/** Takes steps, counted from 0. Each runs in a scope, and only the latest state stays on the device. */
export async function iterate<State>(
  device: Device,
  steps: number,
  start: Anywhere<State>,
  advance: (state: Anywhere<State>, step: number) => Anywhere<State> | Promise<Anywhere<State>>,
): Promise<Anywhere<State>> {
  const state = device.hold<State>(start);
  for (let step = 0; step < steps; step++) {
    await device.scope(async () => state.replace(await advance(state.current, step)));
  }
  return state.current;
}
