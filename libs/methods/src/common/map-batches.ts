import { type Dataset, rowsOf } from '@shiftwork/data';
import type { JobContext, Task } from '@shiftwork/kit';
import { at, chunk, type Kind, mapValues, sumOf } from '@shiftwork/protocol';

const BATCHES_PER_TASK = 5;

/** One task's rows of one named data set. */
export interface Chunk {
  set: string;
  batches: number[][];
}

interface Work<OwnKind extends Kind, Loaded, Shared, Result> {
  task: Task<OwnKind, Loaded, Chunk, Shared, Result[]>;
  sets: Record<string, Dataset>;
  batchSize: number;
  shared: Shared;
  /** The results of the first chunks, from a checkpoint. */
  done?: Result[][];
  save: (done: Result[][]) => Promise<void>;
}

/** Spreads data sets over the workers, and gives each set's results, one for each batch. */
export async function mapBatches<OwnKind extends Kind, Loaded, Shared, Result>(
  job: JobContext<OwnKind>,
  { task, sets, batchSize, shared, done = [], save }: Work<OwnKind, Loaded, Shared, Result>,
): Promise<Record<string, Result[]>> {
  const chunks = Object.entries(sets).flatMap(([set, dataset]) =>
    chunk(chunk(rowsOf(dataset), batchSize), BATCHES_PER_TASK).map((batches) => ({ set, batches })),
  );
  const sizes = chunks.map(({ batches }) => batches.flat().length);
  const results = [...done];
  for await (const result of job.map(task, chunks.slice(results.length), shared)) {
    results.push(result);
    job.progress(sumOf(sizes.slice(0, results.length)), sumOf(sizes), 'rows');
    await save(results);
  }
  return mapValues(sets, (_, set) =>
    results.filter((_, index) => at(chunks, index).set === set).flat(),
  );
}
