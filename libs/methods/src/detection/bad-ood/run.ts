import {
  type Dataset,
  imageSizeOf,
  labelsOf,
  rowsOf,
  subset,
  withClasses,
} from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import { sub, type Tensor } from '@shiftwork/engine';
import { defineTask, implement, jsonOutput } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { fitDenoiser } from '@shiftwork/ml/diffusion';
import type { Summary } from '@shiftwork/spec';
import { at, chunk, InputError, inTurn, prefixKeys, range } from '@shiftwork/util';
import { loadOodSets, loadOutliers } from '../training';
import { buildPhi, detectorObjective, PHI, synthesizer } from './bad-ood';
import { balanced, calibrators, filters, probabilityOf } from './calibration';
import { embeddingOutput, fitEmbedding, loadGenerator } from './generator';
import { badOodKind, type Env, type Job } from './kind';
import {
  compareModels,
  energyScores,
  type Group,
  poolOf,
  reportPool,
  writeSynthesis,
} from './report';

/** The paper's 5 epochs of 100. */
const WARMUP_SHARE = 0.05;

/** Checkpoints count shards, so this cannot follow an option. */
const ROWS_PER_SHARD = 125;

async function load(job: Env) {
  const { model, data, validation, test, outliers, candidates, ood } = job.inputs;
  const source = { model, architecture: job.params.architecture };
  const { classifier: given, datasets } = await ml.loadClassification(job, source, {
    data,
    validation,
    test,
  });
  ml.requireLabels(datasets);
  imageSizeOf(datasets.data);
  const classifier = await ml.withRestoredNorms(job, given, datasets.data);
  return {
    classifier,
    ...datasets,
    outliers: await loadOutliers(job, classifier, outliers),
    candidates: await loadOodSets(job, classifier, candidates, 'candidates'),
    ood: await loadOodSets(job, classifier, ood, 'ood'),
  };
}

/** Sets that the filter was tuned on, or that were learned from, cannot also test the result. */
async function warnOfLeaks(job: Job): Promise<void> {
  const { classifier, data, validation, outliers, candidates, test, ood } = await job.once(load);
  ml.warnOfSeenRows(classifier.havingSeen(data), [validation], job.warn);
  let exposed = classifier;
  for (const dataset of [data, outliers, outliers && validation, ...Object.values(candidates)]) {
    exposed = dataset ? exposed.havingSeen(dataset) : exposed;
  }
  ml.warnOfSeenRows(exposed, [test, ...Object.values(ood)], job.warn);
}

async function loadSynthesis(job: Env) {
  const { embedding, denoiser } = await loadGenerator(job, (await job.once(load)).classifier);
  const create = (weights: ops.Weights) =>
    synthesizer(job.device, denoiser.withWeights(weights), job.params.synthesis);
  // Refuses steps that the denoiser lacks before it is trained, and not after.
  create({});
  // A job has one trained denoiser, so a runner compiles it for its first shard only.
  let compiled: ReturnType<typeof create> | undefined;
  const synthesizerWith = (weights: ops.Weights) => (compiled ??= create(weights));
  return { embedding, denoiser, synthesizerWith };
}

/** Candidates of one strength. */
interface Shard {
  strength: number;
  /** Their numbers among those of that strength. */
  places: number[];
  embeddings: Tensor;
  labels: number[];
}

const synthesizeShard = defineTask({
  name: 'synthesize-shard',
  setup: loadSynthesis,
  async run({ synthesizerWith }, shard: Shard, weights: ops.Weights, task) {
    const { strength, places, embeddings, labels } = shard;
    const streams = places.map((place) => task.random('synthesis', strength, place));
    const made = await synthesizerWith(weights)(embeddings, strength, streams, labels);
    if (!ml.areFinite(ops.floatsOf(made))) {
      const cure = 'Lower "strength", and check what a given denoiser "predicts" and its "betas"';
      throw new InputError(`params.synthesis: Sampling gave NaN or infinity. ${cure}.`);
    }
    return made;
  },
});

/** The training rows that each strength starts from. No row comes twice until all have come once. */
function planSources(job: Job, data: Dataset, count: number) {
  const strengths = job.params.synthesis.strength;
  if (count < strengths.length) {
    const fault = `${count} outliers cannot share ${strengths.length} strengths`;
    throw new InputError(`params.synthesis.count: ${fault}. Raise it.`);
  }
  const order = job.random('sources').shuffle(rowsOf(data));
  const sources = range(count).map((index) => at(order, index % order.length));
  return strengths.map((strength, own) => ({
    strength,
    rows: sources.filter((_, index) => index % strengths.length === own),
  }));
}

