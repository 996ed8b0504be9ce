import { isDeepStrictEqual } from 'node:util';
import {
  type Classes,
  classesOf,
  type Dataset,
  numberedClasses,
  transformRows,
  withClasses,
  withFeatures,
} from '@shiftwork/datasets';
import type { AnyTensor, Model } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { namedInputs } from '@shiftwork/spec';
import { at, InputError, joinPath, mapValues } from '@shiftwork/util';
import type { Env } from './kind';

/** Where the logits come from. */
export interface Source {
  /** By their paths below `inputs`. */
  sets: Record<string, Dataset>;
  classes: Classes;
  /** Whether the spec, the model or a table's header says which logit is which class's. */
  isOrderGiven: boolean;
  predict: (inputs: AnyTensor) => AnyTensor;
  /** The model as it was given, and as a classifier. */
  model?: { given: Model; classifier: ml.Classifier };
}

export const testPath = (name: string) => joinPath('test', name);

export async function loadSource(job: Env): Promise<Source> {
  const { model, data, test } = job.inputs;
  const { data: fitted } = await ml.loadDatasets(job, { data });
  const tested = await ml.loadNamedDatasets(job, test, 'test');
  ml.requireLabels(tested);
  const byPath = Object.entries(tested).map(([name, set]) => [testPath(name), set] as const);
  const sets: Source['sets'] = { data: fitted, ...Object.fromEntries(byPath) };
  const inputs = test ? namedInputs(test) : {};
  const areClassesListed = [data, ...Object.values(inputs)].some(({ classes }) => classes);
  if (!model) {
    const source = fromLogits(sets, fitted, data.classes !== undefined);
    return { ...source, isOrderGiven: areClassesListed || source.isOrderGiven };
  }
  const loaded = await ml.loadModel(job.files, model, 'inputs.model');
  const classifier = await ml.asClassifier(loaded, Object.values(sets), job);
  const areClassesStored = ml.toClassifier(loaded.model, fitted.shape).classes.named;
  return {
    sets: mapValues(sets, (dataset) => ml.fitData(dataset, classifier, job.warn)),
    classes: classifier.classes,
    isOrderGiven: areClassesListed || Boolean(model.asIs) || areClassesStored,
    predict: ml.compileLogits(job.device, classifier),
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
  const isOrderGiven = isDeepStrictEqual(columns, classes.names);
  return { sets, classes, isOrderGiven, predict: (logits) => logits };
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
