import { noiseKeys, scalar, type Tensor, type Value } from '@shiftwork/engine';
import { implement, tableOutput } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { adversarialFinetuneKind, type Job } from './kind';
import { load, type Loaded } from './load';
import { defaultsOf, methods } from './methods';
import { compare, validate, validateBatch, warnOfHeavyAttention } from './report';

/** With the keys from which the attack's random start is drawn. */
type KeyedBatch = ml.DrawnBatch & { keys: Tensor };

/** The published run warms up for 1,000 of its 7,820 steps. A shorter one keeps that share. */
export function defaultSchedule(steps: number) {
  return { name: 'cosine', warmupSteps: Math.min(1000, Math.floor(steps / 8)) } as const;
}

async function objectiveOf(
  job: Job,
  { tuned, language }: Loaded,
): Promise<ml.Objective<KeyedBatch>> {
  const { method, norm, eps, recompute } = job.params;
  const { steps = defaultsOf(method).attackSteps, stepSize, randomStart } = job.params.attack;
  const ball = new ml.Ball(norm, eps);
  const lossOf = await methods.create(method, {
    job,
    tuned,
    language,
    forward: (images, options) => tuned.logits(ml.toShape(images, tuned.shape), options),
    writeDescriptions: (rows) => job.output('descriptions', tableOutput(rows)),
  });
  const regularize = ml.regularizerOf(tuned, job.params);
  return ({ keys, ...batch }, pass) => {
    const { inputs: images, edits, crossEntropy, accuracy } = regularize(batch);
    const start = randomStart ? ball.drawAround(images, keys) : images;
    const attack = (lossAt: (points: Value) => Value) =>
      ml.unrolledPgd(lossAt, images, { ball, start, steps, stepSize, recompute });
    const watched = lossOf({
      images,
      labels: batch.labels,
      crossEntropy,
      accuracy,
      attack,
      training: { ...pass, edit: edits() },
      current: { weights: pass.weights },
    });
    return { loss: watched.loss, watched };
  };
}

async function train(job: Job, loaded: Loaded) {
  const { params, device } = job;
  const batches = ml.datasetBatches<KeyedBatch>(job, params, loaded.data, async (request) => {
    const { data, rows, number, loader } = request;
    return {
      inputs: await loader.inputs(data, rows),
      labels: data.columns.class ? ml.readLabels(data, rows) : scalar(0, 'int64'),
      keys: noiseKeys(rows.map((row) => job.random('start', number).fork(row))),
      draws: ml.drawsFor(params, data.shape, job.random('regularization', number)),
    };
  });
  const options = {
    ...params,
    optimizer: params.optimizer ?? ml.optimizers.schema.parse({ lr: defaultsOf(params.method).lr }),
    schedule: params.schedule ?? defaultSchedule(ml.countSteps(params, loaded.data)),
  };
  const problem = { model: loaded.tuned.model, objective: await objectiveOf(job, loaded) };
  return ml.fit(job, options, {
    trainer: await ml.trainerFor(device, options, problem),
    batches,
    // Attacks cost too much to run after each epoch unasked.
    validate: params.keepBest ? async (own) => validate(job, await device.read(own)) : undefined,
  });
}

async function run(job: Job) {
  const loaded = await job.once(load);
  const { tuned, models, data } = loaded;
  const scored = Object.values(loaded.validation).map(({ dataset }) => dataset);
  ml.warnOfSeenRows(tuned.havingSeen(data), scored, job.warn);
  const fitted = await train(job, loaded);
  warnOfHeavyAttention(job, fitted.summary);
  const summary = await ml.writeFitted(fitted, async (weights, label) => {
    for (const name of ['model', 'encoder'] as const) {
      const written = models[name]?.withWeights(weights).havingSeen(data);
      if (written) {
        await job.output(name, ml.modelOutput(written), label);
      }
    }
  });
  const scores = await compare(job, fitted.weights);
  return { ...summary, ...scores, ...ml.describeThreat(job.params, data) };
}

export const adversarialFinetune = implement(adversarialFinetuneKind, {
  requires: ml.classifierThat(ml.hasWeights),
  tasks: [validateBatch],
  run,
});
