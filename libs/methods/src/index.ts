import type { Implementation } from '@shiftwork/kit';
import { adversarialEvaluate } from './adversarial/evaluate/run';
import { adversarialFinetune } from './adversarial/finetune/run';
import { diffusionCodebook } from './diffusion/codebook/run';
import { diffusionOap } from './diffusion/oap/run';
import { diffusionTrain } from './diffusion/train/run';
import { evaluate } from './evaluate/run';
import { federatedAtp } from './federated/atp/run';
import { personalize } from './federated/personalize/run';
import { federatedTrain } from './federated/train/run';
import { adaptationKinds } from './lists/adaptation';
import { detectionKinds } from './lists/detection';
import { trainingKinds } from './lists/training';
import { clipKinds } from './lists/clip';
import { graphsKinds } from './lists/graphs';
import { restoreBatchNorm } from './restore-batch-norm/run';
import { train } from './train/run';
import { zeroShot } from './zero-shot/run';

export { type Inspection, inspectModel } from './inspect/inspect';

/** Every built-in compute kind. Importing this does not load ONNX Runtime. */
export const implementations: Implementation[] = [
  train,
  evaluate,
  restoreBatchNorm,
  federatedTrain,
  federatedAtp,
  personalize,
  zeroShot,
  adversarialFinetune,
  adversarialEvaluate,
  diffusionTrain,
  diffusionCodebook,
  diffusionOap,
  ...adaptationKinds,
  ...detectionKinds,
  ...trainingKinds,
  ...clipKinds,
  ...graphsKinds,
];
