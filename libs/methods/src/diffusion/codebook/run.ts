import { readFile } from 'node:fs/promises';
import { type Classes, type Dataset, labelsOf, rowsOf, withClasses } from '@shiftwork/datasets';
import { implement } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import type { Denoiser } from '@shiftwork/ml/diffusion';
import type { LocalContent } from '@shiftwork/spec';
import { at, explaining, groupBy, InputError, meanOf, range } from '@shiftwork/util';
import { atRandom, attacking, type IndexRule, switching } from '../algorithms/ddcm';
import { type Draws, requireInput } from '../algorithms/purifier';
import { purifiers } from '../algorithms/purifiers';
import { chunksOf, chunkTask, drawAll, loadCodebooks, loadData } from './drawing';
import { readIndexFile } from './index-file';
import { codebookKind, type Env, type Job, type Mode } from './kind';
import { bitsOf, stackImages, writeImages, writeIndices } from './report';

// Each mode loads what draws one chunk, and then draws all chunks and reports.

const ofRows = (values: number[] | undefined, rows: number[]) =>
  values && rows.map((row) => at(values, row));

const classColumn = (classes?: Classes, labels?: number[]) =>
  classes && labels && { ...classes, codes: Int32Array.from(labels) };

function findClass(classes: Classes, written: string, path: string): number {
  return at(ml.classIndices([written], classes, path), 0);
}

function labelsToSample({ classes }: Denoiser, params: Mode<'sample'>): number[] | undefined {
  if (params.class === undefined) {
    return classes && range(params.count).map((row) => row % classes.names.length);
  }
  if (!classes) {
    throw new InputError('params.class: inputs.denoiser takes no class. Give a conditional one.');
  }
  return range(params.count).fill(findClass(classes, params.class, 'params.class'));
}

async function loadSample(job: Env) {
  const params = job.params as Mode<'sample'>;
  const loaded = await loadCodebooks(job, params);
  ml.requireHoldable(params.count, loaded.denoiser.shape);
  const labels = labelsToSample(loaded.denoiser, params);
  const draw = (rows: number[], draws: Draws) =>
    loaded.codebooks.draw(atRandom, draws, ofRows(labels, rows));
  return { ...loaded, labels, draw };
}

const sampleChunk = chunkTask('sample-chunk', loadSample);

async function sample(job: Job, params: Mode<'sample'>) {
  const { labels, ...loaded } = await job.once(loadSample);
  const chunks = chunksOf(range(params.count), params.batchSize);
  const drawn = await drawAll(job, sampleChunk, { chunks, passes: params.steps });

  const { shape, classes } = loaded.denoiser;
  const columns = { class: classColumn(classes, labels) };
  const captions = classes && labels?.map((label) => at(classes.names, label));
  const details = captions?.map((label) => ({ label }));
  await writeImages(job, drawn.images, { label: 'sampled', shape, columns, captions, details });
  return { ...(await writeIndices(job, loaded, params, drawn, { labels })), passes: drawn.passes };
}

/** To compress an image is to purify it by DDCM, and to keep the indices. */
async function loadPurify(job: Env) {
  const { inputs } = job;
  const params = job.params as Mode<'purify' | 'compress'>;
  const loaded = inputs.denoiser && (await loadCodebooks(job, params));
  const data = requireInput(loaded ?? { data: await job.once(loadData) }, 'data');
  ml.requireHoldable(data.length, data.shape);
  const method = params.mode === 'purify' ? params.method : { name: 'ddcm' };
  const sampler = loaded?.codebooks.sampler;
  const purifier = await explaining(`The purifier "${method.name}"`, () =>
    purifiers.create(method, { job, inputs, shape: data.shape, sampling: params, sampler }),
  );
  const draw = async (rows: number[], draws: Draws) =>
    purifier.purify(await ml.Loader.streaming(job.device).inputs(data, rows), draws);
  return { loaded, data, passes: purifier.passes, draw };
}

const purifyChunk = chunkTask('purify-chunk', loadPurify);

