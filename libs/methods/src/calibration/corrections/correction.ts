import type { Tensor } from '@shiftwork/engine';
import type { Surroundings } from '@shiftwork/kit';
import { methodDefiner } from '@shiftwork/protocol';

/** A change to a classifier's logits, and what was learned on the way. */
export interface Correction {
  /** Divides all logits. */
  temperature?: number;
  /** Is subtracted from the second of two logits. */
  alpha?: number;
  /** Further numbers for the summary. */
  details?: Record<string, number>;
}

export interface CorrectionContext extends Pick<Surroundings, 'device' | 'warn'> {
  /** [rows, classes] */
  logits: Tensor;
  /** Refuses data that has none. */
  labels: () => number[];
}

export const defineCorrection = methodDefiner<CorrectionContext, Promise<Correction>>();
