import { type DataInput, type Dataset, loadDataset, requireColumn } from '@shiftwork/datasets';
import type { Context } from '@shiftwork/job-runtime';
import { type InputFiles, type LocalContent, namedInputs } from '@shiftwork/spec';
import { at, explaining, joinPath, mapInTurn, mapValues } from '@shiftwork/util';
import { type Architecture, architectures } from '../architectures/architectures';
import type { Classifier } from '../models/classifier';
import { asClassifier, newClassifier, withHeadFor } from '../models/fit';
import { fitData } from '../models/fit-data';
import { loadModel, type ModelInput } from '../models/load-model';

type DataInputs = Record<string, DataInput | undefined>;

type Datasets<Inputs extends DataInputs> = {
  [Name in keyof Inputs]: undefined extends Inputs[Name] ? Dataset | undefined : Dataset;
};

/** Opens each data input that is given. The keys are their paths below `inputs`. */
export async function loadDatasets<Inputs extends DataInputs>(job: Context, inputs: Inputs) {
  const datasets: Record<string, Dataset> = {};
  for (const [path, input] of Object.entries(inputs)) {
    if (input) {
      datasets[path] = await loadDataset(job, input, `inputs.${path}`);
    }
  }
  return datasets as Datasets<Inputs>;
}

/** Opens what `oneOrNamed` took at a path below `inputs`. A lone data set has the empty name. */
export function loadNamedDatasets(
  job: Context,
  given: DataInput | Record<string, DataInput> | undefined,
  path: string,
): Promise<Record<string, Dataset>> {
  return mapInTurn(given ? namedInputs(given) : {}, (input, name) =>
    loadDataset(job, input, joinPath('inputs', path, name)),
  );
}

interface ModelSource {
  model?: ModelInput;
  architecture?: Architecture;
  /** Whether the model gets an untrained last layer for the data's classes. */
  newHead?: boolean;
}

/** The job's model, or a new one, as a classifier of the given data. */
export async function loadClassifier(
  job: Context,
  { model, architecture, newHead }: ModelSource,
  datasets: Record<string, Dataset | undefined>,
): Promise<Classifier> {
  const given = Object.values(datasets).filter((dataset) => dataset !== undefined);
  if (model) {
    const loaded = await loadModel(job.files, model, 'inputs.model');
    return newHead
      ? withHeadFor(loaded, given, job.random('head'), job.warn)
      : asClassifier(loaded, given, job);
  }
  const chosen = architecture ?? usualArchitecture(at(given, 0));
  return newClassifier(chosen, given, job.random('weights'));
}

export function usualArchitecture({ shape }: Dataset): Architecture {
  return architectures.schema.parse(shape.length === 3 ? 'shallow-cnn' : 'mlp');
}

/** A job's classifier, and its data as that classifier takes it. */
export async function loadClassification<Inputs extends DataInputs>(
  job: Context,
  source: ModelSource,
  inputs: Inputs,
): Promise<{ classifier: Classifier; datasets: Datasets<Inputs> }> {
  const loaded: Record<string, Dataset | undefined> = await loadDatasets(job, inputs);
  const classifier = await loadClassifier(job, source, loaded);
  const fitted = mapValues(loaded, (dataset) => dataset && fitData(dataset, classifier, job.warn));
  return { classifier, datasets: fitted as Datasets<Inputs> };
}

/** Fails before the training, and not after it. */
export function requireLabels(datasets: Record<string, Dataset | undefined>): void {
  Object.values(datasets).forEach((dataset) => dataset && requireColumn(dataset, 'class'));
}

/** Reads the file at a path of the spec. A refusal names both, as does `name`. */
export async function readInput<Result>(
  files: InputFiles,
  source: string,
  path: string,
  read: (file: LocalContent, name: string) => Result | Promise<Result>,
): Promise<Result> {
  const file = await files.open(source);
  const name = `${path} (${file.filename})`;
  return explaining(name, () => read(file, name));
}
