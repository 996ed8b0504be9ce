import type { Computed, Traced } from '../trees';
import { Held } from './held';
import { Program } from './program';
import type { DeviceOptions } from './providers';

export type Compiled<Arguments, Results> = (inputs: Arguments) => Promise<Computed<Results>>;

export type CompiledStep<State, Arguments, Results> = (
  state: Held<State>,
  inputs: Arguments,
) => Promise<Computed<Results>>;

/** Where expressions run. */
export class Device {
  /** Asking the binding for a GPU tensor's numbers aborts the process, so a graph copies them. */
  private readonly copyToHost: Compiled<unknown, unknown>;

  constructor(private readonly options: DeviceOptions = { threads: 1 }) {
    this.copyToHost = this.compile((state) => state);
  }

  /** Turns a function on values into one on tensors. Arguments and results may be nested. */
  compile<Arguments, Results>(
    define: (inputs: Traced<Arguments>) => Results,
  ): Compiled<Arguments, Results> {
    const program = new Program<Arguments, Results>(define, this.options);
    return (inputs) => program.run(inputs);
  }

  hold<State>(state: State): Held<State> {
    return new Held(state, (current) => this.copyToHost(current) as Promise<State>);
  }

  /** As `compile`, for a function that also gives the next value of some held state. */
  compileStep<State, Arguments, Results>(
    define: (
      state: Traced<State>,
      inputs: Traced<Arguments>,
    ) => { state: Traced<State>; results: Results },
  ): CompiledStep<State, Arguments, Results> {
    const program = new Program<{ state: State; inputs: Arguments }, unknown>(
      ({ state, inputs }) => define(state, inputs),
      this.options,
      (path) => path.startsWith('/state'),
    );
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
