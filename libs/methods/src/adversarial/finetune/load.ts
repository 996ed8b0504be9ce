import { isDeepStrictEqual } from 'node:util';
import { type Dataset, requireColumn } from '@shiftwork/datasets';
import * as ml from '@shiftwork/ml';
import {
  classesFor,
  loadImageEncoder,
  loadTexts,
  requireTexts,
  withTextHead,
} from '@shiftwork/ml/clip';
import { InputError, lookUp, mapInTurn, mapValues, prefixKeys } from '@shiftwork/util';
import type { Env } from './kind';
import type { Language } from './method';
import { isUnsupervised, tunesEncoder } from './methods';

type Sets = Record<string, Dataset>;

export interface Loaded {
  /** The classifier or the encoder whose weights change. */
  tuned: ml.Classifier;
  /** What to write once they have, by output. */
  models: { model?: ml.Classifier; encoder?: ml.Classifier };
  language?: Language;
  data: Dataset;
  /** Each with the untuned classifier of its own classes. */
  validation: Record<string, { dataset: Dataset; classifier: ml.Classifier }>;
}

export async function load(job: Env): Promise<Loaded> {
  const { inputs, params } = job;
  const { data } = await ml.loadDatasets(job, { data: inputs.data });
  const validation = await ml.loadNamedDatasets(job, inputs.validation, 'validation');
  return tunesEncoder(params.method) && inputs.model
    ? withEncoder(job, inputs.model, data, validation)
    : withClassifier(job, data, validation);
}

async function withClassifier(job: Env, data: Dataset, validation: Sets): Promise<Loaded> {
  const source = { model: job.inputs.model, architecture: job.params.architecture };
  const all = { data, ...prefixKeys('validation', validation) };
  const classifier = await ml.withRestoredNorms(
    job,
    await ml.loadClassifier(job, source, all),
    data,
  );
  const fit = (dataset: Dataset) => ml.imagesToAttack(dataset, classifier, job.params, job.warn);
  return {
    tuned: classifier,
    models: { model: classifier },
    data: fit(data),
    validation: mapValues(validation, (dataset) => ({ dataset: fit(dataset), classifier })),
  };
}

async function withEncoder(job: Env, input: ml.ModelInput, data: Dataset, sets: Sets) {
  const { params, warn } = job;
  const needsLabels = !isUnsupervised(params.method);
  if (needsLabels) {
    requireColumn(data, 'class');
  }
  const encoder = await loadImageEncoder(job, input, params.imageSize);
  const language = await loadLanguage(job, [data, ...Object.values(sets)]);
  const model = language && withTextHead(encoder, language.head);
  return {
    tuned: encoder,
    models: { model, encoder },
    language,
    data:
      model && needsLabels
        ? ml.atBudgetSize(data, model, params, warn)
        : ml.atBudgetSize({ ...data, columns: {} }, encoder, params, warn),
    validation: language ? await withOwnHeads(job, sets, encoder, language) : {},
  };
}

/** Images without labels leave the choice of classes to the first validation set. */
async function loadLanguage(job: Env, sets: [Dataset, ...Dataset[]]) {
  const { method, template, validationTemplates } = job.params;
  const allTemplates = [template, ...Object.values(validationTemplates)].flat();
  const { validation, text, textEncoder } = job.inputs;
  const wantsTexts = !isUnsupervised(method) || (validation ?? text ?? textEncoder);
  if (!wantsTexts || !('logitScale' in method)) {
    return undefined;
  }
  const texts = requireTexts(await loadTexts(job, job.inputs, allTemplates));
  const classes = classesFor([sets.find(({ columns }) => columns.class) ?? sets[0]], texts.listed);
  const vectors = await texts.prompts(classes, template);
  return { texts, head: { classes, vectors, logitScale: method.logitScale } };
}

function withOwnHeads(job: Env, sets: Sets, encoder: ml.Classifier, { texts, head }: Language) {
  const { params } = job;
  return mapInTurn(sets, async (given, name) => {
    const classes = classesFor([given], head.classes);
    const isOwn = head.classes.named && !isDeepStrictEqual(classes.names, head.classes.names);
    if (isOwn && texts.listed?.named === false) {
      const fault = `${given.name} has classes of its own, and inputs.text names none of its rows`;
      throw new InputError(`${fault}. Add the array "classes" to it.`);
    }
    const templates = lookUp(params.validationTemplates, name) ?? params.template;
    const vectors = await texts.prompts(classes, templates);
    const classifier = withTextHead(encoder, { ...head, classes, vectors });
    return { classifier, dataset: ml.imagesToAttack(given, classifier, params, job.warn) };
  });
}