async function trainDenoiser(job: Job, stages: ml.Stages<Job>, embedded: Dataset) {
  const { denoiser } = await job.once(loadSynthesis);
  const options = { ...job.params.denoiser, schedule: { name: 'cosine' as const, warmupSteps: 0 } };
  const { weights, summary } = await stages.run('denoiser', (stage) =>
    fitDenoiser(stage, { ...options, recompute: job.params.recompute }, denoiser, {
      data: embedded,
    }),
  );
  await job.output('denoiser', ml.modelOutput(denoiser.withWeights(weights)));
  return { weights, summary: prefixKeys('denoiser', summary) };
}

/** Sections 3.1 to 3.3: embeds training images, pushes the embeddings, and decodes them. */
async function makeOutliers(job: Job, stages: ml.Stages<Job>, count: number) {
  const { data } = await job.once(load);
  const { embedding: given, denoiser } = await job.once(loadSynthesis);
  ml.requireHoldable(count, data.shape);
  ml.requireHoldable(data.length, denoiser.shape);
  const plan = planSources(job, data, count);

  const { encoder, decoder } = given ?? (await fitEmbedding(job, stages, data));
  if (!given) {
    await job.output('encoder', embeddingOutput(encoder));
    await job.output('decoder', embeddingOutput(decoder));
  }
  const values = await ml.inferOnce(job, data, (images) => at(encoder.forward([images]), 0));
  const labelled = denoiser.classes ? withClasses(data, denoiser.classes) : data;
  const embedded = ml.withValues(labelled, values);
  // A given denoiser has no weights to replace.
  const trained = job.inputs.denoiser ? undefined : await trainDenoiser(job, stages, embedded);

  const made = await stages.run('synthesis', async (stage) => {
    const shards: Shard[] = [];
    for (const { strength, rows } of plan) {
      const own = subset(embedded, rows);
      for (const places of chunk(rowsOf(own), ROWS_PER_SHARD)) {
        const embeddings = await ml.readInputs(own, places);
        shards.push({ strength, places, embeddings, labels: labelsOf(own, places) });
      }
    }
    const work = { task: synthesizeShard, shared: trained?.weights ?? {}, unit: 'shards' };
    const parts = await ml.mapItems(stage, shards, work);
    return plan.map(({ strength }) =>
      ml.joinRows(parts.filter((_, index) => at(shards, index).strength === strength)),
    );
  });

  const summary = { ...trained?.summary };
  const groups = await inTurn(plan, async ({ strength, rows }, index) => {
    const name = `strength=${strength}`;
    const pair = { before: await ml.readInputs(embedded, rows), after: at(made, index) };
    const moved = await job.device.compute(pair, ({ before, after }) =>
      ops.sqrt(ops.mean(ops.square(sub(after, before)))),
    );
    summary[`pool/${name}/moved`] = ops.numberOf(moved);
    // Without labels, since an outlier no longer has its source's class.
    const sources = { ...subset(data, rows), columns: {} };
    const images = await ml.inferOnce(job, ml.withValues(sources, pair.after), (pushed) =>
      ops.clip(at(decoder.forward([pushed]), 0), 0, 1),
    );
    return { name, sources, images: ml.withValues(sources, images) };
  });
  await writeSynthesis(job, groups);
  return { groups, summary };
}

/** Every training starts from the same weights and sees the same batches. Only the outliers differ. */
async function detectorFitter(job: Job) {
  const { params, device } = job;
  const { classifier, data, validation } = await job.once(load);
  const labelled = ml.labelledBatches(job, params, data);
  const steps = ml.countSteps(params, data);
  const { schedule = { name: 'cosine', warmupSteps: Math.floor(WARMUP_SHARE * steps) } } = params;
  const options = { ...params, schedule };
  const validate = ml.validatorOf(classifier, device, validation, params.batchSize);

  const { model } = classifier;
  const plain = await ml.trainerFor(device, params, {
    model,
    objective: ml.classificationObjective(classifier, params),
  });
  const phi = buildPhi(job.random('judge'));
  const freeingPhi = { ...params, freeze: [...params.freeze, `!${PHI}`] };
  const trainer = await ml.trainerFor(device, freeingPhi, {
    model: ml.together([model, phi]),
    networks: [{ model }],
    objective: detectorObjective(classifier, phi, params.outlierWeight, params),
  });

  return (stage: Job, outliers?: Dataset) => {
    if (!outliers) {
      return ml.fit(stage, options, { trainer: plain, batches: labelled, validate });
    }
    const stream = new ml.RowStream(
      job.device,
      outliers,
      { augment: params.augment },
      job.random('outliers'),
    );
    const batchesOf = (epoch: number) =>
      labelled.of(epoch).map((batch, index) => ({
        rows: batch.rows,
        read: async () => ({
          ...(await batch.read()),
          outliers: await stream.inputs(epoch * data.length + index * params.batchSize, batch.rows),
        }),
      }));
    return ml.fit(stage, options, { trainer, batches: { ...labelled, of: batchesOf }, validate });
  };
}

