import type { Environment } from '@shiftwork/kit';
import { countRecordedRows, thresholdKeeping } from '@shiftwork/learning';
import { entry, mapValues } from '@shiftwork/protocol';
import { warningFor } from '../../common/voice';
import type { Findings } from '../panel';
import { decisiveOf, type Thresholds } from '../verdicts';
import type { OodDetectKind } from './kind';
import type { Bench } from './load';

type Job = Environment<OodDetectKind>;

/** Ties may raise a pass rate by this much without a warning. */
const TIED_SHARE = 0.01;

/** From the findings on the validation, or on the data where there is none. */
export function setThresholds(job: Job, bench: Bench, { judgements }: Findings): Thresholds {
  const { panel, validation, data } = bench;
  const dataset = validation ?? data;
  const learned = countRecordedRows(panel.classifier.trainedOn, dataset);
  if (learned > 0) {
    const fault = `The model was trained on ${learned} rows of ${dataset.name}`;
    job.warn(`${fault}, so their thresholds will reject too many new rows. Give unseen ones.`);
  }
  return mapValues(panel.members, ({ threshold }, label) => {
    const scores = entry(judgements, label).map(decisiveOf);
    return threshold ?? thresholdFor(scores, job.params.passRate, warningFor(label, job));
  });
}

function thresholdFor(scores: number[], passRate: number, warn: Job['warn']): number {
  const threshold = thresholdKeeping(scores, passRate);
  const passed = scores.filter((score) => score >= threshold).length;
  if (passed > Math.ceil((passRate + TIED_SHARE) * scores.length)) {
    const share = (passed / scores.length).toFixed(3);
    const fault = `Many scores are equal, so its threshold passes ${share} of the familiar rows`;
    warn(`${fault}, and not ${passRate}. To reject the tied ones too, lower params.passRate.`);
  }
  return threshold;
}
