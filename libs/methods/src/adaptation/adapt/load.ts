import {
  type Dataset,
  joinDomains,
  makeStream,
  requireColumn,
  rowsOf,
  type Stream,
  subset,
  withClasses,
  withOutliers,
} from '@shiftwork/data';
import type { Environment } from '@shiftwork/kit';
import {
  type Classifier,
  fitData,
  fitShape,
  predictAll,
  predictorOf,
  scoresOf,
  tally,
} from '@shiftwork/learning';
import { explaining, labelOf, mapValues } from '@shiftwork/protocol';
import { loadClassifier, loadDatasets, loadNamedDatasets } from '../../common/load';
import type { Adapter, AdapterContext } from '../adapter';
import { adapters } from '../adapters';
import { chainOf } from '../parts/wrapping';
import type { AdaptKind } from './kind';
import { Recorder } from './recorder';
import { Timeline } from './timeline';

type Job = Environment<AdaptKind>;

export async function load(job: Job) {
  const { model, data: given, ...others } = job.inputs;
  const named = await loadNamedDatasets(job, given, 'data');
  const { reference, outliers } = await loadDatasets(job, others);
  const classifier = await loadClassifier(job, { model }, named);
  const data = joinDomains(prepare(job, named, classifier));
  const stream = await streamOf(job, mixIn(job, data, outliers), classifier);
  const timeline = new Timeline(stream, job.params.batchSize, classifier.classCount);
  const context: AdapterContext = {
    classifier,
    device: job.device,
    warn: job.warn,
    reference: reference && prepareReference(job, reference, classifier),
  };
  const { labels, methods } = await createMethods(job, context);
  return {
    classifier,
    data,
    timeline,
    labels,
    methods,
    recorder: new Recorder(job.device, timeline),
  };
}

export type Loaded = Awaited<ReturnType<typeof load>>;

/** Images of one size keep it for now, since corruptions come before resizing. */
function prepare(job: Job, named: Record<string, Dataset>, classifier: Classifier) {
  const all = Object.values(named);
  if (all.some(({ columns }) => columns.class)) {
    all.forEach((data) => requireColumn(data, 'class'));
  }
  const shapes = new Set(all.map(({ shape }) => shape.join()));
  const keepsSize =
    shapes.size === 1 && all.every(({ shape, readAt }) => shape.length === 3 && !readAt);
  return mapValues(named, (data) =>
    keepsSize ? withClasses(data, classifier.classes) : fitData(data, classifier, job.warn),
  );
}

function mixIn(job: Job, data: Dataset, outliers?: Dataset): Dataset {
  if (!outliers) {
    return data;
  }
  const fitted = fitShape(outliers, data.shape, job.warn);
  return withOutliers(data, fitted, job.params.outlierShare, job.random('outliers'));
}

function streamOf(job: Job, dataset: Dataset, classifier: Classifier): Promise<Stream> {
  const fit = (data: Dataset) => fitShape(data, classifier.shape, job.warn);
  const predict = predictorOf(classifier, job.device);
  const accuracyOn = async (data: Dataset) => {
    const { codes } = requireColumn(data, 'class');
    const known = rowsOf(data).filter((row) => codes[row] !== classifier.classCount);
    const predictions = await predictAll(predict, fit(subset(data, known)), job.params.batchSize);
    return scoresOf(tally(predictions)).accuracy;
  };
  return explaining('params.stream', async () => {
    const random = job.random('stream');
    return (await makeStream(job.params.stream, { dataset, random, accuracyOn })).map(fit);
  });
}

function prepareReference(job: Job, data: Dataset, classifier: Classifier): Dataset {
  if (job.params.methods.flatMap(chainOf).some(({ name }) => name === 'bbse')) {
    requireColumn(data, 'class');
  }
  return fitData(subset(data, job.random('reference').shuffle(rowsOf(data))), classifier, job.warn);
}

async function createMethods(job: Job, context: AdapterContext) {
  const methods: [string, Adapter][] = [];
  for (const chosen of [{ name: 'source' }, ...job.params.methods]) {
    const label = labelOf(chosen);
    const create = () => adapters.create(chosen, context);
    methods.push([label, await explaining(`params.methods.${label}`, create)]);
  }
  return { labels: [...new Map(methods).keys()], methods: Object.fromEntries(methods) };
}
