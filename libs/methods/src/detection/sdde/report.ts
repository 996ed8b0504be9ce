import { type Dataset, imageSizeOf, labelsOf } from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import { div, type Tensor, type Value } from '@shiftwork/engine';
import { tableOutput } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import {
  at,
  entry,
  InputError,
  mapInTurn,
  mapValues,
  meanOf,
  prefixKeys,
  range,
} from '@shiftwork/util';
import type { Ensemble } from './ensemble';
import type { Job } from './kind';
import { meanLogits, RULES } from './sdde';

export async function report(
  job: Job,
  ensemble: Ensemble,
  temperature: number,
  { test, ood }: { test: Dataset; ood: Record<string, Dataset> },
): Promise<Summary> {
  const forward = ml.jit(job.device, (inputs: Value) => {
    const members = ensemble.memberLogits(inputs);
    const all = ops.transpose(ops.stack(members), [1, 0, 2]);
    return {
      scores: mapValues(RULES, (rule) => rule(all)),
      logits: div(meanLogits(all), temperature),
      members: members.map((own) => ({
        logits: div(own, temperature),
        predicted: ops.argMax(own),
      })),
    };
  });
  const runOn = (dataset: Dataset) => ml.infer(job, dataset, (inputs) => forward(inputs));
  const { scores, logits, members } = await runOn(test);
  const onOod = await mapInTurn(ood, runOn);
  forward.release();

  const labels = labelsOf(test);
  const byRule = mapValues(scores, (own, rule) => ({
    id: ops.floatsOf(own),
    ood: mapValues(onOod, (set) => ops.floatsOf(entry(set.scores, rule))),
  }));
  const rows = ml
    .predictionRows(ml.toPredictions(logits, labels), test, at(ensemble.members, 0))
    .map((row, index) => ({ ...row, ...mapValues(scores, (own) => at(ops.floatsOf(own), index)) }));
  await job.output('predictions', tableOutput(rows));
  return {
    ...ml.scoreLogits({ logits, labels }),
    ...prefixKeys('members', scoreMembers(members, labels)),
    ...prefixKeys('members', await compareMaps(job, ensemble, test)),
    ...(job.inputs.ood && (await ml.reportComparison(job, byRule))),
  };
}

/** The means of the members' own scores, and how often two of them predict different classes. */
function scoreMembers(
  members: Record<'logits' | 'predicted', Tensor>[],
  labels: number[],
): Summary {
  const scores = members.map(({ logits }) => ml.scoreLogits({ logits, labels }));
  const predictions = members.map(({ predicted }) => ops.numbersOf(predicted));
  const disagreements = predictions.flatMap((first, index) =>
    predictions
      .slice(index + 1)
      .map((second) => meanOf(first.map((own, row) => Number(own !== second[row])))),
  );
  return {
    accuracy: meanOf(scores.map(({ accuracy }) => accuracy)),
    nll: meanOf(scores.map(({ nll }) => nll)),
    ...(disagreements.length > 0 && { disagreement: meanOf(disagreements) }),
  };
}

/** Members that have no maps, such as those of tables, can still be an ensemble. */
async function compareMaps(job: Job, ensemble: Ensemble, test: Dataset): Promise<Summary> {
  if (ensemble.members.length < 2 || !hasMaps(job, ensemble)) {
    return {};
  }
  await job.output('maps', await mapGrid(job, ensemble, test));
  const compare = ml.jit(job.device, (batch: ops.Traced<ml.Batch>) => ensemble.similarity(batch));
  const similarities = await ml.infer(job, test, (inputs, rows) =>
    compare({ inputs, labels: ml.readLabels(test, rows) }),
  );
  compare.release();
  return { similarity: meanOf(ops.numbersOf(similarities)) };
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
  const batch = await ml.readBatch(test, range(Math.min(ml.GRID_COLUMNS, test.length)));
  const maps = await device.compute(batch, (traced) =>
    ensemble.maps(traced).map((map) => {
      const scaled = div(map, ops.maximum(ops.largest(map, { axes: [1, 2], keep: true }), 1e-12));
      const enlarged = ops.reshape(ops.resize(scaled, [height, width]), [-1, 1, height, width]);
      return ops.expand(enlarged, batch.inputs.shape);
    }),
  );
  const ofMembers = Object.keys(ensemble.byName).map((label, index) => ({
    label,
    images: ops.floatsOf(at(maps, index)),
  }));
  return ml.comparisonGrid(
    [{ label: 'image', images: ops.floatsOf(batch.inputs) }, ...ofMembers],
    test.shape,
  );
}
