import {
  cast,
  constant,
  type Device,
  floatsOf,
  numbersOf,
  type Tensor,
  tensor,
  type Value,
} from '@shiftwork/engine';
import { mapValues } from '@shiftwork/protocol';
import { type Detector, detectorOf } from './detector';

type Fitting<Read extends string, Kept extends string> = Pick<
  Detector<Read, Record<Kept, Tensor>>,
  'reads' | 'needs' | 'fit'
>;

interface Formula<Read extends string, Kept extends string> extends Fitting<Read, Kept> {
  /** Throws for a batch that the formula makes no sense of. */
  check?: (seen: Record<Read, Tensor>) => Promise<void>;
  /** One number for each row. The readings and the state have one precision. */
  score: (seen: Record<Read, Value>, state: Record<Kept, Value>) => Value;
}

type Tensors = Record<string, Tensor>;

/** A detector that is one expression. It runs in float64, where float32 would make false ties. */
export function formulaDetector<Read extends string, Kept extends string = never>(
  device: Device,
  { check, score, ...fitting }: Formula<Read, Kept>,
): Detector {
  const exact = (values: Record<string, Value>) => mapValues(values, (one) => cast(one, 'float64'));
  const compiled = device.compile<Record<'seen' | 'state', Tensors>, Value>(({ seen, state }) =>
    score(exact(seen), exact(state)),
  );
  return detectorOf<Read, Record<Kept, Tensor>>({
    ...fitting,
    async judge(seen, state) {
      await check?.(seen);
      return numbersOf(await compiled({ seen, state })).map((value) => ({ score: value }));
    },
    express(seen, state) {
      const single = (kept: Tensor) => constant(tensor(floatsOf(kept), kept.shape));
      return score(seen, mapValues(state, single));
    },
  });
}
