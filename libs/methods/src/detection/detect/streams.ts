import {
  concatenate,
  type Dataset,
  makeStream,
  requireColumn,
  streamSchema,
} from '@shiftwork/data';
import type { Environment } from '@shiftwork/kit';
import { predictAll, predictorOf, scoresOf, tally } from '@shiftwork/learning';
import { at, range } from '@shiftwork/protocol';
import { mapInTurn } from '../../common/in-turn';
import type { Panel } from '../panel';
import type { OodDetectKind } from './kind';

interface TestSets {
  data: Dataset;
  unfamiliar: Record<string, Dataset>;
}

/**
 * The test sets in the order and under the corruptions of the job's stream, if it has one. All get
 * the same draws, so that they drift together.
 */
export async function asStreams(job: Environment<OodDetectKind>, panel: Panel, sets: TestSets) {
  const isFollowed = Object.keys(panel.followers).length > 0;
  const recipe = job.params.stream ?? (isFollowed ? streamSchema.parse({}) : undefined);
  if (!recipe) {
    return { ...sets, isStream: false };
  }
  const streamOf = async (dataset: Dataset, accuracyOn: (rows: Dataset) => Promise<number>) =>
    concatenate(await makeStream(recipe, { dataset, accuracyOn, random: job.random('stream') }));

  // An order may steer by the model's accuracy. OOD sets have none, and hear the data's again.
  const accuracies: number[] = [];
  const predict = predictorOf(panel.classifier, job.device);
  const data = await streamOf(sets.data, async (rows) => {
    requireColumn(rows, 'class');
    const { accuracy } = scoresOf(tally(await predictAll(predict, rows, job.params.batchSize)));
    accuracies.push(accuracy);
    return accuracy;
  });
  const unfamiliar = await mapInTurn(sets.unfamiliar, (dataset) => {
    let asked = 0;
    return streamOf(dataset, () => Promise.resolve(at(accuracies, asked++)));
  });
  return { data, unfamiliar, isStream: true };
}

/** A batch of a mixed stream, as positions in the data and in an OOD set. */
export type MixedBatch = Record<'familiar' | 'unfamiliar', number[]>;

/** Each batch has `batchSize` familiar rows, and the same stretch of the OOD set. */
export function mixBatches(familiarRows: number, unfamiliarRows: number, batchSize: number) {
  const between = (start: number, end: number) => range(end - start).map((row) => start + row);
  const matching = (position: number) => Math.round((position * unfamiliarRows) / familiarRows);
  return range(Math.ceil(familiarRows / batchSize)).map((index): MixedBatch => {
    const [start, end] = [index * batchSize, Math.min((index + 1) * batchSize, familiarRows)];
    return { familiar: between(start, end), unfamiliar: between(matching(start), matching(end)) };
  });
}
