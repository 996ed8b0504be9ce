import { groupsOf, subset } from '@shiftwork/data';
import { floatsOf, type Tensor, type Value } from '@shiftwork/engine';
import { defineTask, type Environment, implement, type JobContext } from '@shiftwork/kit';
import { batchRows, readBatch, readInputs, Trainer } from '@shiftwork/learning';
import { at, range } from '@shiftwork/protocol';
import { Ball } from '../../adversarial/threat/ball';
import { imagesToAttack, takingShape } from '../../adversarial/threat/resolution';
import { rowOf, stackRows } from '../../adversarial/threat/rows';
import { loadClassifier, loadDatasets } from '../../common/load';
import { modelOutput } from '../../common/outputs';
import { trainEpochs } from '../../common/train-epochs';
import { datasetOutput, requireHoldable } from '../dataset-output';
import { comparisonGrid, GRID_COLUMNS } from '../grids';
import { NoiseSchedule } from '../process/schedule';
import { type OapKind, oapKind } from './kind';
import { drawNoising, restoringObjective } from './objective';
import { pairMaker, type Pairs } from './pairs';
import { buildRestorer, loadRestorer, Restorer } from './restorer';

type Job = JobContext<OapKind>;
type PairReader = (rows: readonly number[]) => Pairs;

const ROWS_PER_TASK = 100;

async function load(job: Environment<OapKind>) {
  const { inputs, params, device } = job;
  const datasets = await loadDatasets(job, { data: inputs.data });
  const classifier = await loadClassifier(job, inputs, datasets);
  const data = imagesToAttack(datasets.data, classifier, params, job.warn);
  requireHoldable(data.length, data.shape);
  const ball = new Ball(params.norm, params.eps);
  return { data, pairsOf: pairMaker(device, takingShape(classifier, data.shape), ball, params) };
}

const makePairs = defineTask({
  name: 'make-pairs',
  setup: load,
  async run({ data, pairsOf }, rows: number[], _: null, task) {
    const randoms = rows.map((row) => task.random('attack', row));
    return pairsOf(await readBatch(data, rows), randoms);
  },
});

async function makeAllPairs(job: Job): Promise<PairReader> {
  const { data } = await job.once(load);
  const chunks: Pairs[] = [];
  for await (const pairs of job.map(makePairs, batchRows(data, ROWS_PER_TASK), null)) {
    chunks.push(pairs);
    job.progress(Math.min(chunks.length * ROWS_PER_TASK, data.length), data.length, 'pairs');
  }
  const imageOf = (side: keyof Pairs, row: number) =>
    rowOf(at(chunks, Math.floor(row / ROWS_PER_TASK))[side], row % ROWS_PER_TASK);
  return (rows) => {
    const read = (side: keyof Pairs) =>
      stackRows(
        rows.map((row) => imageOf(side, row)),
        data.shape,
      );
    return { attacked: read('attacked'), targets: read('targets') };
  };
}

async function writeAnchors(job: Job, readPairs: PairReader): Promise<void> {
  const { data } = await job.once(load);
  const rows = groupsOf(data, 'class').map(({ name, rows }) =>
    job.random('anchor', name).pick(rows),
  );
  await job.output('anchors', datasetOutput(readPairs(rows).targets, subset(data, rows).columns));
}

async function writeExamples(job: Job, readPairs: PairReader, restorer: Restorer): Promise<void> {
  const { data } = await job.once(load);
  const rows = range(Math.min(GRID_COLUMNS, data.length));
  const { attacked, targets } = readPairs(rows);
  const restore = job.device.compile<Tensor, Value>((images) => restorer.restore(images));
  const clean = await readInputs(data, rows);
  const shown = { clean, attacked, target: targets, purified: await restore(attacked) };
  const sets = Object.entries(shown).map(([label, images]) => ({
    label,
    images: floatsOf(images),
  }));
  await job.output('examples', comparisonGrid(sets, data.shape));
}

async function run(job: Job) {
  const { inputs, params, device } = job;
  const { data } = await job.once(load);
  const schedule = new NoiseSchedule(params.betas, params.timesteps);
  const noiseTime = params.noiseAware ? params.startTime : 0;
  schedule.requireWithin('params.startTime', noiseTime);
  const start = inputs.purifier
    ? await loadRestorer(job.files, inputs.purifier, data.shape)
    : buildRestorer(data.shape, params.width, params.depth, job.random('weights'));

  const readPairs = await makeAllPairs(job);
  const noisingOf = (rows: number[], batch: number) => {
    const streams = rows.map((row) => job.random('noise', batch, row));
    return params.noiseAware && { noising: drawNoising(schedule, noiseTime, streams, data.shape) };
  };
  const settings = { ...params, augment: { name: 'none' as const } };
  const { weights, summary } = await trainEpochs(job, settings, {
    trainer: new Trainer(device, start.model, params.optimizer, restoringObjective(start)),
    data,
    readBatch: (_, rows, batch) =>
      Promise.resolve({ ...readPairs(rows), ...noisingOf(rows, batch) }),
    validate: () => Promise.resolve({}),
  });

  const restorer = new Restorer(start.model.withWeights(weights), noiseTime);
  await job.output('purifier', modelOutput(restorer));
  await writeAnchors(job, readPairs);
  await writeExamples(job, readPairs, restorer);
  return summary;
}

export const diffusionOap = implement(oapKind, { tasks: [makePairs], run });
