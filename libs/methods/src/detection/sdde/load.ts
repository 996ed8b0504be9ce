import type { Dataset } from '@shiftwork/datasets';
import * as ml from '@shiftwork/ml';
import { namedInputs } from '@shiftwork/spec';
import { at, entry, InputError, joinPath, lookUp, mapInTurn } from '@shiftwork/util';
import { loadOodSets, loadOutliers } from '../training';
import { Ensemble } from './ensemble';
import { type Env, memberNames } from './kind';

/** What members must share to become one graph, with the cure for those that do not. */
const TRAITS: [string, (member: ml.Classifier) => unknown, string][] = [
  ['rows', ({ shape }) => shape.join('x'), 'Give members that take the same rows'],
  ['classes', ({ classes }) => classes.names.join(', '), 'Give members of the same classes'],
  ['opsets', ({ model }) => model.graph.opset, 'Export all with one opset'],
  ['batch sizes', ({ model }) => model.fixedBatch ?? 'any', 'Export all with a dynamic batch axis'],
];

export async function load(job: Env) {
  const { data, validation, test, outliers, ood } = job.inputs;
  const labelled = await ml.loadDatasets(job, { data, validation, test });
  ml.requireLabels(labelled);
  const members = await loadMembers(job, labelled);
  requireAlike(Object.values(members));
  const first = at(Object.values(members), 0);
  const fit = (dataset?: Dataset) => dataset && ml.fitData(dataset, first, job.warn);
  return {
    ensemble: new Ensemble(members, job.params),
    data: fit(labelled.data),
    validation: fit(labelled.validation),
    test: fit(labelled.test),
    outliers: await loadOutliers(job, first, outliers),
    ood: await loadOodSets(job, first, ood, 'ood'),
  };
}

async function loadMembers(job: Env, labelled: Record<string, Dataset | undefined>) {
  const { data } = labelled;
  const datasets = Object.values(labelled).filter((one) => one !== undefined);
  const { model } = job.inputs;
  const given = await mapInTurn(model ? namedInputs(model) : {}, async (input, name) => {
    const loaded = await ml.loadModel(job.files, input, joinPath('inputs.model', name));
    const member = await ml.asClassifier(loaded, datasets, job);
    return data ? ml.withRestoredNorms(job, member, data) : member;
  });
  const architecture = job.params.architecture ?? ml.usualArchitecture(at(datasets, 0));
  const memberNamed = (name: string) =>
    model
      ? (lookUp(given, name) ?? entry(given, ''))
      : ml.newClassifier(architecture, datasets, job.random('weights', name));
  return Object.fromEntries(memberNames(job).map((name) => [name, memberNamed(name)]));
}

function requireAlike(members: ml.Classifier[]): void {
  for (const [trait, read, cure] of TRAITS) {
    const found = [...new Set(members.map(read))];
    if (found.length > 1) {
      const fault = `The members have different ${trait} (${found.join(' against ')})`;
      throw new InputError(`inputs.model: ${fault}. ${cure}.`);
    }
  }
}
