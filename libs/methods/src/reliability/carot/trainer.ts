import {
  type CompiledStep,
  type Device,
  dot,
  type Held,
  numberOf,
  scalar,
  type Tensor,
} from '@shiftwork/engine';
import {
  type Objective,
  type OptimizerChoice,
  Trainer,
  type Trainable,
  type TrainingState,
} from '@shiftwork/learning';
import { at, entry } from '@shiftwork/protocol';
import { slopeFinder, splitExamples } from './chunks';
import type { Examples } from './form';
import { type CarotLoss, TEACHER } from './objective';
import type { TeacherSchedule } from './teacher';
import { interpolate, underPrefix, withPrefix } from './weights';

export interface StepInputs {
  examples: Examples;
  /** Counted from 0. */
  step: Tensor;
  /** Where the examples are a chunk of a batch: the gradient of its loss at their encoding. */
  slope?: Tensor;
}

export interface CarotOptions {
  /** The tensors that change, as both the student and the teacher start. */
  trained: Trainable;
  optimizer: OptimizerChoice;
  clipNorm?: number;
  teacher?: TeacherSchedule;
  chunkSize?: number;
}

function objectiveOf(loss: CarotLoss): Objective<StepInputs> {
  return ({ examples, slope }, { weights }) => {
    const encoded = loss.encode(examples, weights);
    const own = slope
      ? { loss: dot(encoded.student, slope) }
      : loss.ofBatch(encoded, examples.labels);
    const terms = loss.penalized(own, weights);
    return { loss: terms.loss, watched: terms };
  };
}

/** The shared trainer, with a teacher in its state that follows the student now and then. */
export class CarotTrainer extends Trainer<StepInputs> {
  private readonly findSlopes: ReturnType<typeof slopeFinder>;
  private readonly moveTeacher: CompiledStep<TrainingState, Tensor, []>;

  constructor(
    device: Device,
    loss: CarotLoss,
    private readonly own: CarotOptions,
  ) {
    const accumulates = own.chunkSize !== undefined;
    super(device, own.trained, own.optimizer, objectiveOf(loss), {
      clipNorm: own.clipNorm,
      accumulates,
    });
    this.findSlopes = slopeFinder(device, loss);
    this.moveTeacher = device.compileStep((state, share) => {
      const { weights } = state;
      const teacher = interpolate(underPrefix(TEACHER, weights), weights, share);
      const moved = { ...weights, ...withPrefix(TEACHER, teacher) };
      return { state: { ...state, weights: moved }, results: [] };
    });
  }

  override start(): TrainingState {
    const { trained, teacher } = this.own;
    const original = trained.weights();
    return super.start({ ...original, ...(teacher && withPrefix(TEACHER, original)) });
  }

  override async step(state: Held<TrainingState>, inputs: StepInputs, rateFactor = 1) {
    const { chunkSize = Infinity, teacher } = this.own;
    const watched =
      at(inputs.examples.labels.shape, 0) > chunkSize
        ? await this.stepInChunks(state, inputs, rateFactor, chunkSize)
        : await super.step(state, inputs, rateFactor);
    const momentum = teacher?.momentumAfter(numberOf(inputs.step)) ?? 1;
    if (momentum < 1) {
      await this.moveTeacher(state, scalar(1 - momentum));
    }
    return watched;
  }

  private async stepInChunks(
    state: Held<TrainingState>,
    { examples, step }: StepInputs,
    rateFactor: number,
    chunkSize: number,
  ): Promise<Record<string, number>> {
    const parts = splitExamples(examples, chunkSize);
    const { watched, slopes } = await this.findSlopes(state, parts);
    const chunks = parts.map((part, index) => ({ examples: part, step, slope: at(slopes, index) }));
    const share = 1 / chunks.length;
    for (const chunk of chunks.slice(0, -1)) {
      await this.accumulate(state, chunk, share);
    }
    const { penalty } = await super.step(state, at(chunks, -1), rateFactor, share);
    return penalty === undefined
      ? watched
      : { ...watched, loss: entry(watched, 'loss') + penalty, penalty };
  }
}