async function purify(job: Job, params: Mode<'purify' | 'compress'>) {
  const { loaded, data, passes } = await job.once(loadPurify);
  const { shape, columns } = data;
  const classifier = job.inputs.model && (await ml.loadClassifier(job, job.inputs, { data }));
  const classify = (images: Dataset) =>
    classifier &&
    ml.inferPredictions({ ...job, params }, classifier, ml.fitData(images, classifier, job.warn));
  // First, so that a model that does not fit shows before the work.
  const before = await classify(data);
  const chunks = chunksOf(rowsOf(data), params.batchSize);
  const drawn = await drawAll(job, purifyChunk, { chunks, passes });
  const after = before && (await classify(ml.withValues(data, stackImages(drawn.images, shape))));

  const details = classifier && after && ml.predictionRows(after, data, classifier);
  const captions = details?.map(({ predicted }) => String(predicted));
  const label = params.mode === 'purify' ? 'purified' : 'compressed';
  const report = { label, shape, columns, originals: data, details, captions };
  return {
    ...(await writeImages(job, drawn.images, report)),
    ...(loaded && at(drawn.images, 0).indices && (await writeIndices(job, loaded, params, drawn))),
    ...(after &&
      columns.class && {
        'before/accuracy': ml.scoresOf(ml.tally(before)).accuracy,
        'after/accuracy': ml.scoresOf(ml.tally(after)).accuracy,
      }),
    passes: drawn.passes,
  };
}

async function readIndices({ path, isFolder }: LocalContent) {
  return readIndexFile(isFolder ? Buffer.alloc(0) : await readFile(path));
}

async function loadDecompress(job: Env) {
  const { from } = requireInput(job.inputs, 'indices');
  const { header, indicesOf } = await ml.readInput(job.files, from, 'inputs.indices', readIndices);
  const { codebooks, fingerprint, denoiser, data } = await loadCodebooks(job, header, header.shape);
  if (fingerprint !== header.denoiser) {
    const fault = 'inputs.indices was made with another denoiser, or another description of it';
    throw new InputError(`${fault}. Give inputs.denoiser as that job did.`);
  }
  ml.requireHoldable(header.count, header.shape);
  if (data && data.length !== header.count) {
    const fault = `inputs.data has ${data.length} images, but inputs.indices ${header.count}`;
    throw new InputError(`${fault}. Give the images that were compressed, or none.`);
  }
  const draw = (rows: number[], draws: Draws) => {
    const stored = rows.map(indicesOf);
    const replay: IndexRule = ({ step }) =>
      stored.map((own) => at(own, codebooks.steps.indexOf(step)));
    return codebooks.draw(replay, draws, ofRows(header.labels, rows));
  };
  return { source: header, denoiser, data, draw };
}

const decompressChunk = chunkTask('decompress-chunk', loadDecompress);

/** In the batches in which the images were drawn, since a batch's size moves the last bits. */
async function decompress(job: Job) {
  const { source, denoiser, data } = await job.once(loadDecompress);
  const byTry = groupBy(range(source.count), (row) => source.tries?.[row] ?? 0);
  const chunks = [...byTry].flatMap(([attempt, rows]) => chunksOf(rows, source.batchSize, attempt));
  const { images, passes } = await drawAll(job, decompressChunk, { chunks, passes: source.steps });

  const columns = data?.columns ?? { class: classColumn(denoiser.classes, source.labels) };
  const report = { label: 'decompressed', shape: denoiser.shape, columns, originals: data };
  return { ...(await writeImages(job, images, report)), bits: bitsOf(source), passes };
}

function requireSameClasses(own: Classes, other: Classes): void {
  const areNamed = own.named && other.named;
  const differ = (name: string, index: number) => areNamed && name !== other.names[index];
  if (own.names.length !== other.names.length || own.names.some(differ)) {
    const fault = 'inputs.denoiser and inputs.model do not have the same classes in the same order';
    throw new InputError(`${fault}. Train both with one list of "classes".`);
  }
}

/** For each image: y, where that is known, and y_a. */
function attackLabels(
  params: Mode<'attack'>,
  { classes, classCount }: ml.Classifier,
  { denoiser, data }: { denoiser: Denoiser; data?: Dataset },
) {
  if (denoiser.classes) {
    requireSameClasses(denoiser.classes, classes);
  }
  const target =
    params.target === undefined ? undefined : findClass(classes, params.target, 'params.target');
  const others = range(classCount).filter((label) => label !== target);
  const labels = data
    ? data.columns.class && labelsOf(withClasses(data, classes))
    : denoiser.classes && range(params.count).map((row) => at(others, row % others.length));

  if (target === undefined) {
    if (!labels) {
      throw new InputError(
        'params.target is required, since these images have no class of their own.',
      );
    }
    return { labels, targets: labels.map((label) => (label + 1) % classCount) };
  }
  if (labels?.includes(target)) {
    const fault = `inputs.data has images of the class "${params.target}", which is the target`;
    throw new InputError(`${fault}. Drop them with "exclude".`);
  }
  return { labels, targets: range(data?.length ?? params.count).fill(target) };
}

