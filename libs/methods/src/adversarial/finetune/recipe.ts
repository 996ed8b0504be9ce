import type { Value } from '@shiftwork/engine';
import type { TrainingPass } from '@shiftwork/learning';

/** One batch, as a method sees it. */
export interface Step {
  images: Value;
  labels: Value;
  pass: TrainingPass;
  /** The images within eps that raise a loss most, as constants. */
  attack(lossAt: (points: Value) => Value): Value;
}

/** What a method minimises, and any terms of it or other means to watch. */
export type Recipe = (step: Step) => { loss: Value } & Record<string, Value>;
