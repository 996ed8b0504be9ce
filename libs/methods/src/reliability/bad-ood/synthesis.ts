import { type Dataset, labelsOf, rowsOf } from '@shiftwork/data';
import { floatsOf, type Tensor, type Weights } from '@shiftwork/engine';
import { defineTask, type Environment, type JobContext } from '@shiftwork/kit';
import { readInputs } from '@shiftwork/learning';
import { at, chunk, InputError, range } from '@shiftwork/protocol';
import { joinRows } from '../../common/join-rows';
import type { Stage } from '../../common/stages';
import { loadGenerator } from './generator';
import type { BadOodKind } from './kind';
import { Synthesizer } from './synthesizer';

type Job = JobContext<BadOodKind>;

const ROWS_PER_TASK = 125;

/** Candidates of one strength. */
interface Shard {
  strength: number;
  /** Their numbers among those of that strength. */
  places: number[];
  embeddings: Tensor;
  labels: number[];
}

/** A job has one trained denoiser, so a runner compiles it for its first shard only. */
async function loadSynthesis(job: Environment<BadOodKind>) {
  const { denoiser } = await job.once(loadGenerator);
  let compiled: Synthesizer | undefined;
  return (weights: Weights) =>
    (compiled ??= new Synthesizer(job.device, denoiser.withWeights(weights), job.params.synthesis));
}

export const synthesizeShard = defineTask({
  name: 'synthesize-shard',
  setup: loadSynthesis,
  run(synthesizerWith, { strength, places, embeddings, labels }: Shard, weights: Weights, task) {
    const streams = places.map((place) => task.random('synthesis', strength, place));
    return synthesizerWith(weights).run(embeddings, strength, { streams, labels });
  },
});

/** Refuses steps that the denoiser lacks before it is trained, and not after. */
export async function requireSynthesizable(job: Job): Promise<void> {
  const { denoiser } = await job.once(loadGenerator);
  new Synthesizer(job.device, denoiser, job.params.synthesis);
}

/** The training rows that each strength starts from. No row comes twice until all have come once. */
export function planSources(job: Job, data: Dataset, count: number): number[][] {
  const { strength } = job.params.synthesis;
  if (count < strength.length) {
    const fault = `${count} outliers cannot share ${strength.length} strengths`;
    throw new InputError(`params.synthesis.count: ${fault}. Raise it.`);
  }
  const order = job.random('sources').shuffle(rowsOf(data));
  const sources = range(count).map((index) => at(order, index % order.length));
  return strength.map((_, own) => sources.filter((__, index) => index % strength.length === own));
}

async function planShards(job: Job, embedded: Dataset, sources: number[][]): Promise<Shard[]> {
  const shards: Shard[] = [];
  for (const [index, strength] of job.params.synthesis.strength.entries()) {
    const own = at(sources, index);
    for (const places of chunk(range(own.length), ROWS_PER_TASK)) {
      const rows = places.map((place) => at(own, place));
      const embeddings = await readInputs(embedded, rows);
      shards.push({ strength, places, embeddings, labels: labelsOf(embedded, rows) });
    }
  }
  return shards;
}

/** For each strength, the embeddings that it makes of its sources. */
export async function synthesize(
  job: Job,
  stage: Stage,
  { embedded, sources, weights }: { embedded: Dataset; sources: number[][]; weights: Weights },
): Promise<Tensor[]> {
  const shards = await planShards(job, embedded, sources);
  const finished = (await stage.restore<Tensor[]>()) ?? [];
  for await (const made of job.map(synthesizeShard, shards.slice(finished.length), weights)) {
    if (!floatsOf(made).every(Number.isFinite)) {
      const cure = 'Lower "strength", and check what a given denoiser "predicts" and its "betas"';
      throw new InputError(`params.synthesis: Sampling gave NaN or infinity. ${cure}.`);
    }
    finished.push(made);
    stage.progress(finished.length, shards.length, 'shards');
    await stage.checkpoint(finished);
  }
  return job.params.synthesis.strength.map((strength) =>
    joinRows(finished.filter((_, index) => at(shards, index).strength === strength)),
  );
}
