import {
  concatenate,
  type Dataset,
  labelsOf,
  makeStream,
  requireColumn,
  streamSchema,
  withColumns,
} from '@shiftwork/datasets';
import * as ml from '@shiftwork/ml';
import { labelOf } from '@shiftwork/spec';
import { at, InputError, lookUp, mapInTurn, omit } from '@shiftwork/util';
import { DetectorSet } from '../detector-set';
import { type Detector, type Role, ROLES } from '../detectors/detector';
import { detectors as family } from '../detectors/detectors';
import { type Env, LONE_SET } from './kind';

type IdSets = Partial<Record<Role, Dataset>> & { data: Dataset };

/** These methods can lose to the simple scores that they build on, so those are always shown. */
export const BASELINES: Record<string, string[]> = {
  rankfeat: ['energy'],
  dart: ['msp', 'energy'],
};

export async function load(job: Env) {
  const { model, reference, validation, data } = job.inputs;
  const given = await ml.loadDatasets(job, { data, reference, validation });
  const loaded = await ml.loadModel(job.files, model, 'inputs.model');
  const present = Object.values(given).filter((dataset) => dataset !== undefined);
  const classifier = await ml.asClassifier(loaded, present, job);
  const fit = (dataset: Dataset) => ml.fitData(dataset, classifier, job.warn);
  const id: IdSets = {
    data: fit(given.data),
    reference: given.reference && fit(given.reference),
    validation: given.validation && fit(given.validation),
  };
  const named = Object.entries(await ml.loadNamedDatasets(job, job.inputs.ood, 'ood'));
  const ood = Object.fromEntries(
    named.map(([name, set]) => [name || LONE_SET, fit(withColumns(set, { class: undefined }))]),
  );

  const methods = withBaselines(job.params.methods);
  const detectors = await DetectorSet.of(job, classifier, methods, omit(id, ['data']));
  for (const [label, detector] of Object.entries(detectors.members)) {
    await ml.explainingMethod(label, () => requireInputs(detector, id, named.length));
  }
  const tests = await asStreams(job, detectors, id.data, ood);
  return { ...id, ...tests, methods, detectors, sha256: loaded.sha256 };
}

export type Loaded = Awaited<ReturnType<typeof load>>;

function withBaselines(listed: Env['params']['methods']) {
  const labels = listed.map(labelOf);
  const missing = listed
    .flatMap(({ name }) => lookUp(BASELINES, name) ?? [])
    .filter((name) => !labels.includes(name));
  const all = [...listed, ...missing.map((name) => family.schema.parse(name))];
  return Object.fromEntries(all.map((method) => [labelOf(method), method]));
}

function requireInputs(detector: Detector, id: IdSets, oodSetCount: number): void {
  for (const role of ROLES) {
    const [need, dataset] = [detector.needs?.[role], id[role]];
    if (need && !dataset) {
      const rows = need === 'labels' ? 'labelled in-distribution rows' : 'in-distribution rows';
      throw new InputError(`It is fitted on ${rows}. Give them as inputs.${role}.`);
    }
    if (need === 'labels' && dataset) {
      requireColumn(dataset, 'class');
    }
  }
  if (detector.isOracle && oodSetCount === 0) {
    throw new InputError('An oracle is told which rows are OOD. Give some as inputs.ood.');
  }
  if (detector.remembers) {
    requireApart(id);
  }
}

function requireApart({ reference, validation, data }: IdSets): void {
  const record = reference ? ml.recordRows({}, reference) : {};
  for (const dataset of validation ? [validation, data] : [data]) {
    const shared = ml.countRecordedRows(record, dataset);
    if (shared > 0) {
      const fault = `${shared} rows of ${dataset.name} are in inputs.reference too`;
      const cure = 'Keep the two apart with "range" or "split"';
      throw new InputError(`${fault}, so each would be its own neighbour. ${cure}.`);
    }
  }
}

/**
 * The test sets in the order and under the corruptions of the job's stream, if it has one. All get
 * the same draws, so that they drift together.
 */
async function asStreams(
  job: Env,
  detectors: DetectorSet,
  id: Dataset,
  oodSets: Record<string, Dataset>,
) {
  const isFollowed = Object.keys(detectors.followers).length > 0;
  const stream = job.params.stream ?? (isFollowed ? streamSchema.parse({}) : undefined);
  if (!stream) {
    return { data: id, ood: oodSets, isStream: false };
  }
  const streamOf = async (dataset: Dataset, accuracyOn: (rows: Dataset) => Promise<number>) =>
    concatenate(await makeStream(stream, { dataset, accuracyOn, random: job.random('stream') }));

  // An order may steer by the model's accuracy. OOD sets have none, and are given the data's again.
  const accuracies: number[] = [];
  const predict = ml.compileLogits(job.device, detectors.classifier);
  const data = await streamOf(id, async (rows) => {
    requireColumn(rows, 'class');
    const logits = await ml.infer(job, rows, (inputs) => predict(inputs));
    const { accuracy } = ml.scoresOf(ml.tallyLogits(logits, labelsOf(rows)));
    accuracies.push(accuracy);
    return accuracy;
  });
  predict.release();
  const ood = await mapInTurn(oodSets, (dataset) => {
    let asked = 0;
    return streamOf(dataset, () => Promise.resolve(at(accuracies, asked++)));
  });
  return { data, ood, isStream: true };
}
