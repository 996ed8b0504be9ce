import type { Implementation } from '@shiftwork/kit';
import { calibrate } from '../calibration/run';
import { oodDetect } from '../detection/detect/run';
import { oodScore } from '../detection/score/run';

export const detectionKinds: Implementation[] = [oodDetect, oodScore, calibrate];
