import { type Dataset, imageSizeOf } from '@shiftwork/datasets';
import type { Shape } from '@shiftwork/engine';
import { defineTask } from '@shiftwork/job-runtime';
import { checkpointedWithin, fitShape, loadDatasets, mapItems, splitRows } from '@shiftwork/ml';
import { loadDenoiser, Sampler } from '@shiftwork/ml/diffusion';
import { Random } from '@shiftwork/random';
import { at, chunk, InputError } from '@shiftwork/util';
import { CodebookSampler } from '../algorithms/ddcm';
import { LATEST_NORMALS, type NormalsVersion } from '../algorithms/normals';
import { type Drawn, type Draws, requireInput, type Sampling } from '../algorithms/purifier';
import type { Env, Job } from './kind';

// What all modes share: they draw images in chunks, each of which is a task.

export async function loadData(job: Env): Promise<Dataset | undefined> {
  const { data } = await loadDatasets(job, { data: job.inputs.data });
  if (data) {
    imageSizeOf(data);
  }
  return data;
}

/** The denoiser with its sampler, and any data at its size. */
export async function loadCodebooks(job: Env, sampling: Sampling, offered?: Shape) {
  const given = await job.once(loadData);
  const sources = { ...job.inputs, denoiser: requireInput(job.inputs, 'denoiser') };
  const { denoiser, fingerprint } = await loadDenoiser(job.files, sources, offered ?? given?.shape);
  const { shape } = denoiser;
  if (shape.length !== 3 || (shape[0] !== 1 && shape[0] !== 3)) {
    const fault = `inputs.denoiser works on rows of ${shape.join('x')} numbers`;
    throw new InputError(`${fault}. Give one of grey or RGB pixels, not of latents.`);
  }
  const codebooks = new CodebookSampler(new Sampler(job.device, denoiser), sampling);
  return { denoiser, fingerprint, codebooks, data: given && fitShape(given, shape, job.warn) };
}

/** Some images, by their places in the job's data, and which try at them this is. */
interface Chunk {
  rows: number[];
  attempt: number;
}

export function chunksOf(rows: readonly number[], batchSize: number, attempt = 0): Chunk[] {
  return chunk(rows, batchSize).map((part) => ({ rows: part, attempt }));
}

export interface DrawnImage {
  pixels: Float32Array;
  attempt: number;
  /** For each step but the last. */
  indices?: number[];
  predicted?: number;
}

interface Drawer {
  draw(rows: number[], draws: Draws): Promise<Drawn & { predicted?: number[] }>;
  /** Those of an earlier job, whose images are to be drawn again. */
  source?: { seed: number; normals: NormalsVersion };
}

export function chunkTask(name: string, setup: (job: Env) => Promise<Drawer>) {
  return defineTask({
    name,
    setup,
    async run(drawer, { rows, attempt }: Chunk, ownNormals: NormalsVersion, task) {
      const { seed, normals } = drawer.source ?? { seed: task.seed, normals: ownNormals };
      // Index files depend on these keys.
      const codebook = Random.keyed(seed, 'codebook', attempt);
      const streams = rows.map((row) => Random.keyed(seed, 'image', row, attempt));
      const drawn = await drawer.draw(rows, { normals, codebook, streams, checkpoints: task });
      return splitRows(await task.device.read(drawn.images)).map((pixels, row): DrawnImage => ({
        pixels,
        attempt,
        ...(drawn.indices && { indices: drawn.indices.map((step) => at(step, row)) }),
        ...(drawn.predicted && { predicted: at(drawn.predicted, row) }),
      }));
    },
  });
}

interface Saved {
  /** One index file holds all chunks, so a job ends with the generator that it began with. */
  normals: NormalsVersion;
  finished: DrawnImage[][];
}

interface Plan {
  chunks: Chunk[];
  /** Denoiser passes for one image. */
  passes: number;
  /** Images that are not predicted as their targets are drawn again. */
  retry?: { targets: number[]; tries: number; batchSize: number };
}

/** Gives each image's last try. After a restart, it repeats no chunk that was saved. */
export async function drawAll(job: Job, task: ReturnType<typeof chunkTask>, plan: Plan) {
  const { passes, retry } = plan;
  const tries = retry?.tries ?? 1;
  const rowsIn = (chunks: Chunk[]) => chunks.flatMap(({ rows }) => rows);
  const most = (rowsIn(plan.chunks).length * passes * tries).toLocaleString('en-US');
  job.log(`This job takes ${tries > 1 ? 'up to ' : ''}${most} denoiser passes.`);

  const restored = await job.restore<Saved | Saved['finished']>();
  // A checkpoint of version 1 is the bare list.
  const { normals, finished: saved }: Saved = Array.isArray(restored)
    ? { normals: 1, finished: restored }
    : (restored ?? { normals: LATEST_NORMALS, finished: [] });

  const [cost, unit] = passes > 0 ? [passes, 'denoiser passes'] : [1, 'images'];
  const images: DrawnImage[] = [];
  const finished: DrawnImage[][] = [];
  let { chunks } = plan;
  for (let attempt = 0; chunks.length > 0; attempt++) {
    const spent = cost * finished.flat().length;
    const own = saved.slice(finished.length, finished.length + chunks.length);
    const stage = checkpointedWithin(job, own, (done) => ({
      normals,
      finished: [...finished, ...done],
    }));
    const progress = (done: number, total: number) =>
      job.progress(spent + done, spent + total * (tries - attempt), unit);
    const sizeOf = ({ rows }: Chunk) => cost * rows.length;
    const drawn = await mapItems({ ...stage, progress }, chunks, {
      task,
      shared: normals,
      unit,
      sizeOf,
    });
    finished.push(...drawn);

    const rows = rowsIn(chunks);
    drawn.flat().forEach((image, place) => (images[at(rows, place)] = image));
    const failed = rows.filter((row) => at(images, row).predicted !== retry?.targets[row]);
    chunks = retry && attempt + 1 < tries ? chunksOf(failed, retry.batchSize, attempt + 1) : [];
  }
  return { images, normals, passes: passes * finished.flat().length };
}
