import { defineTask } from '@shiftwork/kit';
import { at, groupBy, InputError, range } from '@shiftwork/protocol';
import { requireHoldable } from '../../dataset-output';
import { ChunkRunner, chunksOf, type Job, type Picture, picturesOf } from '../chunks';
import { type Chunk, drawsOf, loadCodebooks, loadIndexFile, type Setting } from '../load';
import { bitsOf } from '../options';
import { writeGallery } from '../outputs';
import { replaying } from '../rules';

async function load(job: Setting) {
  const file = await loadIndexFile(job);
  const { header } = file;
  const loaded = await loadCodebooks(job, header, header.shape);
  if (loaded.fingerprint !== header.denoiser) {
    const fault = 'inputs.indices was made with another denoiser, or another description of it';
    throw new InputError(`${fault}. Give inputs.denoiser as that job did.`);
  }
  requireHoldable(header.count, header.shape);
  if (loaded.data && loaded.data.length !== header.count) {
    const fault = `inputs.data has ${loaded.data.length} images, but inputs.indices ${header.count}`;
    throw new InputError(`${fault}. Give the images that were compressed, or none.`);
  }
  return { ...loaded, file };
}

export const decompressChunk = defineTask({
  name: 'decompress-chunk',
  setup: load,
  async run({ codebooks, file }, chunk: Chunk, _: null, task) {
    const { seed, steps, labels } = file.header;
    const byImage = chunk.rows.map((row) => file.indicesOf(row));
    const byStep = range(steps - 1).map((step) => byImage.map((indices) => at(indices, step)));
    const own = labels && chunk.rows.map((row) => at(labels, row));
    const rule = replaying(codebooks.steps, byStep);
    const { images } = await codebooks.draw(rule, drawsOf(task, chunk, seed), own);
    return picturesOf({ images });
  },
});

/** In the batches in which the images were drawn, since a batch's size moves the last bits. */
export async function decompress(job: Job) {
  const { file, denoiser, data } = await job.once(load);
  const { count, steps, batchSize, tries, labels } = file.header;
  const byTry = groupBy(range(count), (row) => tries?.[row] ?? 0);
  const chunks = [...byTry].flatMap(([attempt, rows]) => chunksOf(rows, batchSize, attempt));
  const runner = await ChunkRunner.start<Picture>(job, count, steps);
  const rebuilt = await runner.run(decompressChunk, chunks);
  const pictures = new Array<Picture>(count);
  chunks.flatMap(({ rows }) => rows).forEach((row, place) => (pictures[row] = at(rebuilt, place)));

  const { shape, classes } = denoiser;
  const drawnFor = classes && labels && { ...classes, codes: Int32Array.from(labels) };
  const columns = data?.columns ?? { class: drawnFor };
  const gallery = { label: 'decompressed', pictures, shape, columns, originals: data };
  return {
    ...(await writeGallery(job, gallery)),
    bits: bitsOf(file.header),
    passes: runner.passes,
  };
}
