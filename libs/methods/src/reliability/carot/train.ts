import { imageSizeOf } from '@shiftwork/data';
import { isStatistic, scalar, type Weights } from '@shiftwork/engine';
import type { JobContext } from '@shiftwork/kit';
import { scoresOf, type Trainable, unfrozen } from '@shiftwork/learning';
import {
  entry,
  explaining,
  InputError,
  mapValues,
  prefixKeys,
  type Summary,
} from '@shiftwork/protocol';
import { TrainingAttack } from '../../adversarial/finetune/objective';
import { Ball } from '../../adversarial/threat/ball';
import { trainEpochs } from '../../common/train-epochs';
import { classifierForm } from './classifier-form';
import { wholeTowers } from './clip';
import { contrastiveForm } from './contrastive-form';
import type { Form } from './form';
import { projectionTowers } from './frozen-trunks';
import type { CarotKind } from './kind';
import { type Subject, tune, VALIDATION } from './load';
import { type Teaching, tuningMethods } from './methods';
import { CarotLoss, TEACHER } from './objective';
import { answer, tallyAt } from './scoring';
import { fiftiethOf, SHORTEST_USEFUL_PERIOD, TeacherSchedule } from './teacher';
import { CarotTrainer } from './trainer';
import { underPrefix } from './weights';

type Job = JobContext<CarotKind>;

async function formOf(job: Job, { classifier, clip, data }: Subject): Promise<Form> {
  const { params } = job;
  if (!clip) {
    return classifierForm(classifier, data, params.labelSmoothing);
  }
  const isWhole = params.trained === 'all';
  const towers = isWhole ? wholeTowers(clip, data) : await projectionTowers(job, clip, data);
  return contrastiveForm(towers, params);
}

async function trainedPartOf({ params }: Job, form: Form): Promise<Trainable> {
  const free = await explaining('params.freeze', () => unfrozen(form.parameters, params.freeze));
  const parameters = free.filter((parameter) => !isStatistic(parameter));
  if (parameters.length === 0) {
    throw new InputError('params.freeze leaves no tensor to train. Free some with "!PATTERN".');
  }
  const original = parameters.map(({ name }) => [name, entry(form.original, name)] as const);
  return { parameters, weights: () => Object.fromEntries(original) };
}

function attackOf({ params: { attack } }: Job, { data }: Form): TrainingAttack | undefined {
  if (!attack) {
    return undefined;
  }
  // It refuses rows that are not images.
  imageSizeOf(data);
  return new TrainingAttack(new Ball('linf', attack.eps), { ...attack, randomStart: false });
}

function teacherOf(job: Job, teaching: Teaching, steps: number): TeacherSchedule {
  const teacher = new TeacherSchedule(teaching, steps);
  if (teaching.lambda > 0 && teacher.period < SHORTEST_USEFUL_PERIOD) {
    const fault = `With a period of ${teacher.period}, the teacher stays too near the student`;
    job.warn(
      `${fault} to teach it much. Train for more steps, or raise params.method.teacherEvery.`,
    );
  }
  return teacher;
}

async function validate(job: Job, subject: Subject, weights: Weights): Promise<Summary> {
  if (!job.inputs.validation) {
    return {};
  }
  const { classifier } = await tune(subject, weights);
  return prefixKeys(VALIDATION, scoresOf(tallyAt(await answer(job, classifier, VALIDATION))));
}

/** Gives the trained tensors as they were, as the student has them, and as any teacher does. */
export async function train(job: Job, subject: Subject) {
  const { params } = job;
  const form = await formOf(job, subject);
  const steps = params.epochs * Math.ceil(form.data.length / params.batchSize);
  const restraints = tuningMethods.create(params.method);
  const loss = new CarotLoss(form, restraints, attackOf(job, form));
  const teacher = restraints.teaching && teacherOf(job, restraints.teaching, steps);
  const trained = await trainedPartOf(job, form);
  const original = trained.weights();
  const studentOf = (weights: Weights) => mapValues(original, (_, name) => entry(weights, name));
  const schedule = params.schedule ?? { name: 'cosine', warmupSteps: fiftiethOf(steps) };
  const settings = { ...params, schedule };
  const { weights, summary } = await trainEpochs(job, settings, {
    trainer: new CarotTrainer(job.device, loss, { ...params, trained, teacher }),
    data: form.data,
    readBatch: async (data, rows, step) => ({
      examples: await form.read(data, rows, job.random('templates', step)),
      step: scalar(step),
    }),
    validate: (current) => validate(job, subject, studentOf(current)),
  });
  return { original, student: studentOf(weights), teacher: underPrefix(TEACHER, weights), summary };
}
