import { isDeepStrictEqual } from 'node:util';
import { loadDataset, withFeatures } from '@shiftwork/data';
import type { Environment } from '@shiftwork/kit';
import { Classifier, fitData, toClassifier } from '@shiftwork/learning';
import {
  at,
  entry,
  explaining,
  InputError,
  joinPath,
  mapValues,
  namedInputs,
} from '@shiftwork/protocol';
import { speakingFor } from '../../common/voice';
import { type DetectorFile, readDetectorFile } from '../detector-file';
import { loadDetectorsModel, withoutLabels } from '../load';
import { Panel } from '../panel';
import type { OodScoreKind } from './kind';

type Job = Environment<OodScoreKind>;

export async function loadScoring(job: Job) {
  const files = await loadDetectors(job);
  const { model: fittedOn, shape, features, classes } = at(Object.values(files), 0);
  const { from, mean = fittedOn.mean, std = fittedOn.std } = job.inputs.model;
  const { sha256 } = await job.files.open(from);
  for (const [label, file] of Object.entries(files)) {
    await speakingFor(label, () => requireSameModel(file, { sha256, mean, std }));
  }

  const { model } = await loadDetectorsModel(job, { from, mean, std });
  const classifier = new Classifier(toClassifier(model, shape).model, shape, classes);
  const methods = mapValues(files, ({ method }) => method);
  const panel = await Panel.of(job, classifier, methods);
  for (const [label, { reads }] of Object.entries(files)) {
    if (!isDeepStrictEqual(reads, entry(panel.members, label).reads)) {
      const fault = `"${label}" was fitted on other activations than this version reads`;
      throw new InputError(`${fault}. Fit it again with ood.detect.`);
    }
  }
  const data = await loadDataset(job, job.inputs.data, 'inputs.data');
  const ordered = withFeatures(withoutLabels(data), features);
  return { files, panel, data: fitData(ordered, classifier, job.warn) };
}

/** By their names in the spec. A lone one keeps the label that it was fitted under. */
async function loadDetectors(job: Job): Promise<Record<string, DetectorFile>> {
  const files: [string, DetectorFile][] = [];
  for (const [name, { from }] of Object.entries(namedInputs(job.inputs.detector))) {
    const content = await job.files.open(from);
    const subject = `${joinPath('inputs.detector', name)} (${content.filename})`;
    const file = await explaining(subject, () => readDetectorFile(content));
    files.push([name || file.label, file]);
  }
  return Object.fromEntries(files);
}

function requireSameModel({ model }: DetectorFile, given: DetectorFile['model']): void {
  if (model.sha256 !== given.sha256) {
    const fault = 'It was fitted on another model than inputs.model';
    throw new InputError(`${fault}. Give sha256:${model.sha256}, or fit it again.`);
  }
  for (const field of ['mean', 'std'] as const) {
    if (!isDeepStrictEqual(model[field], given[field])) {
      const own = model[field] ? `the ${field} ${model[field].join(', ')}` : `no ${field}`;
      throw new InputError(`It was fitted with ${own}. Leave "${field}" out of inputs.model.`);
    }
  }
}
