import * as ops from '@shiftwork/engine';
import type { Tensor, Value } from '@shiftwork/engine';
import { jit, NO_REPLAY } from '@shiftwork/ml';
import { InputError, mapValues } from '@shiftwork/util';
import { type Detector, detectorOf } from './detector';

export interface Formula<Read extends string, Kept extends string> extends Pick<
  Detector<Read, Record<Kept, Tensor>>,
  'reads' | 'needs' | 'fit'
> {
  /** One number for each row. The readings and the state have one precision. */
  score: (seen: Record<Read, Value>, state: Record<Kept, Value>) => Value;
  /** A batch that the formula makes no sense of: one for which `where` gives true. */
  refuses?: { where: (seen: Record<Read, Value>) => Value; message: string };
}

type Values = Record<string, Value>;

/** A detector that is one expression. It runs in float64, where float32 would make false ties. */
export function formulaDetector<Read extends string, Kept extends string = never>(
  device: ops.Device,
  { score, refuses, ...fitting }: Formula<Read, Kept>,
): Detector {
  const exact = (values: Values) => mapValues(values, (one) => ops.cast(one, 'float64'));
  const evaluate = (seen: Values, state: Values) => ({
    scores: score(exact(seen), exact(state)),
    ...(refuses && { isRefused: ops.cast(refuses.where(exact(seen)), 'float32') }),
  });
  const run = jit(device, evaluate, NO_REPLAY);
  return detectorOf<Read, Record<Kept, Tensor>>({
    ...fitting,
    scorer(fitted) {
      const state = device.upload<Record<string, Tensor>>(fitted);
      return async (seen) => {
        const { scores, isRefused } = await device.read(run(seen, state));
        if (refuses && isRefused && ops.numberOf(isRefused)) {
          throw new InputError(refuses.message);
        }
        return ops.numbersOf(scores).map((value) => ({ score: value }));
      };
    },
    express(seen, state) {
      const single = (kept: Tensor) => ops.constant(ops.tensor(ops.floatsOf(kept), kept.shape));
      return score(seen, mapValues(state, single));
    },
  });
}
