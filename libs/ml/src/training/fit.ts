import { type Anywhere, type Device, type Held, share, type Weights } from '@shiftwork/engine';
import type { Summary } from '@shiftwork/spec';
import { chunk, entry, InputError, prefixKeys, sumOf } from '@shiftwork/util';
import type { Stage } from '../jobs/stages';
import { warnOfLateAverage } from './averages';
import type { Batches, PendingBatch } from './batches';
import type { TrainingOptions } from './options';
import { schedules } from './schedules';
import type { Trainer, TrainingState } from './trainer';
import type { Validator } from './validation';
import { addToMeans, type Means, NO_MEANS } from './weighted-mean';

/** By `steps`, an epoch is only how often curves are reported, and their axis counts steps. */
type Budget = { epochs: number } | { steps: number };

type FitOptions = Budget &
  Partial<Pick<TrainingOptions, 'schedule' | 'accumulate' | 'average' | 'keepBest'>>;

/** A trainer, or a method's own step around one. */
export type Stepper<Inputs> = Pick<Trainer<Inputs>, 'start' | 'accumulate' | 'step'>;

export interface Training<Inputs> {
  trainer: Stepper<Inputs>;
  batches: Batches<Inputs>;
  /** Scores the weights after each epoch. */
  validate?: Validator;
  /** The weights and the optimiser's state that an earlier fit ended with, to go on from. */
  start?: TrainingState;
}

export interface BestEpoch<Tensors = Weights> {
  /** Counted from 1. */
  epoch: number;
  /** Higher is better. */
  merit: number;
  summary: Summary;
  weights: Tensors;
}

export interface Fitted {
  /** The trained tensors, or their average where the options ask for one. */
  weights: Weights;
  /** The trainer's auxiliary state. */
  auxiliary: unknown;
  /** Only after a fit that was given a `start`. */
  optimizer?: TrainingState['optimizer'];
  /** Of the last epoch. */
  summary: Summary;
  best?: BestEpoch;
}

/** What `fit` saves. */
export interface FitCheckpoint {
  /** Steps taken, across epochs. */
  step: number;
  /** Of the epoch so far. */
  means: Means;
  /** Of the last whole epoch. */
  summary: Summary;
  best?: BestEpoch<Anywhere<Weights>>;
  training: Anywhere<TrainingState>;
}

/** The training loop. It reports curves and progress, and resumes or extends from any step. */
export async function fit<Inputs>(
  job: Stage,
  options: FitOptions,
  { trainer, batches, validate, start }: Training<Inputs>,
): Promise<Fitted> {
  const { device } = job;
  const { accumulate = 1, schedule = { name: 'constant', warmupSteps: 0 }, keepBest } = options;
  const stepsPerEpoch = Math.ceil(batches.perEpoch / accumulate);
  const steps = 'epochs' in options ? options.epochs * stepsPerEpoch : options.steps;
  const rateFactorAt = schedules.create(schedule, { steps });
  warnOfLateAverage(job, options.average, steps);

  const trained = await device.scope(async () => {
    const saved = await job.restore<FitCheckpoint>();
    let { step, means, summary } = saved ?? { step: 0, means: NO_MEANS, summary: {} };
    const state = device.hold<TrainingState>(saved?.training ?? start ?? trainer.start());
    const best = device.hold<FitCheckpoint['best']>(saved?.best);
    const result = () => state.current.average ?? state.current.weights;
    const snapshot = (): FitCheckpoint => ({
      step,
      means,
      summary,
      ...(best.current && { best: best.current }),
      training: state.current,
    });

    async function finishEpoch(epoch: number): Promise<void> {
      summary = { ...prefixKeys('train', means.values), ...(await validate?.(result())) };
      means = NO_MEANS;
      job.report('epochs' in options ? epoch : step, summary);
      const merit = meritOf(summary, keepBest);
      if (merit > (best.current?.merit ?? -Infinity)) {
        best.replace({ epoch, merit, summary, weights: share(result()) });
      }
    }

    while (step < steps) {
      const epoch = Math.floor(step / stepsPerEpoch);
      const first = epoch * stepsPerEpoch;
      const remaining = chunk(batches.of(epoch), accumulate).slice(step - first, steps - first);
      for (const parts of remaining) {
        await device.scope(async () => {
          means = await takeStep(trainer, state, parts, means, rateFactorAt(step));
          step += 1;
          requireFiniteLoss(means.values.loss, `at step ${step}`);
          job.progress(step, steps, 'steps');
          if (step % stepsPerEpoch === 0 || step === steps) {
            await finishEpoch(epoch + 1);
          }
        });
        await job.checkpoint(snapshot());
      }
    }
    device.trim();
    await job.checkpointNow(snapshot());

    const { auxiliary } = state.current;
    const fitted = await readFitted(device, { weights: result(), summary, best: best.current });
    const carried = start && { optimizer: await device.read(state.current.optimizer) };
    return { ...fitted, ...carried, auxiliary: auxiliary && (await device.read(auxiliary)) };
  });
  device.trim();
  return trained;
}

export async function readFitted(
  device: Device,
  { weights, summary, best }: Anywhere<Omit<Fitted, 'auxiliary'>>,
) {
  return {
    weights: await device.read(weights),
    summary,
    best: best && { ...best, weights: await device.read(best.weights) },
  };
}

/** One update, from the gradients of some batches. Adds what the objective watches to `means`. */
export async function takeStep<Inputs>(
  trainer: Stepper<Inputs>,
  state: Held<TrainingState>,
  batches: readonly PendingBatch<Inputs>[],
  means: Means,
  rateFactor: number,
): Promise<Means> {
  const allRows = sumOf(batches.map(({ rows }) => rows));
  for (const batch of batches) {
    const inputs = await batch.read();
    const part = batch.rows / allRows;
    const watched =
      batch === batches.at(-1)
        ? await trainer.step(state, inputs, rateFactor, part)
        : await trainer.accumulate(state, inputs, part);
    means = addToMeans(means, watched, batch.rows);
  }
  return means;
}

/** How good a validated summary is, where higher is better. Without a score, none is the best. */
export function meritOf(summary: Summary, score?: string): number {
  if (score === undefined) {
    return NaN;
  }
  const direction = score === 'accuracy' ? 1 : -1;
  return direction * entry(summary, `validation/${score}`);
}

/** `when` completes the sentence, as in "at step 12". */
export function requireFiniteLoss(loss: number | undefined, when: string): void {
  if (!Number.isFinite(loss)) {
    throw new InputError(`The loss became ${loss} ${when}. Lower the learning rate.`);
  }
}