/** Nothing, without real outliers. */
async function calibrate(job: Job, classifier: ml.Classifier, label?: string) {
  const { validation, outliers } = await job.once(load);
  if (!validation || !outliers) {
    return undefined;
  }
  const rows = balanced(
    await energyScores(job, classifier, validation),
    await energyScores(job, classifier, outliers),
  );
  const calibration = calibrators.create(job.params.calibration, rows);
  if (new Set(rows.map((row) => probabilityOf(calibration, row.score))).size === 1) {
    const fault = `The ${label ?? 'filtered'} model scores inputs.outliers no lower than inputs.validation`;
    job.warn(
      `${fault}, so its calibration is flat. Train longer, or give outliers that differ more.`,
    );
  }
  const file = jsonOutput('calibration.json', { version: 1, ...calibration });
  await job.output('calibration', file, label);
  return calibration;
}

async function run(job: Job): Promise<Summary> {
  const { params } = job;
  const { classifier, data, candidates, test, ood } = await job.once(load);
  await warnOfLeaks(job);
  // Before the synthesis, so that a wrong option shows at once.
  const fitDetector = await detectorFitter(job);
  const stages = await ml.Stages.resume(job);

  const given = Object.entries(candidates).map(([name, images]) => ({
    name: name || 'given',
    images,
  }));
  const count = params.synthesis.count ?? (given.length > 0 ? 0 : data.length);
  const made = count > 0 ? await makeOutliers(job, stages, count) : undefined;
  const groups: Group[] = [...(made?.groups ?? []), ...given];
  const pool = poolOf(groups);
  const summary = { ...made?.summary };

  async function trainDetector(name: string, outliers?: Dataset): Promise<ml.Classifier> {
    const fitted = await stages.runUpTo(name, params.epochs, (stage) =>
      fitDetector(stage, outliers),
    );
    const trained = (weights: ops.Weights) => classifier.withWeights(weights).havingSeen(data);
    const own = await ml.writeFitted(fitted, (weights, best) => {
      const label = [name !== 'filtered' && name, best].filter(Boolean).join('/');
      return job.output('model', ml.modelOutput(trained(weights)), label);
    });
    Object.assign(summary, prefixKeys(name, own));
    return trained(fitted.weights);
  }

  const unfiltered = await trainDetector('unfiltered', pool);
  const calibration = await calibrate(job, unfiltered, 'unfiltered');
  // Saved, so that an extended job goes on learning from the same outliers.
  const scored = await stages.remember('scores', async () => {
    const scores = await energyScores(job, unfiltered, pool);
    return {
      scores,
      probabilities: calibration && scores.map((score) => probabilityOf(calibration, score)),
    };
  });
  const selections = filters.create(params.filter, scored);
  Object.assign(summary, await reportPool(job, groups, scored, selections));
  const kept = rowsOf(pool).filter((row) => selections[row] === 'kept');
  const filtered = await trainDetector('filtered', subset(pool, kept));
  await calibrate(job, filtered);

  const models: Record<string, ml.Classifier> = { filtered, unfiltered };
  const drawn = subset(pool, job.random('subset').sampleIndices(pool.length, kept.length));
  for (const name of params.baselines) {
    models[name] = await trainDetector(name, name === 'random' ? drawn : undefined);
  }
  const compared = { ...models, ...(job.inputs.model && { before: classifier }) };
  return { ...summary, ...(test && (await compareModels(job, compared, test, ood))) };
}

export const badOod = implement(badOodKind, {
  requires: ml.classifierThat(ml.takesImages, ml.hasWeights),
  tasks: [synthesizeShard],
  run,
});
