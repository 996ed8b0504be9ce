import type { Dataset } from '@shiftwork/data';
import type { Environment, Row } from '@shiftwork/kit';
import type { Classifier } from '@shiftwork/learning';
import { mapValues, prefixKeys } from '@shiftwork/protocol';
import { loadClassifier, loadDatasets, loadNamedDatasets } from '../../common/load';
import { imagesToAttack, takingShape } from '../threat/resolution';
import type { AdversarialFinetuneKind } from './kind';
import { classifierMethods } from './methods';
import type { Recipe } from './recipe';

export type Job = Environment<AdversarialFinetuneKind>;

/** A validation set, with the untuned classifier of its own classes. */
export interface Exam {
  dataset: Dataset;
  classifier: Classifier;
}

export type ShowTable = (rows: Row[]) => Promise<void>;

/** What is trained, on what, and how. */
export interface Learner {
  /** The classifier or the encoder whose weights change. */
  tuned: Classifier;
  /** What to write once they have, by output. */
  models: { model?: Classifier; encoder?: Classifier };
  data: Dataset;
  exams: Record<string, Exam>;
  defaults: { attackSteps: number; lr: number };
  /** Only the job's own runner trains, so only it pays for embedding descriptions. */
  prepare(showDescriptions: ShowTable): Promise<Recipe>;
}

export interface Sets {
  data: Dataset;
  validation: Record<string, Dataset>;
}

export async function loadSets(job: Job): Promise<Sets> {
  const { data } = await loadDatasets(job, { data: job.inputs.data });
  const validation = await loadNamedDatasets(job, job.inputs.validation ?? {}, 'validation');
  return { data, validation };
}

export async function loadClassifierLearner(job: Job): Promise<Learner> {
  const { inputs, params } = job;
  const sets = await loadSets(job);
  const source = { model: inputs.model, architecture: params.architecture };
  const all = { data: sets.data, ...prefixKeys('validation', sets.validation) };
  const classifier = await loadClassifier(job, source, all);
  const fit = (dataset: Dataset) => imagesToAttack(dataset, classifier, params, job.warn);
  const data = fit(sets.data);
  const recipe = classifierMethods.create(params.method, takingShape(classifier, data.shape));
  return {
    tuned: classifier,
    models: { model: classifier },
    data,
    exams: mapValues(sets.validation, (dataset) => ({ dataset: fit(dataset), classifier })),
    defaults: { attackSteps: 10, lr: 0.01 },
    prepare: () => Promise.resolve(recipe),
  };
}
