import type { Implementation } from '@shiftwork/kit';
import { adapt } from './adaptation/adapt/run';
import { adversarialEvaluate } from './adversarial/evaluate/run';
import { adversarialFinetune } from './adversarial/finetune/run';
import { calibrate } from './calibration/run';
import { oodDetect } from './detection/detect/run';
import { oodScore } from './detection/score/run';
import { temporal } from './detection/temporal/run';
import { diffusionCodebook } from './diffusion/codebook/run';
import { diffusionOap } from './diffusion/oap/run';
import { diffusionTrain } from './diffusion/train/run';
import { evaluate } from './evaluate/run';
import { federatedAtp } from './federated/atp/run';
import { personalize } from './federated/personalize/run';
import { federatedTrain } from './federated/train/run';
import { graphDetect } from './graph/run';
import { badOod } from './reliability/bad-ood/run';
import { carot } from './reliability/carot/run';
import { explor } from './reliability/explor/run';
import { geometricOdin } from './reliability/geometric-odin/run';
import { sdde } from './reliability/sdde/run';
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
  adapt,
  oodDetect,
  oodScore,
  temporal,
  graphDetect,
  calibrate,
  sdde,
  geometricOdin,
  badOod,
  carot,
  explor,
];
