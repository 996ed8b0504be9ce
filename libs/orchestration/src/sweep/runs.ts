import { createHash } from 'node:crypto';
import {
  type Capacity,
  type Catalog,
  type ControllerAction,
  type Spec,
  specSchema,
  toJobError,
  ValidationError,
} from '@shiftwork/protocol';
import type { Steps } from '../pipeline/steps';
import type { Study } from './study';
import { fillTemplate } from './template';
import type { RunNote, Trial } from './trial';

/** Makes the child jobs of a sweep's trials. */
export class Runs {
  /** The latest spec that resolved, which stands for the next. The check at submit gives a first. */
  private example: Spec;

  constructor(
    private readonly study: Study,
    private readonly catalog: Catalog,
  ) {
    const { spec, space, seeds } = study;
    const first = space.pointAt(space.dimensions.map(() => 0));
    this.example = fillTemplate(spec, catalog, first, seeds[0]);
  }

  start({ number, position }: Trial, run: number): ControllerAction {
    const { spec: sweep, space, seeds } = this.study;
    const seed = seeds[run];
    // The key comes from the point, so the database refuses a second run of any point and seed.
    const key = `${createHash('sha256').update(space.identify(position)).digest('hex')}/${run}`;
    const note: RunNote = { version: 1, trial: number, position, run };
    const name = seed === undefined ? `trial-${number}` : `trial-${number}-seed-${seed}`;
    try {
      this.example = fillTemplate(sweep, this.catalog, space.pointAt(position), seed);
    } catch (error) {
      if (!(error instanceof ValidationError)) {
        throw error;
      }
      // Values that were each fine at submit do not go together.
      const spec = specSchema.parse({
        kind: this.example.kind,
        name,
        seed,
        project: sweep.project,
      });
      return { type: 'skip', child: { key, note, spec }, error: toJobError(error) };
    }
    const watch = sweep.params.stopping && sweep.params.objective?.metric;
    const spec = { ...this.example, name: this.example.name ?? name };
    return { type: 'start', child: { key, note, spec, watch } };
  }

  /** How many runs fit the workers at once. */
  fitting(capacity: Capacity): number {
    return fitting(this.example, capacity);
  }
}

/** A pipeline's largest step decides for it, and a sweep fills the workers by itself. */
function fitting(spec: Spec, capacity: Capacity): number {
  if (spec.kind === 'pipeline') {
    const steps = Object.values(spec.params.steps as Steps);
    return Math.min(...steps.map((step) => fitting(step, capacity)));
  }
  return spec.kind === 'sweep' ? 1 : capacity(spec);
}
