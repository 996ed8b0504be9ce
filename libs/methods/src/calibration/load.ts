import { isDeepStrictEqual } from 'node:util';
import {
  type Classes,
  classesOf,
  type Dataset,
  numberedClasses,
  requireColumn,
  transformRows,
  withClasses,
  withFeatures,
} from '@shiftwork/data';
import type { Model } from '@shiftwork/engine';
import type { Environment } from '@shiftwork/kit';
import {
  asClassifier,
  type Classifier,
  fitData,
  loadModel,
  type Predictor,
  predictorOf,
  withTwoLogits,
} from '@shiftwork/learning';
import { at, InputError, joinPath, mapValues, namedInputs } from '@shiftwork/protocol';
import { loadDatasets } from '../common/load';
import type { CalibrateKind } from './kind';

/** Where the logits come from. */
export interface Source {
  /** By their paths below `inputs`. */
  sets: Record<string, Dataset>;
  classes: Classes;
  predict: Predictor;
  /** The model as it was given, and as a classifier. */
  model?: { given: Model; classifier: Classifier };
}

export const testPath = (name: string) => joinPath('test', name);

export async function loadSource(job: Environment<CalibrateKind>): Promise<Source> {
  const { model, data, test } = job.inputs;
  const tests = Object.entries(test ? namedInputs(test) : {});
  const inputs = Object.fromEntries(tests.map(([name, input]) => [testPath(name), input]));
  const { data: fitted, ...tested } = await loadDatasets(job, { data, ...inputs });
  Object.values<Dataset>(tested).forEach((dataset) => requireColumn(dataset, 'class'));
  const sets: Source['sets'] = { data: fitted, ...tested };
  if (!model) {
    return fromLogits(sets, fitted, data.classes !== undefined);
  }
  const loaded = await loadModel(job.files, model, 'inputs.model');
  const widened = { ...loaded, model: withTwoLogits(loaded.model) };
  const classifier = await asClassifier(widened, Object.values(sets), job.warn);
  return {
    sets: mapValues(sets, (dataset) => fitData(dataset, classifier, job.warn)),
    classes: classifier.classes,
    predict: predictorOf(classifier, job.device),
    model: { given: loaded.model, classifier },
  };
}

/** A lone column z stands for the two logits (0, z). */
function fromLogits(given: Source['sets'], first: Dataset, areClassesListed: boolean): Source {
  const width = first.shape[0] ?? 1;
  const { columns, classes } = matchColumns(first, Object.values(given), areClassesListed);
  const sets = mapValues(given, (table) => {
    const dataset = withFeatures(table, columns);
    requireLogits(dataset, width, classes);
    const widen = (row: Float32Array) => Float32Array.of(0, at(row, 0));
    return withClasses(width === 1 ? transformRows(dataset, [2], widen) : dataset, classes);
  });
  return { sets, classes, predict: (logits) => Promise.resolve(logits) };
}

/** Columns that bear the classes' names go by those names, and any others by their order. */
function matchColumns({ features, shape }: Dataset, all: Dataset[], areClassesListed: boolean) {
  const classes = classesOf(all);
  if (!classes.named) {
    return { columns: features, classes: numberedClasses(Math.max(shape[0] ?? 1, 2)) };
  }
  if (!features || !isDeepStrictEqual(features.toSorted(), classes.names.toSorted())) {
    return { columns: features, classes };
  }
  const names = areClassesListed ? classes.names : features;
  return { columns: names, classes: { names, named: true } };
}

function requireLogits({ name, shape }: Dataset, width: number, { names }: Classes): void {
  if (shape.length > 1) {
    throw new InputError(`${name} holds no table of logits. Give inputs.model to compute them.`);
  }
  const own = shape[0] ?? 1;
  if (own !== width || Math.max(own, 2) !== names.length) {
    const fault = `${name} has ${own} columns of logits, but there are ${names.length} classes`;
    throw new InputError(
      `${fault}. Name the logits under "columns.features", and the "classes" in their order.`,
    );
  }
}
