import { type Dataset, labelsOf } from '@shiftwork/datasets';
import { floatsOf, Model, nodeOf, scalar, type Tensor, tensor } from '@shiftwork/engine';
import { implement, jsonOutput } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { labelOf, namedInputs, type Summary } from '@shiftwork/spec';
import { entry, flattenKeys, InputError, mapInTurn, mapValues } from '@shiftwork/util';
import { type Correction, corrections } from './corrections';
import { calibrateKind, type Job } from './kind';
import { loadSource, type Source, testPath } from './load';
import { interpret } from './logits';
import { isBinary } from './margins';
import { densityChart, reportTest } from './report';

const FILE = { format: 'shiftwork-calibration', version: 1 };

const predictBatch = ml.defineBatchTask({
  name: 'predict-chunk',
  setup: loadSource,
  run: async ({ sets, predict }, { set, rows }, _: null, { device }) =>
    device.read(predict(await ml.Loader.streaming(device).inputs(entry(sets, set), rows))),
});

async function run(job: Job): Promise<Summary> {
  const loaded = await job.once(loadSource);
  warnOfSeenRows(job, loaded);
  const given = await predictSets(job, loaded);
  const { source, logits } = job.inputs.data.asIs
    ? { source: loaded, logits: given }
    : interpret(loaded, given);
  const [data, own] = [entry(source.sets, 'data'), entry(logits, 'data')];
  if (floatsOf(own).every((value) => value >= 0 && value <= 1)) {
    const fault = 'All logits of inputs.data lie between 0 and 1, as probabilities would';
    job.warn(`${fault}. Give the numbers from before the sigmoid or softmax.`);
  }
  const fitted = await fitAll(job, data, own);
  await writeCorrection(job, source, entry(fitted, 'after'));
  if (isBinary(own)) {
    const labels = data.columns.class ? labelsOf(data) : [];
    await job.output('density', densityChart(own, labels, source.classes));
  }

  const results = await mapInTurn(pathsToTest(job, data), (path, name) =>
    reportTest(
      job,
      { name, dataset: entry(source.sets, path), logits: entry(logits, path) },
      fitted,
    ),
  );
  const { after, ...baselines } = mapValues(fitted, ({ details, ...rest }) => ({
    ...rest,
    ...details,
  }));
  return { ...after, rows: data.length, ...flattenKeys(baselines), ...ml.withMeans(results) };
}

function warnOfSeenRows({ warn }: Job, { sets, model }: Source): void {
  const data = entry(sets, 'data');
  const learned = ml.countRecordedRows(model?.classifier.trainedOn ?? {}, data);
  if (learned > 0) {
    const fault = `The model was trained on ${learned} rows of inputs.data`;
    warn(`${fault}, and is too sure of those. Calibrate on rows that it has not seen.`);
  }
  const fittedOn = ml.recordRows({}, data);
  for (const test of Object.values(sets).filter((dataset) => dataset !== data)) {
    const shared = ml.countRecordedRows(fittedOn, test);
    if (shared > 0) {
      const cure = 'Keep the two apart with "range" or "split"';
      warn(`${shared} rows of ${test.name} were fitted on, which flatters them. ${cure}.`);
    }
  }
}

async function predictSets(job: Job, { sets }: Source): Promise<Record<string, Tensor>> {
  const work = { task: predictBatch, shared: null, batchSize: job.params.batchSize };
  const batches = await ml.mapDatasets(job, sets, work);
  return mapValues(batches, (parts, path) => {
    const logits = ml.joinRows(parts);
    if (!ml.areFinite(floatsOf(logits))) {
      const cure = 'Check that the data is scaled as the model expects';
      throw new InputError(`Some logits of inputs.${path} are NaN or infinite. ${cure}.`);
    }
    return logits;
  });
}

/** The method's correction as `after`, and each baseline's by its label. */
function fitAll(job: Job, data: Dataset, logits: Tensor): Promise<Record<string, Correction>> {
  const { method, baselines } = job.params;
  const others = Object.fromEntries(baselines.map((chosen) => [labelOf(chosen), chosen]));
  return mapInTurn({ after: method, ...others }, (chosen) => {
    const label = labelOf(chosen);
    const context = {
      ...job,
      warn: ml.warningFor(label, job),
      logits,
      labels: () => labelsOf(data),
    };
    return ml.explainingMethod(label, () => corrections.create(chosen, context));
  });
}

/** The paths of the sets to measure on, by the names of their results. */
function pathsToTest(job: Job, data: Dataset): Record<string, string> {
  if (job.inputs.test) {
    return mapValues(namedInputs(job.inputs.test), (_, name) => testPath(name));
  }
  if (!data.columns.class) {
    return {};
  }
  job.warn('The metrics are of the rows that were fitted on. For honest ones, give inputs.test.');
  return { '': 'data' };
}

async function writeCorrection(job: Job, { model }: Source, correction: Correction) {
  const { temperature, alpha } = correction;
  const file = { ...FILE, method: job.params.method.name, temperature, alpha };
  await job.output('correction', jsonOutput('correction.json', file));
  if (model) {
    const { metadata } = model.classifier.model.graph;
    const corrected = correctedModel(model.given, correction).withMetadata(metadata);
    await job.output('model', ml.modelOutput(model.classifier.withModel(corrected)));
  }
}

/** The model with one more node. Its output keeps its name, its shape and any final sigmoid. */
function correctedModel(model: Model, { temperature = 1, alpha }: Correction): Model {
  const { graph } = model;
  const logits = ml.logitsName(model);
  // A model that is calibrated twice has more nodes the second time.
  const stem = `shiftwork.calibration${graph.nodes.length}`;
  const [raw, operand] = [`${stem}.logits`, `${stem}.operand`];
  const offset = (value: number) => (ml.hasSingleLogit(model) ? scalar(value) : tensor([0, value]));
  const step = {
    ...nodeOf(alpha === undefined ? 'Div' : 'Sub', logits, [raw, operand]),
    name: stem,
  };
  const nodes = graph.nodes.flatMap((node) => {
    const place = node.outputs.indexOf(logits);
    return place < 0 ? [node] : [{ ...node, outputs: node.outputs.with(place, raw) }, step];
  });
  const stored = alpha === undefined ? scalar(temperature) : offset(alpha);
  return new Model({ ...graph, nodes, initializers: { ...graph.initializers, [operand]: stored } });
}

function hasTwoClasses({ classCount }: ml.Classifier): void {
  if (classCount !== 2) {
    throw new InputError(`It needs two classes, and the model has ${classCount}.`);
  }
}

export const calibrate = implement(calibrateKind, {
  requires: {
    'calibrate, temperature': ml.classifierThat(),
    'calibrate, thresholds': ml.classifierThat(hasTwoClasses),
  },
  tasks: [predictBatch],
  run,
});
