import { readFile } from 'node:fs/promises';
import { type Classes, type Dataset, imageSizeOf } from '@shiftwork/data';
import type { Shape } from '@shiftwork/engine';
import type { Environment, TaskContext } from '@shiftwork/kit';
import { fitShape } from '@shiftwork/learning';
import { explaining, InputError, suggest } from '@shiftwork/protocol';
import { Random } from '@shiftwork/random';
import { loadDatasets } from '../../common/load';
import { loadDenoiser } from '../denoisers/load';
import { ImageSampler } from '../process/image-sampler';
import { CodebookSampler, type Draws } from './codebook-sampler';
import { type IndexFile, readIndexFile } from './index-file';
import type { CodebookKind } from './kind';
import type { Sampling } from './options';

export type Setting = Environment<CodebookKind>;

/** An input that the kind's check has required of this mode. */
export function checked<Input>(input: Input | undefined): Input {
  if (input === undefined) {
    throw new Error('The spec was not checked');
  }
  return input;
}

export async function loadData(job: Setting): Promise<Dataset | undefined> {
  const { data } = await loadDatasets(job, { data: job.inputs.data });
  if (data) {
    imageSizeOf(data);
  }
  return data;
}

/** The denoiser with its samplers, and any data at its size. */
export async function loadCodebooks(job: Setting, sampling: Sampling, offered?: Shape) {
  const given = await job.once(loadData);
  const sources = { denoiser: checked(job.inputs.denoiser), scheduler: job.inputs.scheduler };
  const { denoiser, fingerprint } = await loadDenoiser(job.files, sources, offered ?? given?.shape);
  const { shape } = denoiser;
  if (shape.length !== 3 || (shape[0] !== 1 && shape[0] !== 3)) {
    const fault = `inputs.denoiser works on rows of ${shape.join('x')} numbers`;
    throw new InputError(`${fault}. Give one of grey or RGB pixels, not of latents.`);
  }
  const codebooks = new CodebookSampler(
    job.device,
    new ImageSampler(job.device, denoiser),
    sampling,
  );
  return { denoiser, fingerprint, codebooks, data: given && fitShape(given, shape, job.warn) };
}

export async function loadIndexFile(job: Setting): Promise<IndexFile> {
  const { path, filename, isFolder } = await job.files.open(checked(job.inputs.indices).from);
  const bytes = isFolder ? Buffer.alloc(0) : await readFile(path);
  return explaining(`inputs.indices (${filename})`, () => readIndexFile(bytes));
}

/** Some images, by their places in the job's data, and which try at them this is. */
export interface Chunk {
  rows: number[];
  attempt: number;
}

/** Index files depend on these keys. */
export function drawsOf(task: TaskContext, { rows, attempt }: Chunk, seed = task.seed): Draws {
  return {
    codebook: Random.keyed(seed, 'codebook', attempt),
    streams: rows.map((row) => Random.keyed(seed, 'image', row, attempt)),
    checkpoints: task,
  };
}

/** A class by its name or its number. */
export function findClass({ names }: Classes, written: string, path: string): number {
  const index = names.includes(written) ? names.indexOf(written) : Number(written || NaN);
  if (names[index] === undefined) {
    throw new InputError(`${path}: "${written}" is not a class. ${suggest(written, names)}`);
  }
  return index;
}
