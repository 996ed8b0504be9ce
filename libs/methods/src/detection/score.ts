import { isDeepStrictEqual } from 'node:util';
import { dataInput, loadDataset, withColumns, withFeatures } from '@shiftwork/datasets';
import { type Environment, implement, tableOutput } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { defineKind, fileInput, namedInputs, oneOrNamed } from '@shiftwork/spec';
import { at, entry, flattenKeys, InputError, joinPath, mapValues } from '@shiftwork/util';
import { z } from 'zod';
import { decisionRows, decisionSummary } from './decisions';
import { type DetectorFile, readDetectorFile } from './detector-file';
import { DetectorSet, joinScored } from './detector-set';

const kind = defineKind({
  name: 'ood.score',
  description:
    'Flag the out-of-distribution rows of new data, with detectors that ood.detect has fitted.',
  execution: 'compute',
  inputs: z.strictObject({
    model: ml.modelInput.describe('The file that they were fitted on. They know its mean and std.'),
    detector: oneOrNamed(fileInput).describe(
      'An output METHOD/detector, or a map of names to several.',
    ),
    data: dataInput.describe('The rows to score. Labels are ignored.'),
  }),
  params: z.strictObject({ batchSize: ml.batchSize(100) }),
  outputs: {
    scores: { type: 'table', description: "Each row's class, scores, and whether it passed." },
  },
});

type Env = Environment<typeof kind>;

async function load(job: Env) {
  const files = await loadDetectors(job);
  const { model: fittedOn, shape, features, classes } = at(Object.values(files), 0);
  const { from, mean = fittedOn.mean, std = fittedOn.std } = job.inputs.model;
  const { sha256 } = await job.files.open(from);
  for (const [label, file] of Object.entries(files)) {
    await ml.explainingMethod(label, () => requireSameModel(file, { sha256, mean, std }));
  }

  const { model } = await ml.loadModel(
    job.files,
    { ...job.inputs.model, mean, std },
    'inputs.model',
  );
  const classifier = new ml.Classifier(ml.toClassifier(model, shape).model, shape, classes);
  const methods = mapValues(files, ({ method }) => method);
  const detectors = await DetectorSet.of(job, classifier, methods);
  for (const [label, { reads }] of Object.entries(files)) {
    if (!isDeepStrictEqual(reads, entry(detectors.members, label).reads)) {
      const fault = `"${label}" was fitted on other activations than this version reads`;
      throw new InputError(`${fault}. Fit it again with ood.detect.`);
    }
  }
  const data = await loadDataset(job, job.inputs.data, 'inputs.data');
  // Its classes may be none of the model's.
  const ordered = withFeatures(withColumns(data, { class: undefined }), features);
  const states = mapValues(files, ({ state }) => state);
  return { files, detectors, states, data: ml.fitData(ordered, classifier, job.warn) };
}

/** By their names in the spec. A lone one keeps the label that it was fitted under. */
async function loadDetectors(job: Env): Promise<Record<string, DetectorFile>> {
  const files: [string, DetectorFile][] = [];
  for (const [name, { from }] of Object.entries(namedInputs(job.inputs.detector))) {
    const path = joinPath('inputs.detector', name);
    const file = await ml.readInput(job.files, from, path, readDetectorFile);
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

const scoreBatch = ml.defineBatchTask({
  name: 'score-chunk',
  setup: load,
  run: ({ detectors, states, data }, { rows }) => detectors.score(data, rows, states),
});

export const oodScore = implement(kind, {
  requires: ml.classifierThat(),
  tasks: [scoreBatch],
  async run(job) {
    const { files, detectors, data } = await job.once(load);
    const { batchSize } = job.params;
    const work = { task: scoreBatch, shared: null, batchSize };
    const batches = await ml.mapDatasets(job, { data }, work);
    const scored = await detectors.follow(joinScored(entry(batches, 'data')), batchSize);
    const thresholds = mapValues(files, ({ threshold }) => threshold);
    const rows = decisionRows(detectors.classifier, data, scored, thresholds);
    await job.output('scores', tableOutput(rows));
    return {
      ...decisionSummary(scored, thresholds),
      ...flattenKeys(mapValues(files, ({ threshold }) => ({ threshold }))),
    };
  },
});
