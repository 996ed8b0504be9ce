import type { Tensor } from '@shiftwork/engine';
import { InputError, isRecord } from '@shiftwork/protocol';
import { z } from 'zod';
import type { Adapter, AdapterContext, Batch, Learner, Step } from '../adapter';

/** Any method, as a spec has chosen it. */
export interface ChosenAdapter {
  name: string;
  as?: string;
  host?: ChosenAdapter;
}

interface Offered {
  schema: z.ZodType<ChosenAdapter>;
  create(chosen: ChosenAdapter, context: AdapterContext): Adapter;
}

/** Lets wrappers take any method as their host, though they are among those methods themselves. */
export class Hosts {
  constructor(private readonly offered: () => Offered) {}

  /** Its JSON Schema says only "a name or a map", as the whole would be endless. */
  option(preset: string) {
    return z
      .union([z.string(), z.looseObject({})], 'needs the name of a method, or a map with "name"')
      .transform((written): unknown => (isRecord(written) ? { name: preset, ...written } : written))
      .pipe(z.lazy(() => this.offered().schema))
      .prefault(preset)
      .describe('The method that it wraps: any other, with its options.');
  }

  create(chosen: ChosenAdapter, context: AdapterContext): Adapter {
    return this.offered().create(chosen, context);
  }

  createLearner(chosen: ChosenAdapter, context: AdapterContext): Adapter & { learner: Learner } {
    const { learner, ...host } = this.create(chosen, context);
    if (!learner) {
      const fault = `Its host must learn from the stream, and "${chosen.name}" does not`;
      throw new InputError(`${fault}. Choose one such as tent, eta or roid.`);
    }
    return { ...host, learner };
  }
}

/** A method, its host, that one's host, and so on. */
export function chainOf(chosen: ChosenAdapter): ChosenAdapter[] {
  return chosen.host ? [chosen, ...chainOf(chosen.host)] : [chosen];
}

export type Hosting<Own> = Own & { host: unknown };

/** A wrapper with a state of its own. To a wrapper around it, it looks like its host. */
export function around<Own extends object>(
  host: Adapter,
  own: Own,
  step: (state: Hosting<Own>, batch: Batch) => Promise<Step<Hosting<Own>>>,
): Adapter<Hosting<Own>> {
  const { learner } = host;
  const adapted = host.adapted?.bind(host);
  return {
    step,
    start: (origin) => ({ ...own, host: host.start(origin) }),
    adapted: adapted && ((state, recent) => adapted(state.host, recent)),
    learner: learner && {
      ...learner,
      weightsOf: (state) => learner.weightsOf(state.host),
      featuresOf: (state, inputs) => learner.featuresOf(state.host, inputs),
    },
  };
}

/** A wrapper that only changes its host's prediction. */
export function corrected(host: Adapter, correct: (step: Step) => Promise<Tensor>): Adapter {
  return {
    ...host,
    async step(state, batch) {
      const step = await host.step(state, batch);
      return { ...step, logits: await correct(step) };
    },
  };
}
