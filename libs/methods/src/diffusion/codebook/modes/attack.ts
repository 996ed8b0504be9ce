import { defineTask } from '@shiftwork/kit';
import {
  asClassifier,
  fitData,
  loadModel,
  predictorOf,
  readInputs,
  toPredictions,
} from '@shiftwork/learning';
import { at, meanOf, range } from '@shiftwork/protocol';
import { takingShape } from '../../../adversarial/threat/resolution';
import { requireHoldable } from '../../dataset-output';
import { ChunkRunner, chunksOf, type Job, type Picture, picturesOf } from '../chunks';
import type { Mode } from '../kind';
import { checked, type Chunk, drawsOf, loadCodebooks, type Setting } from '../load';
import { writeGallery, writeIndices } from '../outputs';
import { atRandom, attackRules, switching } from '../rules';
import { aimsOf } from './aims';

interface Outcome extends Picture {
  predicted: number;
  attempt: number;
}

async function load(job: Setting) {
  const params = job.params as Mode<'attack'>;
  const loaded = await loadCodebooks(job, params);
  const { denoiser, codebooks, data } = loaded;
  denoiser.schedule.requireWithin('params.switchTime', params.switchTime);
  requireHoldable(data?.length ?? params.count, denoiser.shape);

  const model = await loadModel(job.files, checked(job.inputs.model), 'inputs.model');
  const images = data ?? likeness(denoiser.shape);
  const given = await asClassifier(model, [images], job.warn);
  fitData(images, given, job.warn);
  const classifier = takingShape(given, denoiser.shape);
  return {
    ...loaded,
    ...aimsOf(params, classifier, denoiser, data),
    params,
    classes: classifier.classes,
    predict: predictorOf(classifier, job.device),
    attacking: attackRules(job.device, codebooks.sampler, classifier, params.throughDenoiser),
  };
}

/** Stands for the images that will be drawn, so that the classifier is checked against their shape. */
function likeness(shape: readonly number[]) {
  const read = () => Promise.resolve(new Float32Array());
  const originOf = (row: number) => ({ file: '', row });
  return { name: 'inputs.denoiser', length: 0, shape, columns: {}, originOf, read };
}

export const attackChunk = defineTask({
  name: 'attack-chunk',
  setup: load,
  async run(loaded, chunk: Chunk, _: null, task): Promise<Outcome[]> {
    const { codebooks, data, params } = loaded;
    const draws = drawsOf(task, chunk);
    const { streams } = draws;
    const ofChunk = (values: number[]) => chunk.rows.map((row) => at(values, row));
    const labels = loaded.labels && ofChunk(loaded.labels);

    const references = data && (await readInputs(data, chunk.rows));
    const early = references ? await codebooks.matching(references) : atRandom(streams);
    const late = loaded.attacking({ targets: ofChunk(loaded.targets), labels, streams });
    const drawn = await codebooks.draw(switching(early, params.switchTime, late), draws, labels);

    const predictions = toPredictions(await loaded.predict(drawn.images));
    return picturesOf(drawn).map((picture, row) => ({
      ...picture,
      predicted: at(predictions, row).predicted,
      attempt: chunk.attempt,
    }));
  },
});

/** Each image's first success, or else its last try. */
async function drawWithRetries(job: Job, params: Mode<'attack'>) {
  const { codebooks, targets } = await job.once(load);
  const guided = codebooks.steps.filter(
    ({ from, to }) => from.time <= params.switchTime && to.time > 0,
  );
  const passes = params.steps + (params.throughDenoiser ? guided.length : 0);
  const runner = await ChunkRunner.start<Outcome>(job, targets.length, passes, params.tries);
  const outcomes: Outcome[] = [];
  let pending = range(targets.length);
  for (let attempt = 0; attempt < params.tries && pending.length > 0; attempt++) {
    const drawn = await runner.run(attackChunk, chunksOf(pending, params.batchSize, attempt));
    pending.forEach((row, place) => (outcomes[row] = at(drawn, place)));
    pending = pending.filter((row) => at(outcomes, row).predicted !== targets[row]);
    runner.spare((drawn.length - pending.length) * (params.tries - attempt - 1));
  }
  return { outcomes, passes: runner.passes };
}

export async function attack(job: Job, params: Mode<'attack'>) {
  const loaded = await job.once(load);
  const { denoiser, data, classes, labels, targets } = loaded;
  const { outcomes: pictures, passes } = await drawWithRetries(job, params);
  const nameOf = (label: number) => classes.names[label] ?? 'NaN';
  const details = pictures.map(({ predicted, attempt }, row) => ({
    ...(labels && { label: nameOf(at(labels, row)) }),
    target: nameOf(at(targets, row)),
    predicted: nameOf(predicted),
    success: predicted === targets[row],
    tries: attempt + 1,
  }));
  const columns = {
    ...data?.columns,
    class: labels && { ...classes, codes: Int32Array.from(labels) },
  };
  const remarks = { details, captions: details.map(({ predicted }) => predicted) };
  const gallery = { label: 'attacked', pictures, shape: denoiser.shape, originals: data, columns };
  const tries = pictures.map(({ attempt }) => attempt);
  const perImage = { labels: denoiser.classes && labels, tries };
  return {
    successRate: meanOf(details.map(({ success }) => Number(success))),
    tries: meanOf(tries) + 1,
    ...(await writeGallery(job, { ...gallery, ...remarks })),
    ...(await writeIndices(job, loaded, params, pictures, perImage)),
    passes,
  };
}
