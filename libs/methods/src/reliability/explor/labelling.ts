import { defineTask, type Environment } from '@shiftwork/kit';
import { at, InputError, range } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { pointAt, type Points } from './expansion';
import type { ExplorKind } from './kind';
import type { BinnedColumn } from './trees/bins';
import { type Forest, marginOf } from './trees/forest';
import { labellers } from './trees/labellers';

const USUAL_MOST_COLUMNS = 64;
const MOST_DRAWS = 100;

export interface TrainingTable {
  points: Points;
  table: BinnedColumn[];
  /** The true label of each training row. */
  labels: Uint8Array;
}

export interface Labeller {
  forest: Forest;
  /** What it says of each point. */
  labels: Uint8Array;
}

function drawRows(labels: Uint8Array, share: number, random: Random): number[] {
  for (let draw = 0; draw < MOST_DRAWS; draw++) {
    const rows = range(labels.length).filter(() => random.chance(share));
    if (new Set(rows.map((row) => labels[row])).size === 2) {
      return rows;
    }
  }
  const fault = `${MOST_DRAWS} draws of a labeller's rows each lacked a class`;
  throw new InputError(`params.rowShare: ${fault}. Raise it, or give more of the rarer class.`);
}

function fitForest(job: Environment<ExplorKind>, { table, labels }: TrainingTable, index: number) {
  const { labeller, rowShare, labellerColumns } = job.params;
  const random = job.random('labeller', index);
  const usual = Math.min(USUAL_MOST_COLUMNS, Math.ceil(table.length / 2));
  const rows = drawRows(labels, rowShare, random);
  const columns = random.sampleIndices(table.length, labellerColumns ?? usual);
  return labellers.create(labeller, { table, labels, rows, columns, random });
}

/** Each labeller depends on its index alone. */
export const fitLabellers = defineTask({
  name: 'fit-labellers',
  setup: (environment: Environment<ExplorKind>) => Promise.resolve(environment),
  run(job, indices: number[], training: TrainingTable): Promise<Labeller[]> {
    const { points } = training;
    const fitted = indices.map((index) => ({
      forest: fitForest(job, training, index),
      labels: new Uint8Array(points.stretches.length),
    }));
    for (const point of points.stretches.keys()) {
      const values = pointAt(points, point);
      for (const { forest, labels } of fitted) {
        labels[point] = Number(marginOf(forest, values) > 0);
      }
    }
    return Promise.resolve(fitted);
  },
});

/** Every labeller's label for every point, with those of one point side by side. */
export function tabulate(fitted: readonly Labeller[]) {
  const pointCount = at(fitted, 0).labels.length;
  const labels = new Uint8Array(pointCount * fitted.length);
  const counts = new Float64Array(pointCount);
  for (const [index, own] of fitted.entries()) {
    own.labels.forEach((label, point) => {
      labels[point * fitted.length + index] = label;
      (counts[point] as number) += label;
    });
  }
  return { labels, votes: counts.map((count) => count / fitted.length) };
}
