import type { Tensor, Value, Weights } from '@shiftwork/engine';
import type { JobContext } from '@shiftwork/kit';
import { at, chunk, InputError, meanOf, range, type Summary } from '@shiftwork/protocol';
import { mapRows } from '../rows';
import { expand } from './expansion';
import type { ExplorKind } from './kind';
import { fitLabellers, type Labeller, tabulate, type TrainingTable } from './labelling';
import { fitLatentSpace, project } from './latent-space';
import { erm, imitation, type Lesson } from './lessons';
import type { Loaded } from './load';
import { poolOf } from './pool';
import { type Fitted, untrainedNetwork } from './ranking';
import { type Progress, trainNetwork, weightsOf } from './train';
import { binColumns } from './trees/bins';

type Job = JobContext<ExplorKind>;

const LABELLERS_PER_TASK = 8;
/** At 16 bytes each, they take half of what an ONNX file holds. */
const MOST_NODES = 2 ** 26;

interface Saved {
  labellers: Labeller[];
  networks: Record<string, Progress>;
}

export async function learn(
  job: Job,
  loaded: Loaded,
): Promise<{ fitted: Fitted; summary: Summary }> {
  const { params, device } = job;
  const saved = (await job.restore<Saved>()) ?? { labellers: [], networks: {} };

  const features = await mapRows(loaded.data, loaded.encode);
  const space = await fitLatentSpace(job, features, params);
  const latents = await device.compile<Tensor, Value>((rows) => project(space, rows))(features);
  const points = expand(
    latents,
    params.thresholds.length,
    params.deviation,
    job.random('stretches'),
  );

  await fitAllLabellers(job, saved, { points, table: binColumns(latents), labels: loaded.labels });
  const { labels, votes } = tabulate(saved.labellers);
  const pool = poolOf(job, votes, loaded.data.length);

  const network = untrainedNetwork(job, space);
  const byLabellers = { points, labels, labelsEach: params.labellers };
  const imitating = imitation(network, byLabellers, pool.points, params);
  const forests = saved.labellers.map(({ forest }) => forest);
  const fitted: Fitted = {
    space,
    forests,
    imitator: await train(job, saved, 'network', imitating),
  };
  if (params.baselines.includes('erm')) {
    const byTruth = { points, labels: loaded.labels, labelsEach: 1 };
    fitted.erm = await train(job, saved, 'erm', erm(network, byTruth, params));
  }
  await job.checkpointNow(saved);

  const losses = Object.values(saved.networks).flatMap(({ reported }) => Object.entries(reported));
  const components = at(latents.shape, 1);
  return { fitted, summary: { components, ...pool.summary, ...Object.fromEntries(losses) } };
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
    requireRoom(saved.labellers, wanted);
    job.progress(saved.labellers.length, wanted, 'labellers');
    await job.checkpoint(saved);
  }
}

/** Judges by those so far, so that it fails at the start and not at the end. */
function requireRoom(fitted: Labeller[], wanted: number): void {
  const nodes = Math.round(wanted * meanOf(fitted.map(({ forest }) => forest.values.length)));
  if (nodes > MOST_NODES) {
    const fault = `The labellers would have about ${nodes} nodes, and a model holds ${MOST_NODES}`;
    throw new InputError(`${fault}. Lower params.labellers, or give each fewer or flatter trees.`);
  }
}

async function train(job: Job, saved: Saved, label: string, lesson: Lesson): Promise<Weights> {
  const withOwn = (own: Progress) => ({ ...saved, networks: { ...saved.networks, [label]: own } });
  const done = await trainNetwork(job, lesson, {
    label,
    saved: saved.networks[label],
    save: (progress) => job.checkpoint(async () => withOwn(await progress())),
  });
  saved.networks[label] = done;
  return weightsOf(done);
}
