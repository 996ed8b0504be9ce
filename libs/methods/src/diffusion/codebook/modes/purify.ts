import { type Dataset, rowsOf } from '@shiftwork/data';
import { floatsOf } from '@shiftwork/engine';
import { defineTask } from '@shiftwork/kit';
import { fitData, predictAll, predictorOf, readInputs, scoresOf, tally } from '@shiftwork/learning';
import { at, explaining, type Summary } from '@shiftwork/protocol';
import { stackRows } from '../../../adversarial/threat/rows';
import { loadClassifier } from '../../../common/load';
import { predictionRows } from '../../../common/outputs';
import { requireHoldable } from '../../dataset-output';
import { purifiers } from '../../purifiers/purifiers';
import { ChunkRunner, chunksOf, type Job, type Picture, picturesOf } from '../chunks';
import type { Mode } from '../kind';
import { checked, type Chunk, drawsOf, loadCodebooks, loadData, type Setting } from '../load';
import { type Gallery, writeGallery, writeIndices } from '../outputs';

// To compress an image is to purify it by DDCM, and to keep the indices.

type Params = Mode<'purify' | 'compress'>;

async function load(job: Setting) {
  const { inputs } = job;
  const params = job.params as Params;
  const source = inputs.denoiser && (await loadCodebooks(job, params));
  const data = checked(source?.data ?? (await job.once(loadData)));
  requireHoldable(data.length, data.shape);
  const method = params.mode === 'purify' ? params.method : { name: 'ddcm' };
  const sampler = source?.codebooks.sampler;
  const context = { job, inputs, shape: data.shape, sampling: params, sampler };
  const create = () => purifiers.create(method, context);
  return { source, data, purifier: await explaining(`The purifier "${method.name}"`, create) };
}

export const purifyChunk = defineTask({
  name: 'purify-chunk',
  setup: load,
  async run({ data, purifier }, chunk: Chunk, _: null, task) {
    const images = await readInputs(data, chunk.rows);
    return picturesOf(await purifier.purify(images, drawsOf(task, chunk)));
  },
});

type Verdict = Pick<Gallery, 'captions' | 'details'> & { summary?: Summary };

/** Scores the images before and after. It starts first, so that a misfit shows before the work. */
async function loadJudge(job: Job, data: Dataset, batchSize: number) {
  const classifier = await loadClassifier(job, job.inputs, { data });
  const predict = predictorOf(classifier, job.device);
  const predictOn = (images: Dataset) =>
    predictAll(predict, fitData(images, classifier, job.warn), batchSize);
  const before = await predictOn(data);

  return async (pictures: Picture[]): Promise<Verdict> => {
    const read = (rows: readonly number[]) => {
      const pixels = rows.map((row) => at(pictures, row).pixels);
      return Promise.resolve(floatsOf(stackRows(pixels, data.shape)));
    };
    const after = await predictOn({ ...data, read });
    const details = predictionRows(after, data, classifier);
    const summary = data.columns.class && {
      'before/accuracy': scoresOf(tally(before)).accuracy,
      'after/accuracy': scoresOf(tally(after)).accuracy,
    };
    return { details, summary, captions: details.map(({ predicted }) => String(predicted)) };
  };
}

export async function purify(job: Job, params: Params) {
  const { source, data, purifier } = await job.once(load);
  const judge = job.inputs.model && (await loadJudge(job, data, params.batchSize));
  const runner = await ChunkRunner.start<Picture>(job, data.length, purifier.passes);
  const pictures = await runner.run(purifyChunk, chunksOf(rowsOf(data), params.batchSize));

  const { summary, ...remarks } = (await judge?.(pictures)) ?? {};
  const label = params.mode === 'purify' ? 'purified' : 'compressed';
  const { shape, columns } = data;
  const gallery = { label, pictures, shape, columns, originals: data, ...remarks };
  const likeness = await writeGallery(job, gallery);
  const areRebuildable = source && at(pictures, 0).indices;
  const stored = areRebuildable ? await writeIndices(job, source, params, pictures) : {};
  return { ...likeness, ...stored, ...summary, passes: runner.passes };
}
