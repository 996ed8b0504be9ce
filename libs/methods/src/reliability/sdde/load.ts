import type { Dataset } from '@shiftwork/data';
import type { Environment } from '@shiftwork/kit';
import {
  asClassifier,
  type Classifier,
  fitData,
  loadModel,
  newClassifier,
} from '@shiftwork/learning';
import { at, entry, InputError, joinPath, lookUp, namedInputs } from '@shiftwork/protocol';
import { loadDatasets, usualArchitecture } from '../../common/load';
import { loadOutliers, loadUnfamiliarSets, requireLabels } from '../data';
import { Ensemble } from './ensemble';
import { memberNames, type SddeKind } from './kind';

type Job = Environment<SddeKind>;

/** What members must share to become one graph, with the cure for those that do not. */
const TRAITS: [string, (member: Classifier) => unknown, string][] = [
  ['rows', ({ shape }) => shape.join('x'), 'Give members that take the same rows'],
  ['classes', ({ classes }) => classes.names.join(', '), 'Give members of the same classes'],
  ['opsets', ({ model }) => model.graph.opset, 'Export all with one opset'],
  ['batch sizes', ({ model }) => model.fixedBatch ?? 'any', 'Export all with a dynamic batch axis'],
];

export async function load(job: Job) {
  const { data, validation, test, outliers, ood } = job.inputs;
  const labelled = await loadDatasets(job, { data, validation, test });
  requireLabels(labelled);
  const members = await loadMembers(
    job,
    Object.values(labelled).filter((one) => one !== undefined),
  );
  requireAlike(Object.values(members));
  const first = at(Object.values(members), 0);
  const fit = (dataset?: Dataset) => dataset && fitData(dataset, first, job.warn);
  return {
    ensemble: new Ensemble(members, job.params),
    data: fit(labelled.data),
    validation: fit(labelled.validation),
    test: fit(labelled.test),
    outliers: await loadOutliers(job, first, outliers),
    ood: await loadUnfamiliarSets(job, first, ood, 'ood'),
  };
}

async function loadMembers(job: Job, datasets: Dataset[]): Promise<Record<string, Classifier>> {
  const given: Record<string, Classifier> = {};
  for (const [name, input] of Object.entries(
    job.inputs.model ? namedInputs(job.inputs.model) : {},
  )) {
    const loaded = await loadModel(job.files, input, joinPath('inputs.model', name));
    given[name] = await asClassifier(loaded, datasets, job.warn);
  }
  const architecture = job.params.architecture ?? usualArchitecture(at(datasets, 0));
  const memberNamed = (name: string) =>
    job.inputs.model
      ? (lookUp(given, name) ?? entry(given, ''))
      : newClassifier(architecture, datasets, job.random('weights', name));
  return Object.fromEntries(memberNames(job).map((name) => [name, memberNamed(name)]));
}

function requireAlike(members: Classifier[]): void {
  for (const [trait, read, cure] of TRAITS) {
    const found = [...new Set(members.map(read))];
    if (found.length > 1) {
      const fault = `The members have different ${trait} (${found.join(' against ')})`;
      throw new InputError(`inputs.model: ${fault}. ${cure}.`);
    }
  }
}
