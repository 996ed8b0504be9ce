import { type Dataset, labelsOf } from '@shiftwork/data';
import type { Device, Tensor } from '@shiftwork/engine';
import {
  brierScore,
  type Classifier,
  predictorOf,
  scoresOf,
  tally,
  toPredictions,
} from '@shiftwork/learning';
import { mapRows } from './rows';

/** What a model said of labelled rows. */
export interface Answers {
  logits: Tensor;
  labels: number[];
}

export async function answersOf(
  classifier: Classifier,
  device: Device,
  data: Dataset,
): Promise<Answers> {
  return { logits: await mapRows(data, predictorOf(classifier, device)), labels: labelsOf(data) };
}

export function scoreAnswers({ logits, labels }: Answers) {
  return { ...scoresOf(tally(toPredictions(logits, labels))), brier: brierScore(logits, labels) };
}
