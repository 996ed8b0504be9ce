import type { JobContext, Task } from '@shiftwork/kit';
import { at, chunk, range, sumOf } from '@shiftwork/protocol';
import { rowOf } from '../../adversarial/threat/rows';
import type { Drawn } from './codebook-sampler';
import type { CodebookKind } from './kind';
import type { Chunk } from './load';

export type Job = JobContext<CodebookKind>;

/** One image that a job has made. */
export interface Picture {
  pixels: Float32Array;
  /** For each step but the last. */
  indices?: number[];
}

export function picturesOf({ images, indices }: Drawn): Picture[] {
  return range(at(images.shape, 0)).map((row) => ({
    pixels: rowOf(images, row),
    ...(indices && { indices: indices.map((step) => at(step, row)) }),
  }));
}

export function chunksOf(rows: readonly number[], batchSize: number, attempt = 0): Chunk[] {
  return chunk(rows, batchSize).map((part) => ({ rows: part, attempt }));
}

/** Fans chunks out, counts denoiser passes, and after a restart repeats no chunk that was saved. */
export class ChunkRunner<Result> {
  /** Chunks that have been asked for, across all calls. */
  private asked = 0;
  private images = 0;

  private constructor(
    private readonly job: Job,
    private readonly finished: Result[][],
    private readonly passesPerImage: number,
    private mostImages: number,
  ) {}

  /** States the job's cost. With retries, that is the most that it can come to. */
  static async start<Result>(job: Job, images: number, passesPerImage: number, tries = 1) {
    const total = (images * passesPerImage * tries).toLocaleString('en-US');
    job.log(`This job takes ${tries > 1 ? 'up to ' : ''}${total} denoiser passes.`);
    const finished = (await job.restore<Result[][]>()) ?? [];
    return new ChunkRunner(job, finished, passesPerImage, images * tries);
  }

  get passes(): number {
    return this.images * this.passesPerImage;
  }

  /** Some images need no further tries. */
  spare(images: number): void {
    this.mostImages -= images;
  }

  /** One result for each row of the chunks, in their order. */
  async run<Loaded>(task: Task<CodebookKind, Loaded, Chunk, null, Result[]>, chunks: Chunk[]) {
    const first = this.asked;
    this.asked += chunks.length;
    const saved = this.finished.slice(first, this.asked);
    this.count(sumOf(saved.map((results) => results.length)));
    for await (const results of this.job.map(task, chunks.slice(saved.length), null)) {
      this.finished.push(results);
      this.count(results.length);
      await this.job.checkpoint(this.finished);
    }
    return this.finished.slice(first, this.asked).flat();
  }

  private count(images: number): void {
    this.images += images;
    if (this.passesPerImage === 0) {
      this.job.progress(this.images, this.mostImages, 'images');
    } else {
      this.job.progress(this.passes, this.mostImages * this.passesPerImage, 'denoiser passes');
    }
  }
}
