import { type Dataset, requireColumn } from '@shiftwork/data';
import type { Weights } from '@shiftwork/engine';
import type { Environment } from '@shiftwork/kit';
import { type Classifier, fitData } from '@shiftwork/learning';
import { mapValues, prefixKeys } from '@shiftwork/protocol';
import { loadClassifier, loadDatasets, loadNamedDatasets } from '../../common/load';
import { type Clip, loadClip, tuneClip } from './clip';
import type { Tuned } from './form';
import type { CarotKind } from './kind';

export const VALIDATION = 'validation';
export const TEST = 'test';

/** What is tuned, and on what. */
export interface Subject {
  /** As it is before tuning. For CLIP, that is the zero-shot classifier. */
  classifier: Classifier;
  clip?: Clip;
  data: Dataset;
  /** By `validation`, `test` or `test/NAME`. */
  exams: Record<string, Dataset>;
}

async function loadExams(job: Environment<CarotKind>): Promise<Record<string, Dataset>> {
  const { validation } = await loadDatasets(job, { validation: job.inputs.validation });
  const tests = await loadNamedDatasets(job, job.inputs.test ?? {}, TEST);
  const lone = tests[''];
  return {
    ...(validation && { [VALIDATION]: validation }),
    ...(lone ? { [TEST]: lone } : prefixKeys(TEST, tests)),
  };
}

export async function load(job: Environment<CarotKind>): Promise<Subject> {
  const { data } = await loadDatasets(job, { data: job.inputs.data });
  const exams = await loadExams(job);
  const sets = [data, ...Object.values(exams)];
  sets.forEach((set) => requireColumn(set, 'class'));
  const clip = await loadClip(job, sets);
  const classifier = clip
    ? (await tuneClip(clip, {})).classifier
    : await loadClassifier(job, job.inputs, { data, ...exams });
  const fit = (set: Dataset) => fitData(set, classifier, job.warn);
  return { classifier, clip, data: fit(data), exams: mapValues(exams, fit) };
}

export async function tune({ classifier, clip }: Subject, weights: Weights): Promise<Tuned> {
  return clip ? tuneClip(clip, weights) : { classifier: classifier.withWeights(weights) };
}

/** The most rows that pass through the model at once. */
export function passSize({ batchSize, chunkSize }: Environment<CarotKind>['params']): number {
  return Math.min(batchSize, chunkSize ?? batchSize);
}
