import { tensor } from '@shiftwork/engine';
import { implement, takeSnapshot } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import {
  at,
  chunk,
  entry,
  InputError,
  mapValues,
  meanOf,
  prefixKeys,
  range,
} from '@shiftwork/util';
import { resume, type Saved } from './checkpoint';
import {
  agreedPoints,
  expand,
  explorLoss,
  fitLabellers,
  labelTable,
  matchLoss,
  type TrainingSet,
  type TrainingTable,
  trainNetwork,
  votesOf,
} from './explor';
import { binColumns } from './grower';
import { explorKind, type Job } from './kind';
import { project } from './latent-space';
import { load, type Loaded } from './load';
import { classifiersOf, type Predictor, scoreCandidates } from './predict';
import { reportSet } from './report';

const LABELLERS_PER_TASK = 8;
/** At 16 bytes each, they take half of what an ONNX file holds. */
const MOST_NODES = 2 ** 26;

async function run(job: Job): Promise<Summary> {
  const loaded = await job.once(load);
  const { predictor, summary } = await learn(job, loaded);

  const { whole, meanLogit } = await classifiersOf(job, loaded, predictor);
  await job.output('model', ml.modelOutput(whole));
  await job.output('model', ml.modelOutput(meanLogit), 'mean-logit');
  ml.warnOfSeenRows(whole, Object.values(loaded.candidates), job.warn);

  // The checkpoint stays that of training, which `extend` goes on from.
  const scoring = ml.withoutCheckpoints(job);
  const work = { task: scoreCandidates, shared: predictor, batchSize: job.params.batchSize };
  const measured: Summary[] = [];
  for (const [set, parts] of Object.entries(
    await ml.mapDatasets(scoring, loaded.candidates, work),
  )) {
    const scores = mapValues(at(parts, 0), (_, name) => parts.flatMap((part) => entry(part, name)));
    const metrics = await reportSet(job, loaded, set, scores);
    if (metrics) {
      Object.assign(summary, prefixKeys(set, metrics));
      measured.push(metrics);
    }
  }
  return { ...summary, ...ml.meanSummary(measured) };
}

async function learn(job: Job, { data, encoder, labels }: Loaded) {
  const { params, device } = job;
  const features = await ml.inferOnce(job, data, (rows) => encoder.encode(rows));
  const saved = await resume(job, features);
  const { space } = saved;
  const latents = await device.compute({ space, features }, (own) =>
    project(own.space, own.features),
  );
  const points = expand(
    latents,
    params.thresholds.length,
    params.deviation,
    job.random('stretches'),
  );

  await fitAllLabellers(job, saved, { points, table: binColumns(latents), labels });
  const pool = poolOf(job, votesOf(saved.labellers), data.length);
  const summary: Summary = { components: at(latents.shape, 1), ...pool.summary };

  const train = async (label: string, set: TrainingSet) => {
    const whole = (own: ml.FitCheckpoint) => ({
      ...saved,
      networks: { ...saved.networks, [label]: own },
    });
    const stage: Job = {
      ...ml.checkpointedWithin(job, saved.networks[label], whole),
      // Its last state stays in all later checkpoints, for `extend`.
      async checkpointNow(last) {
        const own = (await takeSnapshot(last)) as ml.FitCheckpoint;
        saved.networks[label] = { ...own, training: await device.read(own.training) };
      },
    };
    const trained = await trainNetwork(ml.reportingAs(label, stage), set);
    Object.assign(summary, prefixKeys(label, trained.summary));
    return trained.weights;
  };
  const rows = range(data.length);
  const network = await train('network', {
    points,
    labels: labelTable(saved.labellers),
    sources: pool.points.length > 0 ? [rows, pool.points] : [rows],
    loss: (batches) => explorLoss(at(batches, 0), batches[1], params),
  });
  const tensors: Predictor['tensors'] = { space, network };
  if (params.baselines.includes('erm')) {
    tensors.erm = await train('erm', {
      points,
      labels: tensor(labels, [labels.length, 1], 'uint8'),
      sources: [rows],
      loss: (batches) => matchLoss(at(batches, 0)),
    });
  }
  await job.checkpointNow(saved);
  return { predictor: { forests: saved.labellers.map(({ forest }) => forest), tensors }, summary };
}

async function fitAllLabellers(job: Job, saved: Saved, training: TrainingTable): Promise<void> {
  const { labellers: wanted, labellerColumns = 0 } = job.params;
  if (labellerColumns > training.table.length) {
    const fault = `the rows have only ${training.table.length} principal directions`;
    throw new InputError(`params.labellerColumns: ${fault}. Lower it, or remove it.`);
  }
  const remaining = chunk(range(wanted).slice(saved.labellers.length), LABELLERS_PER_TASK);
  for await (const fitted of job.map(fitLabellers, remaining, training)) {
    saved.labellers.push(...fitted);
    // Going by those so far, it fails at the start and not at the end.
    const sizes = saved.labellers.map(({ forest }) => forest.values.length);
    const nodes = Math.round(wanted * meanOf(sizes));
    if (nodes > MOST_NODES) {
      const fault = `The labellers would have about ${nodes} nodes, and a model holds ${MOST_NODES}`;
      throw new InputError(
        `${fault}. Lower params.labellers, or give each fewer or flatter trees.`,
      );
    }
    job.progress(saved.labellers.length, wanted, 'labellers');
    await job.checkpoint(saved);
  }
}

/** The stretched points that the network learns from. `votes` has those of all points. */
function poolOf(job: Job, votes: number[], rows: number) {
  const { filter, thresholds } = job.params;
  const points = filter ? agreedPoints(votes, rows, thresholds) : range(votes.length).slice(rows);
  const summary: Summary = { 'pool/rows': points.length };
  const cure = 'Lower the shares in params.thresholds, or set params.filter to false';
  if (points.length > 0) {
    const share = meanOf(points.map((point) => Number(at(votes, point) > 0.5)));
    summary['pool/positiveShare'] = share;
    if (share === 0 || share === 1) {
      job.warn(`The stretched rows that were kept are all of one class. ${cure}.`);
    }
  } else if (thresholds.length > 0) {
    job.warn(`The labellers agree on no stretched row, so the network saw none. ${cure}.`);
  }
  return { points, summary };
}

export const explor = implement(explorKind, {
  requires: ml.classifierThat(),
  tasks: [fitLabellers, scoreCandidates],
  run,
});
