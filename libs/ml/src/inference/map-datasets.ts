import { type Dataset, rowsOf } from '@shiftwork/datasets';
import { defineTask, type JobContext, type Task, type TaskContext } from '@shiftwork/job-runtime';
import type { Kind } from '@shiftwork/spec';
import { at, chunk, inTurn, mapValues, sumOf } from '@shiftwork/util';

const BATCHES_PER_TASK = 5;

type Job<OwnKind extends Kind> = Pick<
  JobContext<OwnKind>,
  'map' | 'progress' | 'restore' | 'checkpoint'
>;

interface Work<OwnKind extends Kind, Loaded, Item, Shared, Result> {
  task: Task<OwnKind, Loaded, Item, Shared, Result>;
  shared: Shared;
}

/**
 * The inference loop across workers: `job.map`, with progress, and with the results so far as its
 * checkpoint. They must be on the host.
 */
export async function mapItems<OwnKind extends Kind, Loaded, Item, Shared, Result>(
  job: Job<OwnKind>,
  items: readonly Item[],
  work: Work<OwnKind, Loaded, Item, Shared, Result> & {
    /** What progress counts, and how many of those an item has: one, unless given. */
    unit: string;
    sizeOf?: (item: Item) => number;
    /** Sees each new result before it is saved. */
    onResult?: (result: Result) => void;
  },
): Promise<Result[]> {
  const sizes = items.map(work.sizeOf ?? (() => 1));
  const total = sumOf(sizes);
  const results = [...((await job.restore<Result[]>()) ?? [])];
  let done = sumOf(sizes.slice(0, results.length));
  // From here, the first result already gives a pace, and so the time left.
  job.progress(done, total, work.unit);
  for await (const result of job.map(work.task, items.slice(results.length), work.shared)) {
    done += at(sizes, results.length);
    results.push(result);
    work.onResult?.(result);
    job.progress(done, total, work.unit);
    await job.checkpoint(results);
  }
  return results;
}

/** Some rows of a named data set. */
interface SetRows {
  set: string;
  rows: number[];
}

/** One task's batches. */
export interface Chunk {
  set: string;
  batches: number[][];
}

interface BatchTask<OwnKind extends Kind, Loaded, Shared, Result> extends Pick<
  Task<OwnKind, Loaded>,
  'name' | 'setup'
> {
  /** Runs in a scope, so it reads what it returns. */
  run(loaded: Loaded, batch: SetRows, shared: Shared, task: TaskContext<OwnKind>): Promise<Result>;
}

/** A task for `mapDatasets`, from what it does with one batch. */
export function defineBatchTask<OwnKind extends Kind, Loaded, Shared, Result>(
  each: BatchTask<OwnKind, Loaded, Shared, Result>,
): Task<OwnKind, Loaded, Chunk, Shared, Result[]> {
  return defineTask({
    name: each.name,
    setup: each.setup,
    run: (loaded, { set, batches }, shared, task) =>
      inTurn(batches, (rows) =>
        task.device.scope(() => each.run(loaded, { set, rows }, shared, task)),
      ),
  });
}

/** `mapItems` over the batches of data sets. Gives each set's results, one for each batch. */
export async function mapDatasets<OwnKind extends Kind, Loaded, Shared, Result>(
  job: Job<OwnKind>,
  sets: Record<string, Dataset>,
  work: Work<OwnKind, Loaded, Chunk, Shared, Result[]> & { batchSize: number },
): Promise<Record<string, Result[]>> {
  const chunks = Object.entries(sets).flatMap(([set, dataset]) => {
    const all = chunk(rowsOf(dataset), work.batchSize);
    return chunk(all, BATCHES_PER_TASK).map((batches) => ({ set, batches }));
  });
  const sizeOf = ({ batches }: Chunk) => sumOf(batches.map((rows) => rows.length));
  const results = await mapItems(job, chunks, { ...work, unit: 'rows', sizeOf });
  return mapValues(sets, (_, set) =>
    results.filter((_, index) => at(chunks, index).set === set).flat(),
  );
}