/** Stands for the images that will be drawn, so that the classifier is checked against their shape. */
function noImages({ shape }: Denoiser): Dataset {
  const read = () => Promise.resolve(new Float32Array());
  const originOf = (row: number) => ({ file: '', row });
  return { name: 'inputs.denoiser', length: 0, shape, columns: {}, originOf, read };
}

async function loadAttack(job: Env) {
  const { device } = job;
  const params = job.params as Mode<'attack'>;
  const loaded = await loadCodebooks(job, params);
  const { denoiser, codebooks, data } = loaded;
  denoiser.schedule.requireWithin('params.switchTime', params.switchTime);
  ml.requireHoldable(data?.length ?? params.count, denoiser.shape);

  const model = await ml.loadModel(job.files, requireInput(job.inputs, 'model'), 'inputs.model');
  const given = await ml.asClassifier(model, [data ?? noImages(denoiser)], job);
  ml.fitData(data ?? noImages(denoiser), given, job.warn);
  const classifier = ml.takingShape(given, denoiser.shape);
  const { labels, targets } = attackLabels(params, classifier, loaded);
  const towards = attacking(codebooks.sampler, classifier, params.throughDenoiser);
  const logitsOf = ml.compileLogits(device, classifier);

  /** Algorithm 1, where `drawAll` repeats the images that fail its last line. */
  async function draw(rows: number[], draws: Draws) {
    const references = await (data && ml.Loader.streaming(device).inputs(data, rows));
    const early = references ? codebooks.matching(references) : atRandom;
    const rule = switching(early, params.switchTime, towards(rows.map((row) => at(targets, row))));
    const drawn = await codebooks.draw(rule, draws, ofRows(labels, rows));
    const predictions = ml.toPredictions(await device.read(logitsOf(drawn.images)));
    return { ...drawn, predicted: predictions.map(({ predicted }) => predicted) };
  }
  return { ...loaded, labels, targets, classes: classifier.classes, draw };
}

const attackChunk = chunkTask('attack-chunk', loadAttack);

async function attack(job: Job, params: Mode<'attack'>) {
  const loaded = await job.once(loadAttack);
  const { codebooks, denoiser, data, classes, labels, targets } = loaded;
  const guided = codebooks.steps.filter(
    ({ from, to }) => from.time <= params.switchTime && to.time > 0,
  );
  const drawn = await drawAll(job, attackChunk, {
    chunks: chunksOf(range(targets.length), params.batchSize),
    passes: params.steps + (params.throughDenoiser ? guided.length : 0),
    retry: { ...params, targets },
  });

  const nameOf = (label = -1) => classes.names[label] ?? 'NaN';
  const details = drawn.images.map(({ predicted, attempt }, row) => ({
    ...(labels && { label: nameOf(labels[row]) }),
    target: nameOf(targets[row]),
    predicted: nameOf(predicted),
    success: predicted === targets[row],
    tries: attempt + 1,
  }));
  const captions = details.map(({ predicted }) => predicted);
  const columns = { ...data?.columns, class: classColumn(classes, labels) };
  const report = { label: 'attacked', shape: denoiser.shape, originals: data, columns };
  const tries = drawn.images.map(({ attempt }) => attempt);
  return {
    successRate: meanOf(details.map(({ success }) => Number(success))),
    tries: meanOf(tries) + 1,
    ...(await writeImages(job, drawn.images, { ...report, details, captions })),
    ...(await writeIndices(job, loaded, params, drawn, {
      labels: denoiser.classes && labels,
      tries,
    })),
    passes: drawn.passes,
  };
}

export const diffusionCodebook = implement(codebookKind, {
  requires: ml.classifierThat(),
  tasks: [sampleChunk, purifyChunk, decompressChunk, attackChunk],
  run(job) {
    const { params } = job;
    switch (params.mode) {
      case 'sample':
        return sample(job, params);
      case 'compress':
      case 'purify':
        return purify(job, params);
      case 'decompress':
        return decompress(job);
      case 'attack':
        return attack(job, params);
    }
  },
});
