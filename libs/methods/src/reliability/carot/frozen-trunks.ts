import type { Dataset } from '@shiftwork/data';
import { type Tensor, tensor, type Value } from '@shiftwork/engine';
import { defineTask, type Environment, type JobContext } from '@shiftwork/kit';
import { batchRows, readInputs } from '@shiftwork/learning';
import { at } from '@shiftwork/protocol';
import { takeRows } from '../../adversarial/threat/rows';
import { joinRows } from '../../common/join-rows';
import { fillTemplates } from '../../zero-shot/texts/written-texts';
import { withValues } from '../rows';
import { type Clip, wholeTowers } from './clip';
import { findProjections, type Towers } from './contrastive-form';
import type { CarotKind } from './kind';
import { load, passSize } from './load';
import { Projection } from './projection';

async function loadTrunk(job: Environment<CarotKind>) {
  const { classifier, clip, data } = await job.once(load);
  const { trunk } = Projection.of((clip?.imageEncoder ?? classifier).model, 'inputs.model');
  const forward = job.device.compile<Tensor, Value>((images) => at(trunk.forward([images]), 0));
  return { data, forward };
}

export const embedRows = defineTask({
  name: 'embed-rows',
  setup: loadTrunk,
  run: async ({ data, forward }, rows: number[]) => forward(await readInputs(data, rows)),
});

/** The data, with each image replaced by the features that its projection reads. */
async function imageFeatures(job: JobContext<CarotKind>, data: Dataset): Promise<Dataset> {
  const batches = batchRows(data, passSize(job.params));
  const features: Tensor[] = [];
  for await (const batch of job.map(embedRows, batches, null)) {
    features.push(batch);
    job.progress(features.length, batches.length, 'batches embedded');
  }
  return withValues(data, joinRows(features));
}

/** Towers that are only the two projections, fed with what the frozen rest gave once. */
export async function projectionTowers(job: JobContext<CarotKind>, clip: Clip, data: Dataset) {
  const { image, text } = findProjections(wholeTowers(clip, data));
  const prompts = fillTemplates(clip.classes, clip.templates);
  const vectors = await clip.textEncoder.withModel(text.trunk).embed(prompts);
  const ofPrompts = tensor(vectors.flat(), [prompts.length, text.width]);
  return {
    image: image.head,
    text: text.head,
    data: await imageFeatures(job, data),
    readTexts: (chosen) => [takeRows(ofPrompts, chosen)],
  } satisfies Towers;
}
