import { labelsOf } from '@shiftwork/data';
import { floatsOf, type Tensor, tensor, type Value, type Weights } from '@shiftwork/engine';
import { collect, defineTask, type Environment, type JobContext } from '@shiftwork/kit';
import {
  batchRows,
  type Classifier,
  readInputs,
  type Tally,
  tally,
  toPredictions,
} from '@shiftwork/learning';
import { entry } from '@shiftwork/protocol';
import { joinRows } from '../../common/join-rows';
import type { Answers } from '../scores';
import type { CarotKind } from './kind';
import { load, passSize } from './load';

/** One model's weights, and the set that it is scored on. */
interface Sitting {
  exam: string;
  weights: Weights;
}

async function loadScorer(job: Environment<CarotKind>) {
  const { classifier, exams } = await job.once(load);
  const forward = job.device.compile<{ inputs: Tensor; weights: Weights }, Value>(
    ({ inputs, weights }) => classifier.logits(inputs, { weights }),
  );
  return { exams, forward };
}

export const predictRows = defineTask({
  name: 'predict-rows',
  setup: loadScorer,
  run: async ({ exams, forward }, rows: number[], { exam, weights }: Sitting) =>
    forward({ inputs: await readInputs(entry(exams, exam), rows), weights }),
});

/** What a tuned form of the job's classifier says of one of its sets. */
export async function answer(
  job: JobContext<CarotKind>,
  { model }: Classifier,
  exam: string,
): Promise<Answers> {
  const dataset = entry((await job.once(load)).exams, exam);
  const batches = batchRows(dataset, passSize(job.params));
  const parts = await collect(job.map(predictRows, batches, { exam, weights: model.weights() }));
  return { logits: joinRows(parts), labels: labelsOf(dataset) };
}

export function tallyAt({ logits, labels }: Answers, temperature = 1): Tally {
  const cooled = floatsOf(logits).map((logit) => logit / temperature);
  return tally(toPredictions(tensor(cooled, logits.shape), labels));
}
