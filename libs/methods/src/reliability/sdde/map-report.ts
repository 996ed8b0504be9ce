import { type Dataset, imageSizeOf } from '@shiftwork/data';
import {
  div,
  expand,
  floatsOf,
  largest,
  maximum,
  numberOf,
  reshape,
  resize,
  type Value,
} from '@shiftwork/engine';
import type { JobContext } from '@shiftwork/kit';
import { type Batch, batchRows, readBatch } from '@shiftwork/learning';
import { at, InputError, range, type Summary } from '@shiftwork/protocol';
import { comparisonGrid, GRID_COLUMNS } from '../../diffusion/grids';
import type { Ensemble } from './ensemble';
import type { SddeKind } from './kind';

type Job = JobContext<SddeKind>;

const BATCH_SIZE = 100;

/** Members that have no maps, such as those of tables, can still be an ensemble. */
export async function compareMaps(job: Job, ensemble: Ensemble, test: Dataset): Promise<Summary> {
  if (ensemble.members.length < 2 || !hasMaps(job, ensemble)) {
    return {};
  }
  await job.output('maps', await mapGrid(job, ensemble, test));
  const measure = job.device.compile<Batch, Value>((batch) => ensemble.similarity(batch));
  let total = 0;
  for (const rows of batchRows(test, BATCH_SIZE)) {
    total += rows.length * numberOf(await measure(await readBatch(test, rows)));
  }
  return { similarity: total / test.length };
}

function hasMaps(job: Job, ensemble: Ensemble): boolean {
  try {
    return ensemble.taps().length > 0;
  } catch (error) {
    if (!(error instanceof InputError)) {
      throw error;
    }
    job.warn(`No maps are compared or shown. ${error.message}`);
    return false;
  }
}

async function mapGrid({ device }: Job, ensemble: Ensemble, test: Dataset) {
  const { height, width } = imageSizeOf(test);
  const draw = device.compile<Batch, Value[]>((batch) =>
    ensemble.maps(batch).map((map) => {
      const scaled = div(map, maximum(largest(map, { axes: [1, 2], keep: true }), 1e-12));
      const enlarged = reshape(resize(scaled, [height, width]), [-1, 1, height, width]);
      return expand(enlarged, batch.inputs.shape);
    }),
  );
  const batch = await readBatch(test, range(Math.min(GRID_COLUMNS, test.length)));
  const maps = await draw(batch);
  const ofMembers = Object.keys(ensemble.byName).map((label, index) => ({
    label,
    images: floatsOf(at(maps, index)),
  }));
  return comparisonGrid(
    [{ label: 'image', images: floatsOf(batch.inputs) }, ...ofMembers],
    test.shape,
  );
}
