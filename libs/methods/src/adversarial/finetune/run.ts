import { implement, type JobContext, tableOutput } from '@shiftwork/kit';
import { optimizers, Trainer } from '@shiftwork/learning';
import { modelOutput } from '../../common/outputs';
import { warnOfSeenRows } from '../../common/seen-rows';
import { trainEpochs } from '../../common/train-epochs';
import { trainerOptions } from '../../common/trainer-options';
import { Ball } from '../threat/ball';
import { describeThreat } from '../threat/resolution';
import { compare, examineRows, load } from './compare';
import { type AdversarialFinetuneKind, adversarialFinetuneKind } from './kind';
import type { Learner } from './learner';
import { TrainingAttack } from './objective';
import type { Recipe } from './recipe';

type Job = JobContext<AdversarialFinetuneKind>;

/** The published run warms up for 1,000 of its 7,820 steps. A shorter one keeps that share. */
export function defaultSchedule(steps: number) {
  return { name: 'cosine', warmupSteps: Math.min(1000, Math.floor(steps / 8)) } as const;
}

async function train(job: Job, { tuned, data, defaults }: Learner, recipe: Recipe) {
  const { params, device } = job;
  const attack = new TrainingAttack(new Ball(params.norm, params.eps), {
    ...params.attack,
    steps: params.attack.steps ?? defaults.attackSteps,
  });
  const optimizer = params.optimizer ?? optimizers.schema.parse({ lr: defaults.lr });
  const options = await trainerOptions(tuned.model, params);
  const steps = params.epochs * Math.ceil(data.length / (params.batchSize * params.accumulate));
  const settings = { ...params, schedule: params.schedule ?? defaultSchedule(steps) };
  return trainEpochs(job, settings, {
    trainer: new Trainer(device, tuned.model, optimizer, attack.objective(recipe), options),
    data,
    readBatch: (images, rows, batch) => attack.readBatch(images, rows, job.random('start', batch)),
    validate: () => Promise.resolve({}),
  });
}

async function run(job: Job) {
  const { learner } = await job.once(load);
  const scored = Object.values(learner.exams).map(({ dataset }) => dataset);
  warnOfSeenRows(learner.tuned.havingSeen(learner.data), scored, job.warn);
  const recipe = await learner.prepare((rows) => job.output('descriptions', tableOutput(rows)));
  const { weights, summary } = await train(job, learner, recipe);
  for (const name of ['model', 'encoder'] as const) {
    const written = learner.models[name]?.withWeights(weights).havingSeen(learner.data);
    if (written) {
      await job.output(name, modelOutput(written));
    }
  }
  const scores = await compare(job, weights);
  return { ...summary, ...scores, ...describeThreat(job.params, learner.data) };
}

export const adversarialFinetune = implement(adversarialFinetuneKind, {
  tasks: [examineRows],
  run,
});
