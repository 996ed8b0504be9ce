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
import { type Chosen, prefixKeys, type Summary } from '@shiftwork/protocol';
import { requireFiniteLoss, type Validator } from './validation';

export interface EpochSettings {
  epochs: number;
  batchSize: number;
  shuffle: boolean;
  schedule: Chosen<typeof schedules>;
  augment: Chosen<typeof augmentations>;
}

export interface Lesson<Inputs> {
  trainer: Trainer<Inputs>;
  data: Dataset;
  /** What the trainer's objective takes for some rows. `step` counts from 0 across epochs. */
  readBatch(data: Dataset, rows: number[], step: number): Promise<Inputs>;
  validate: Validator;
}

interface Position {
  /** Steps taken, across epochs. */
  step: number;
  /** Of the epoch so far. */
  means: Means;
  /** Of the last whole epoch. */
  summary: Summary;
}

type Saved = Position & { training: TrainingState };

/** The loop around any trainer: it shuffles, augments, validates, reports, and resumes mid-epoch. */
export function trainEpochs<Inputs>(
  job: Surroundings & Reporter,
  settings: EpochSettings,
  lesson: Lesson<Inputs>,
): Promise<{ weights: Weights; summary: Summary }> {
  return new EpochLoop(job, settings, lesson).run();
}

class EpochLoop<Inputs> {
  private readonly stepsPerEpoch: number;
  private readonly steps: number;
  private position: Position = { step: 0, means: NO_MEANS, summary: {} };

  constructor(
    private readonly job: Surroundings & Reporter,
    private readonly settings: EpochSettings,
    private readonly lesson: Lesson<Inputs>,
  ) {
    this.stepsPerEpoch = Math.ceil(lesson.data.length / settings.batchSize);
    this.steps = settings.epochs * this.stepsPerEpoch;
  }

  async run() {
    const state = await this.resume();
    while (this.position.step < this.steps) {
      await this.runEpoch(state, Math.floor(this.position.step / this.stepsPerEpoch));
    }
    await this.job.checkpointNow(() => this.snapshot(state));
    return { weights: (await state.read()).weights, summary: this.position.summary };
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
    const batches = batchRows(data, settings.batchSize, shuffler);
    for (const rows of batches.slice(this.position.step % this.stepsPerEpoch)) {
      await this.takeStep(state, data, rows);
      if (this.position.step % this.stepsPerEpoch === 0) {
        await this.finishEpoch(state, epoch);
      }
      await job.checkpoint(() => this.snapshot(state));
    }
  }

  private async takeStep(state: Held<TrainingState>, data: Dataset, rows: number[]) {
    const { step, means, summary } = this.position;
    const schedule = schedules.create(this.settings.schedule, { steps: this.steps });
    const batch = await this.lesson.readBatch(data, rows, step);
    const watched = await this.lesson.trainer.step(state, batch, schedule(step));
    requireFiniteLoss(watched.loss, `at step ${step + 1}`);
    this.position = { step: step + 1, means: addToMeans(means, watched, rows.length), summary };
    this.job.progress(step + 1, this.steps, 'steps');
  }

  private async finishEpoch(state: Held<TrainingState>, epoch: number): Promise<void> {
    const { step, means } = this.position;
    const validation = await this.lesson.validate((await state.read()).weights);
    const summary = { ...prefixKeys('train', means.values), ...validation };
    this.job.report(epoch + 1, summary);
    this.position = { step, means: NO_MEANS, summary };
  }

  private async snapshot(state: Held<TrainingState>): Promise<Saved> {
    return { ...this.position, training: await state.read() };
  }
}
