import { concatenate, type Dataset, rowsOf, subset } from '@shiftwork/data';
import {
  clip,
  mean,
  numberOf,
  sqrt,
  square,
  sub,
  type Tensor,
  type Value,
  type Weights,
} from '@shiftwork/engine';
import type { GridRow, JobContext } from '@shiftwork/kit';
import { readInputs } from '@shiftwork/learning';
import { at, prefixKeys, range, type Summary } from '@shiftwork/protocol';
import { modelOutput } from '../../common/outputs';
import type { Stages } from '../../common/stages';
import { datasetOutput, requireHoldable } from '../../diffusion/dataset-output';
import { comparisonGrid, GRID_COLUMNS } from '../../diffusion/grids';
import { mapRows, withValues } from '../rows';
import { type Embedding, embeddingOutput } from './embedding';
import { embedData, loadGenerator, trainDenoiser } from './generator';
import type { BadOodKind } from './kind';
import { load } from './load';
import { planSources, requireSynthesizable, synthesize } from './synthesis';

type Job = JobContext<BadOodKind>;

/** Candidates of one strength, or of one of the user's sets. */
export interface Group {
  name: string;
  images: Dataset;
}

/** The user's candidates, after those that the job makes. */
export async function gatherPool(job: Job, stages: Stages) {
  const { data, candidates } = await job.once(load);
  const given = Object.entries(candidates).map(([name, images]) => ({
    name: name || 'given',
    images,
  }));
  const count = job.params.synthesis.count ?? (given.length > 0 ? 0 : data.length);
  const { groups, summary } =
    count > 0 ? await makeOutliers(job, stages, count) : { groups: [], summary: {} };
  return { groups: [...groups, ...given], summary };
}

async function makeOutliers(job: Job, stages: Stages, count: number) {
  const { data } = await job.once(load);
  requireHoldable(count, data.shape);
  await requireSynthesizable(job);
  const sources = planSources(job, data, count);
  const { embedding, embedded } = await embedData(job);
  const { weights, summary } = await prepareDenoiser(job, stages, embedded);
  const made = await stages.run('synthesis', (stage) =>
    synthesize(job, stage, { embedded, sources, weights }),
  );

  const decode = decoderOf(job, embedding);
  const groups: Group[] = [];
  for (const [index, strength] of job.params.synthesis.strength.entries()) {
    const name = `strength=${strength}`;
    const starts = subset(embedded, at(sources, index));
    summary[`pool/${name}/moved`] = await distanceMoved(job, starts, at(made, index));
    groups.push({ name, images: await decode(withValues(starts, at(made, index))) });
  }
  await writeSynthesis(job, groups, sources);
  if (!job.inputs.encoder && !job.inputs.denoiser) {
    await job.output('encoder', embeddingOutput(embedding.encoder));
    await job.output('decoder', embeddingOutput(embedding.decoder));
  }
  return { groups, summary };
}

/** A given denoiser has no weights to replace. */
async function prepareDenoiser(
  job: Job,
  stages: Stages,
  embedded: Dataset,
): Promise<{ weights: Weights; summary: Summary }> {
  if (job.inputs.denoiser) {
    return { weights: {}, summary: {} };
  }
  const { denoiser } = await job.once(loadGenerator);
  const { weights, summary } = await stages.run('denoiser', (stage) =>
    trainDenoiser(job, stage, embedded),
  );
  await job.output('denoiser', modelOutput(denoiser.withWeights(weights)));
  return { weights, summary: prefixKeys('denoiser', summary) };
}

/** Gives images without labels, since an outlier no longer has its source's class. */
function decoderOf({ device }: Job, { decoder }: Embedding) {
  const decode = device.compile<Tensor, Value>((rows) =>
    clip(at(decoder.forward([rows]), 0), 0, 1),
  );
  return async (embedded: Dataset) =>
    withValues({ ...embedded, columns: {} }, await mapRows(embedded, decode));
}

/** The root mean square of the change in an embedding's numbers. */
async function distanceMoved({ device }: Job, starts: Dataset, ends: Tensor): Promise<number> {
  const measure = device.compile<Record<'before' | 'after', Tensor>, Value>(({ before, after }) =>
    sqrt(mean(square(sub(after, before)))),
  );
  return numberOf(await measure({ before: await readInputs(starts, rowsOf(starts)), after: ends }));
}

async function writeSynthesis(job: Job, groups: Group[], sources: number[][]): Promise<void> {
  const { data } = await job.once(load);
  const pool = concatenate(groups.map(({ images }) => images));
  await job.output('pool', datasetOutput(await readInputs(pool, rowsOf(pool)), {}));
  const lines: GridRow[] = [];
  for (const [index, { name, images }] of groups.entries()) {
    const shown = range(Math.min(GRID_COLUMNS, images.length));
    lines.push({ label: 'source', images: await subset(data, at(sources, index)).read(shown) });
    lines.push({ label: name, images: await images.read(shown) });
  }
  await job.output('synthesis', comparisonGrid(lines, data.shape));
}
