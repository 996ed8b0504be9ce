import { defineTask } from '@shiftwork/kit';
import { at, InputError, range } from '@shiftwork/protocol';
import { requireHoldable } from '../../dataset-output';
import type { Denoiser } from '../../denoisers/denoiser';
import { ChunkRunner, chunksOf, type Job, type Picture, picturesOf } from '../chunks';
import type { Mode } from '../kind';
import { type Chunk, drawsOf, findClass, loadCodebooks, type Setting } from '../load';
import { writeGallery, writeIndices } from '../outputs';
import { atRandom } from '../rules';

function labelsToDraw({ classes }: Denoiser, params: Mode<'sample'>): number[] | undefined {
  if (params.class === undefined) {
    return classes && range(params.count).map((row) => row % classes.names.length);
  }
  if (!classes) {
    throw new InputError('params.class: inputs.denoiser takes no class. Give a conditional one.');
  }
  return range(params.count).fill(findClass(classes, params.class, 'params.class'));
}

async function load(job: Setting) {
  const params = job.params as Mode<'sample'>;
  const loaded = await loadCodebooks(job, params);
  requireHoldable(params.count, loaded.denoiser.shape);
  return { ...loaded, labels: labelsToDraw(loaded.denoiser, params) };
}

export const sampleChunk = defineTask({
  name: 'sample-chunk',
  setup: load,
  async run({ codebooks, labels }, chunk: Chunk, _: null, task) {
    const draws = drawsOf(task, chunk);
    const own = labels && chunk.rows.map((row) => at(labels, row));
    return picturesOf(await codebooks.draw(atRandom(draws.streams), draws, own));
  },
});

export async function sample(job: Job, params: Mode<'sample'>) {
  const loaded = await job.once(load);
  const { labels } = loaded;
  const { shape, classes } = loaded.denoiser;
  const runner = await ChunkRunner.start<Picture>(job, params.count, params.steps);
  const pictures = await runner.run(sampleChunk, chunksOf(range(params.count), params.batchSize));

  const columns = { class: classes && labels && { ...classes, codes: Int32Array.from(labels) } };
  const captions = classes && labels?.map((label) => at(classes.names, label));
  const details = captions?.map((label) => ({ label }));
  await writeGallery(job, { label: 'sampled', pictures, shape, columns, captions, details });
  const stored = await writeIndices(job, loaded, params, pictures, { labels });
  return { ...stored, passes: runner.passes };
}
