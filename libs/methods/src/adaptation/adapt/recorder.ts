import {
  type Compiled,
  type Device,
  largest,
  mean,
  numberOf,
  numbersOf,
  slice,
  softmax,
  type Tensor,
  type Value,
} from '@shiftwork/engine';
import { toPredictions } from '@shiftwork/learning';
import { at, mapValues, meanOf, sumOf } from '@shiftwork/protocol';
import type { Step } from '../adapter';
import { withDoubt } from '../come';
import { rowLengths } from '../parts/rows';
import { sharesOf } from '../parts/views';
import { rowsIn, type Timeline, type Visit } from './timeline';

const SMALLEST_SHARE = 1e-6;

/** All that is kept of one method's step on one batch. */
export interface Entry extends Pick<Step, 'watched' | 'standing' | 'mix' | 'reset'> {
  /** For each row: `predicted`, `confidence`, `loss`, `belief`, and the method's own notes. */
  columns: Record<string, Float64Array>;
  hasLearned: boolean;
  /** Left out for a step that included compiling. */
  milliseconds?: number;
}

/** Turns steps into entries. */
export class Recorder {
  private readonly describe: Compiled<Tensor, { beliefs: Value; length: Value }>;
  private readonly warmedUp = new Set<string>();
  private readonly trueMixes = new Map<Visit, number[]>();

  constructor(
    device: Device,
    private readonly timeline: Timeline,
  ) {
    this.describe = device.compile((logits) => {
      const beliefs = slice(softmax(withDoubt(logits)), 1, 0, logits.dimension(1));
      return { beliefs: largest(beliefs, { axes: [1] }), length: mean(rowLengths(logits)) };
    });
  }

  async record(method: string, batch: number, takeStep: () => Promise<Step>) {
    const started = performance.now();
    const step = await takeStep();
    const elapsed = performance.now() - started;
    const compiled = `${method} ${at(step.logits.shape, 0)}`;
    const milliseconds = this.warmedUp.has(compiled) ? elapsed : undefined;
    this.warmedUp.add(compiled);
    const hasLearned = step.gradients !== undefined;
    const entry: Entry = { ...(await this.observe(step, batch)), hasLearned, milliseconds };
    return { state: step.state, entry };
  }

  private async observe(step: Step, batch: number) {
    const { timeline } = this;
    const slot = at(timeline.batches, batch);
    const labels = rowsIn(slot).map((row) => timeline.knownLabelOf(row) ?? 0);
    const predictions = toPredictions(step.logits, labels);
    const { beliefs, length } = await this.describe(step.view.logits);
    const confidence = predictions.map((each) => each.confidence);
    const columns = {
      predicted: predictions.map(({ predicted }) => predicted),
      confidence,
      loss: predictions.map(({ truth }) => truth?.loss ?? NaN),
      belief: numbersOf(beliefs),
      ...step.notes,
    };
    const { standing, reset, mix } = step;
    const kept = {
      columns: mapValues(columns, (each) => Float64Array.from(each)),
      standing,
      reset,
    };
    if (!timeline.isCurvePoint(batch)) {
      return kept;
    }
    const watched = {
      confidence: meanOf(confidence),
      logitNorm: numberOf(length),
      ...(mix && timeline.labels && { mixDivergence: divergence(this.trueMix(slot.visit), mix) }),
      ...step.watched,
      ...standing,
    };
    return { ...kept, watched, mix };
  }

  private trueMix(visit: Visit): number[] {
    const { timeline, trueMixes } = this;
    const labelsOf = () => rowsIn(visit).flatMap((row) => timeline.knownLabelOf(row) ?? []);
    const mix = trueMixes.get(visit) ?? sharesOf(labelsOf(), timeline.classCount);
    trueMixes.set(visit, mix);
    return mix;
  }
}

/** KL(truth, estimate) */
function divergence(truth: number[], estimate: number[]): number {
  const termOf = (share: number, label: number) =>
    share > 0 ? share * Math.log(share / Math.max(at(estimate, label), SMALLEST_SHARE)) : 0;
  return sumOf(truth.map(termOf));
}
