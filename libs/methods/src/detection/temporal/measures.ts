import { type Dataset, labelsOf } from '@shiftwork/data';
import type { Row } from '@shiftwork/kit';
import { detectionMetrics } from '@shiftwork/learning';
import { flattenKeys, mapValues, meanOf, type Summary } from '@shiftwork/protocol';
import type { Period } from './load';
import type { Memory, Scored } from './monitor';
import type { Findings, PeriodFindings } from './period';

function passRateOf({ score }: Scored, { threshold }: Memory): number {
  return meanOf(score.map((one) => Number(one >= threshold)));
}

function headlines({ memory, weights, data, twins, ood }: Findings, images: Dataset): Summary {
  const accuracy = ({ predicted }: Scored) =>
    meanOf(labelsOf(images).map((label, row) => Number(label === predicted[row])));
  const detection = ood && detectionMetrics(data.score, ood.score);
  return {
    ...(detection && { auroc: detection.auroc, fpr95: detection.fpr95IdPositive }),
    passRate: passRateOf(data, memory),
    ...(ood && { oodPassRate: passRateOf(ood, memory) }),
    ...(twins && { accuracy: accuracy(data), corruptedAccuracy: accuracy(twins) }),
    ...weights,
  };
}

/** As `METHOD/METRIC`. */
export function summarizePeriod({ methods }: PeriodFindings, { data }: Period): Summary {
  return flattenKeys(mapValues(methods, (findings) => headlines(findings, data.images)));
}

/** For each method, its summary with the details that would crowd one. */
export function periodRows({ number, methods }: PeriodFindings, period: Period): Row[] {
  return Object.entries(methods).map(([method, findings]) => {
    const { memory, reference, data, ood } = findings;
    return {
      period: number,
      method,
      ...headlines(findings, period.data.images),
      threshold: memory.threshold,
      referencePassRate: passRateOf(reference, memory),
      ...mapValues(data.parts, meanOf),
      ...(ood && detectionMetrics(data.score, ood.score)),
    };
  });
}
