import { type Dataset, labelsOf, subset } from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import type { Tensor } from '@shiftwork/engine';
import { defineTask, tableOutput } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { entry, groupBy, mapValues, prefixKeys } from '@shiftwork/util';
import { load, rowsAtOnce, type Tuned } from './encoders';
import type { Env, Job } from './kind';

/** Every tuned model has the graph of the first, so one program serves all. */
export const predictRows = defineTask({
  name: 'predict-rows',
  async setup(job: Env) {
    const { classifier, sets } = await job.once(load);
    return { sets, forward: ml.compileLogits(job.device, classifier) };
  },
  async run({ sets, forward }, { set, batches }: ml.Chunk, given: ops.Weights, { device, params }) {
    const weights = device.upload(given);
    const pass = { device, params: { batchSize: rowsAtOnce(params) } };
    const rows = subset(entry(sets, set), batches.flat());
    return [await ml.infer(pass, rows, (inputs) => forward(inputs, weights))];
  },
});

interface LabelledLogits {
  logits: Tensor;
  labels: number[];
}

async function predict(job: Job, { classifier }: Tuned, sets: Record<string, Dataset>) {
  const parts = await ml.mapDatasets(job, sets, {
    task: predictRows,
    shared: classifier.model.weights(),
    batchSize: rowsAtOnce(job.params),
  });
  return mapValues(sets, (set, name) => ({
    logits: ml.joinRows(entry(parts, name)),
    labels: labelsOf(set),
  }));
}

export function tallyAt({ logits, labels }: LabelledLogits, temperature = 1): ml.Tally {
  const scaled = ops.floatsOf(logits).map((logit) => logit / temperature);
  return ml.tallyLogits(ops.tensor(scaled, logits.shape), labels);
}

export async function validate(job: Job, model: Tuned): Promise<Summary> {
  const validation = entry((await job.once(load)).sets, 'validation');
  const predicted = await predict(ml.unrecorded(job), model, { validation });
  return prefixKeys('validation', ml.scoresOf(tallyAt(entry(predicted, 'validation'))));
}

/** How one model did on one set, as it is and after temperature scaling. */
interface Result {
  /** `before`, `after`, `best`, `blend-SHARE` or `teacher` */
  model: string;
  set: string;
  plain: ml.Tally;
  scaled?: ml.Tally;
}

function measure({ plain, scaled }: Result): Summary {
  const after = scaled && ml.scoresOf(scaled);
  return { ...ml.scoresOf(plain), ...(after && { scaledNll: after.nll, scaledEce: after.ece }) };
}

/** A test set's results go by its name alone, and a lone one's by none. */
const labelOf = (set: string) => set.replace(/^test\/?/, '');

/** Scores one model on every set. The summary has `SET/MODEL/METRIC`, and the test sets' means. */
export async function score(job: Job, model: string, tuned: Tuned) {
  const { sets } = await job.once(load);
  const predicted = await predict(ml.reportingAs(model, ml.withoutCheckpoints(job)), tuned, sets);
  const { validation } = predicted;
  const temperature =
    validation && (await ml.fitTemperature(job, validation.logits, validation.labels));
  const results = Object.entries(predicted).map(([set, own]): Result => {
    const scaled = temperature === undefined ? undefined : tallyAt(own, temperature);
    return { model, set, plain: tallyAt(own), scaled };
  });
  const summary = prefixKeys(model, {
    ...(temperature && { temperature }),
    ...(tuned.clip && { logitScale: tuned.clip.logitScale }),
    ...ml.meanSummary(results.filter(({ set }) => set !== 'validation').map(measure)),
  });
  for (const result of results) {
    Object.assign(summary, prefixKeys(labelOf(result.set), prefixKeys(model, measure(result))));
  }
  return { results, summary };
}

export async function writeComparison(job: Job, results: readonly Result[]): Promise<void> {
  if (results.length > 0) {
    const rows = results.map((own) => ({ model: own.model, set: own.set, ...measure(own) }));
    await job.output('comparison', tableOutput(rows));
  }
  for (const [set, own] of groupBy(results, (result) => result.set)) {
    const curves: Record<string, ml.Tally> = {};
    for (const { model, plain, scaled } of own) {
      Object.assign(curves, { [model]: plain }, scaled && { [`${model}, scaled`]: scaled });
    }
    const chart = ml.reliabilityCurves(curves, { title: `Reliability on ${set}`, color: 'model' });
    await job.output('reliability', chart, labelOf(set));
  }
}
