import { add, cast, div, equal, type Weights } from '@shiftwork/engine';
import type { JobContext } from '@shiftwork/kit';
import {
  addToMeans,
  type Averaging,
  type Means,
  NO_MEANS,
  Trainer,
  type TrainingState,
} from '@shiftwork/learning';
import { prefixKeys, range, type Summary } from '@shiftwork/protocol';
import { requireFiniteLoss } from '../../common/validation';
import type { ExplorKind } from './kind';
import type { Lesson } from './lessons';

const SNAPSHOTS = 4;
const STEPS_PER_REPORT = 100;

/** The plain mean of the weights at the end of each quarter of the training. */
export function snapshotMean(steps: number): Averaging {
  const ends = range(SNAPSHOTS).map((index) => Math.ceil(((index + 1) * steps) / SNAPSHOTS));
  return (step) =>
    [...new Set(ends)]
      .map((end, earlier) => div(cast(equal(step, end), 'float32'), earlier + 1))
      .reduce(add);
}

export interface Progress {
  step: number;
  /** Since the last report. */
  means: Means;
  reported: Summary;
  training: TrainingState;
}

interface Course {
  label: string;
  saved: Progress | undefined;
  save(progress: () => Promise<Progress>): Promise<void>;
}

export async function trainNetwork(
  job: JobContext<ExplorKind>,
  lesson: Lesson,
  course: Course,
): Promise<Progress> {
  const { network, objective } = lesson;
  const { label, saved } = course;
  const { steps, optimizer } = job.params;
  const averaging = snapshotMean(steps);
  const trainer = new Trainer(job.device, network, optimizer, objective, { averaging });
  const state = job.device.hold(saved?.training ?? trainer.start());
  let { step, means, reported } = saved ?? { step: 0, means: NO_MEANS, reported: {} };
  const progress = async () => ({ step, means, reported, training: await state.read() });

  while (step < steps) {
    const watched = await trainer.step(state, lesson.draw(job.random('batch', step)));
    step += 1;
    requireFiniteLoss(watched.loss, `at step ${step}`);
    means = addToMeans(means, watched, 1);
    if (step % STEPS_PER_REPORT === 0 || step === steps) {
      reported = prefixKeys(`${label}/train`, means.values);
      means = NO_MEANS;
      job.report(step, reported);
    }
    job.progress(step, steps, `steps of ${label}`);
    await course.save(progress);
  }
  return progress();
}

export function weightsOf({ training }: Progress): Weights {
  return training.average ?? training.weights;
}
