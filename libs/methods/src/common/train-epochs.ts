import type { Dataset } from '@shiftwork/data';
import type { Held, Weights } from '@shiftwork/engine';
import type { Reporter, Surroundings } from '@shiftwork/kit';
import {
  addToMeans,
  augmentations,
  batchRows,
  type Means,
  NO_MEANS,
  schedules,
  type Trainer,
  type TrainingState,
} from '@shiftwork/learning';
import { type Chosen, chunk, prefixKeys, type Summary, sumOf } from '@shiftwork/protocol';
import { requireFiniteLoss, type Validator } from './validation';

export interface EpochSettings {
  epochs: number;
  batchSize: number;
  /** Batches in a step. Above 1, the trainer must be one that `accumulates`. */
  accumulate?: number;
  shuffle: boolean;
  schedule: Chosen<typeof schedules>;
  augment: Chosen<typeof augmentations>;
}

export interface Lesson<Inputs> {
  trainer: Trainer<Inputs>;
  data: Dataset;
  /**
   * What the trainer's objective takes for some rows. Across epochs, `batch` counts the batches
   * before this one, and `seen` their rows.
   */
  readBatch(data: Dataset, rows: number[], batch: number, seen: number): Promise<Inputs>;
  validate: Validator;
  /** How good an epoch was, where higher is better. Given this, the best epoch is kept. */
  merit?(summary: Summary): number;
}

export interface BestEpoch {
  /** Counted from 1. */
  epoch: number;
  merit: number;
  summary: Summary;
  weights: Weights;
}

interface Position {
  /** Steps taken, across epochs. */
  step: number;
  /** Of the epoch so far. */
  means: Means;
  /** Of the last whole epoch. */
  summary: Summary;
  best?: BestEpoch;
}

type Saved = Position & { training: TrainingState };

/** The loop around any trainer: it shuffles, augments, validates, reports, and resumes mid-epoch. */
export function trainEpochs<Inputs>(
  job: Surroundings & Reporter,
  settings: EpochSettings,
  lesson: Lesson<Inputs>,
): Promise<{ weights: Weights; summary: Summary; best?: BestEpoch }> {
  return new EpochLoop(job, settings, lesson).run();
}

class EpochLoop<Inputs> {
  private readonly batchesPerStep: number;
  private readonly stepsPerEpoch: number;
  private readonly steps: number;
  private position: Position = { step: 0, means: NO_MEANS, summary: {} };

  constructor(
    private readonly job: Surroundings & Reporter,
    private readonly settings: EpochSettings,
    private readonly lesson: Lesson<Inputs>,
  ) {
    this.batchesPerStep = settings.accumulate ?? 1;
    this.stepsPerEpoch = Math.ceil(lesson.data.length / (settings.batchSize * this.batchesPerStep));
    this.steps = settings.epochs * this.stepsPerEpoch;
  }

  async run() {
    const state = await this.resume();
    while (this.position.step < this.steps) {
      await this.runEpoch(state, Math.floor(this.position.step / this.stepsPerEpoch));
    }
    await this.job.checkpointNow(() => this.snapshot(state));
    const { summary, best } = this.position;
    return { weights: await resultOf(state), summary, best };
  }

  private async resume(): Promise<Held<TrainingState>> {
    const saved = await this.job.restore<Saved>();
    const { training, ...position } = saved ?? {
      ...this.position,
      training: this.lesson.trainer.start(),
    };
    this.position = position;
    return this.job.device.hold(training);
  }

  private async runEpoch(state: Held<TrainingState>, epoch: number): Promise<void> {
    const { job, settings, lesson } = this;
    const random = job.random('augment', epoch);
    const data = augmentations.create(settings.augment, { dataset: lesson.data, random });
    const shuffler = settings.shuffle ? job.random('shuffle', epoch) : undefined;
    const steps = chunk(batchRows(data, settings.batchSize, shuffler), this.batchesPerStep);
    for (const batches of steps.slice(this.position.step % this.stepsPerEpoch)) {
      await this.takeStep(state, data, batches);
      if (this.position.step % this.stepsPerEpoch === 0) {
        await this.finishEpoch(state, epoch);
      }
      await job.checkpoint(() => this.snapshot(state));
    }
  }

  private async takeStep(state: Held<TrainingState>, data: Dataset, batches: number[][]) {
    const { lesson, position } = this;
    const { step } = position;
    const rateFactor = schedules.create(this.settings.schedule, { steps: this.steps })(step);
    const allRows = sumOf(batches.map((rows) => rows.length));
    const earlierRows = Math.floor(step / this.stepsPerEpoch) * data.length;
    let { means } = position;
    for (const [index, rows] of batches.entries()) {
      const number = step * this.batchesPerStep + index;
      const batch = await lesson.readBatch(data, rows, number, earlierRows + means.weight);
      const share = rows.length / allRows;
      const watched =
        index < batches.length - 1
          ? await lesson.trainer.accumulate(state, batch, share)
          : await lesson.trainer.step(state, batch, rateFactor, share);
      requireFiniteLoss(watched.loss, `at step ${step + 1}`);
      means = addToMeans(means, watched, rows.length);
    }
    this.position = { ...position, step: step + 1, means };
    this.job.progress(step + 1, this.steps, 'steps');
  }

  private async finishEpoch(state: Held<TrainingState>, index: number): Promise<void> {
    const { means, best } = this.position;
    const epoch = index + 1;
    const weights = await resultOf(state);
    const validation = await this.lesson.validate(weights);
    const summary = { ...prefixKeys('train', means.values), ...validation };
    this.job.report(epoch, summary);
    this.position = { ...this.position, means: NO_MEANS, summary };
    const merit = this.lesson.merit?.(summary) ?? NaN;
    if (merit > (best?.merit ?? -Infinity)) {
      this.position.best = { epoch, merit, summary, weights };
    }
  }

  private async snapshot(state: Held<TrainingState>): Promise<Saved> {
    return { ...this.position, training: await state.read() };
  }
}

async function resultOf(state: Held<TrainingState>): Promise<Weights> {
  const { weights, average } = await state.read();
  return average ?? weights;
}
