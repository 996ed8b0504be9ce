import type { Implementation } from '@shiftwork/job-runtime';
import { adapt } from './adaptation/adapt/run';
import { adversarialEvaluate } from './adversarial/evaluate/run';
import { adversarialFinetune } from './adversarial/finetune/run';
import { calibrate } from './calibration/run';
import { badOod } from './detection/bad-ood/run';
import { oodDetect } from './detection/detect/run';
import { geometricOdin } from './detection/geometric-odin/run';
import { oodScore } from './detection/score';
import { sdde } from './detection/sdde/run';
import { temporal } from './detection/temporal/run';
import { diffusionCodebook } from './diffusion/codebook/run';
import { diffusionOap } from './diffusion/oap/run';
import { diffusionTrain } from './diffusion/train/run';
import { federatedAtp } from './federated/atp/run';
import { personalize } from './federated/personalize';
import { federatedTrain } from './federated/train/run';
import { carot } from './generalization/carot/run';
import { explor } from './generalization/explor/run';
import { graphDetect } from './graph/run';
import { pretrained } from './pretrained/run';
import { evaluate } from './supervised/evaluate';
import { restoreBatchNorm } from './supervised/restore-batch-norm';
import { train } from './supervised/train';
import { zeroShot } from './supervised/zero-shot';

/** Every built-in compute kind. Importing this does not load ONNX Runtime. */
export const implementations: Implementation[] = [
  train,
  evaluate,
  restoreBatchNorm,
  pretrained,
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
