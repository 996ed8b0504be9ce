import type { Computed, Traced } from '../trees';
import { Program } from './program';
import type { SessionOptions } from './session';

export type Compiled<Arguments, Results> = (inputs: Arguments) => Promise<Computed<Results>>;

export type CompiledStep<State, Arguments, Results> = (
  state: Held<State>,
  inputs: Arguments,
) => Promise<Computed<Results>>;

/** State that steps update in place. Going through a handle lets it stay on the device. */
export class Held<State> {
  constructor(private current: State) {}

  read(): Promise<State> {
    return Promise.resolve(this.current);
  }

  /** For the engine's own use. */
  async advance(step: (state: State) => Promise<State>): Promise<void> {
    this.current = await step(this.current);
  }
}

/** Where expressions run. */
export class Device {
  constructor(private readonly options: SessionOptions = { threads: 1 }) {}

  /** Turns a function on values into one on tensors. Arguments and results may be nested. */
  compile<Arguments, Results>(
    define: (inputs: Traced<Arguments>) => Results,
  ): Compiled<Arguments, Results> {
    const program = new Program<Arguments, Results>(define, this.options);
    return (inputs) => program.run(inputs);
  }

  hold<State>(state: State): Held<State> {
    return new Held(state);
  }

  /** As `compile`, for a function that also gives the next value of some held state. */
  compileStep<State, Arguments, Results>(
    define: (
      state: Traced<State>,
      inputs: Traced<Arguments>,
    ) => { state: Traced<State>; results: Results },
  ): CompiledStep<State, Arguments, Results> {
    const program = new Program<{ state: State; inputs: Arguments }, unknown>((traced) => {
      const { state, inputs } = traced;
      return define(state, inputs);
    }, this.options);
    return async (held, inputs) => {
      let results: unknown;
      await held.advance(async (state) => {
        const next = (await program.run({ state, inputs })) as { state: State; results: unknown };
        results = next.results;
        return next.state;
      });
      return results as Computed<Results>;
    };
  }
}
