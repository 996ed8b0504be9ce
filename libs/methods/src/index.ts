import type { Implementation } from '@shiftwork/kit';
import { evaluate } from './evaluate/run';
import { federatedAtp } from './federated/atp/run';
import { personalize } from './federated/personalize/run';
import { federatedTrain } from './federated/train/run';
import { train } from './train/run';

/** Every built-in compute kind. Importing this does not load ONNX Runtime. */
export const implementations: Implementation[] = [
  train,
  evaluate,
  federatedTrain,
  federatedAtp,
  personalize,
];
