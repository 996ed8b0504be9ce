import {
  type Classes,
  classesOf,
  type Dataset,
  labelsOf,
  loadDataset,
  requireColumn,
  withClasses,
  withFeatures,
} from '@shiftwork/datasets';
import { placeholder, type Shape, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { at, entry, explaining, InputError, mapValues } from '@shiftwork/util';
import type { Env } from './kind';

/** Their covariance takes 512 MiB. */
const MOST_FEATURES = 8192;
/** One byte for each point and labeller, which a checkpoint must hold. */
const MOST_LABELS = 2 ** 30;

export async function load(job: Env) {
  const { inputs, params } = job;
  const data = await loadDataset(job, inputs.data, 'inputs.data');
  const sets = await ml.loadNamedDatasets(job, inputs.candidates, 'candidates');
  requireColumn(data, 'class');
  const target = targetOf([data, ...Object.values(sets)], params, job.warn);
  const labels = target.labelsOf(data);
  if (!hasBothLabels(labels)) {
    const fault = `inputs.data has only ${labels.includes(1) ? 'positive' : 'negative'} rows`;
    throw new InputError(`${fault}. Give some of both, and check params.positive.`);
  }
  const labelCount = (1 + params.thresholds.length) * data.length * params.labellers;
  if (labelCount > MOST_LABELS) {
    const fault = `The labellers would give ${labelCount} labels, and the limit is ${MOST_LABELS}`;
    throw new InputError(`${fault}. Lower params.labellers, or take a "sample" of inputs.data.`);
  }

  const encoder = await loadEncoder(job, data);
  const width = encoder.encode(placeholder('rows', [2, ...encoder.shape], 'float32')).dimension(1);
  if (width > MOST_FEATURES) {
    const fault = `inputs.data gives ${width} features, and the limit is ${MOST_FEATURES}`;
    throw new InputError(`${fault}. Give fewer, or an inputs.model that makes fewer of them.`);
  }
  const candidates = mapValues(sets, (dataset) => encoder.fit(dataset));
  return { target, labels, encoder, data: encoder.fit(data), candidates };
}

export type Loaded = Awaited<ReturnType<typeof load>>;

/** From rows to plain vectors: through the user's model, or else as they are. */
interface Encoder {
  /** Of the rows that it takes. */
  shape: Shape;
  trainedOn: ml.RowRecord;
  fit(dataset: Dataset): Dataset;
  encode(rows: Value): Value;
}

async function loadEncoder(job: Env, data: Dataset): Promise<Encoder> {
  const fitting =
    (shape: Shape, features = data.features) =>
    (dataset: Dataset) =>
      ml.fitShape(withFeatures(dataset, features), shape, job.warn);
  if (!job.inputs.model) {
    return { shape: data.shape, trainedOn: {}, fit: fitting(data.shape), encode: ml.flattenRows };
  }
  const loaded = await ml.loadModel(job.files, job.inputs.model, 'inputs.model');
  return explaining(loaded.name, () => {
    const classifier = ml.toClassifier(loaded.model, data.shape);
    const { shape, trainedOn, model } = classifier;
    const readings = ml.featuresAt(classifier, job.params);
    const encode = (rows: Value) => entry(ml.readAll(classifier, rows, readings), 'features');
    return { shape, trainedOn, fit: fitting(shape, ml.carriedFeatures(model)), encode };
  });
}

/** What counts as a hit. */
interface Target {
  /** The two classes of the written model. */
  classes: Classes;
  /** Which of those two is looked for. */
  positive: number;
  /** 1 or 0 for each row of a labelled set. */
  labelsOf(dataset: Dataset): Uint8Array;
}

export function targetOf(
  datasets: Dataset[],
  { positive: listed, checkPositive }: { positive?: string[]; checkPositive: boolean },
  warn: ml.Warn,
): Target {
  const classes = classesOf(datasets);
  const count = classes.names.length;
  if (!listed && count > 2) {
    const fault = `EXPLOR tells hits from misses, but the data has ${count} classes`;
    throw new InputError(`${fault}. List those to look for under params.positive.`);
  }
  if (!listed && classes.named && count === 2) {
    const [first, second] = [at(classes.names, 0), at(classes.names, 1)];
    const cure = 'Name the one that you want under params.positive';
    if (checkPositive && negates(second, first)) {
      throw new InputError(`The second class, "${second}", can hardly be the hits. ${cure}.`);
    }
    warn(`It looks for "${second}", the second of the two classes. ${cure}.`);
  }
  const wanted = listed ? ml.classIndices(listed, classes, 'params.positive') : [1];
  const isBinary = count === 2;
  return {
    classes: isBinary ? classes : { names: ['negative', 'positive'], named: true },
    positive: isBinary ? at(wanted, 0) : 1,
    labelsOf: (dataset) =>
      Uint8Array.from(labelsOf(withClasses(dataset, classes)), (label) =>
        Number(wanted.includes(label)),
      ),
  };
}

/** As "inactive" does "active", after which it sorts. */
function negates(name: string, other: string): boolean {
  return name.toLowerCase().replace(/^(in|un|non|not|no)[\s_-]?/, '') === other.toLowerCase();
}

export function hasBothLabels(labels: Uint8Array): boolean {
  return labels.includes(0) && labels.includes(1);
}
