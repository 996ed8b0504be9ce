import {
  type Device,
  gradient,
  neg,
  sum,
  type Tensor,
  tensor,
  type Value,
} from '@shiftwork/engine';
import { type Classifier, crossEntropy } from '@shiftwork/learning';
import { at } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { finiteOrZero } from '../../adversarial/attacks/victim';
import { directionOfRows } from '../../adversarial/threat/rows';
import type { Moment, Question, Sampler } from '../process/sampler';
import type { Step } from '../process/schedule';
import type { Codebook } from './codebook';

/** Chooses each row's vector at one step. That choice is all that steers a codebook sampler. */
export type IndexRule = (moment: Moment, codebook: Codebook) => number[] | Promise<number[]>;

export function atRandom(streams: readonly Random[]) {
  return ({ step }: Moment, { size }: Codebook) =>
    streams.map((stream) => stream.fork('index', step.from.time).integer(size));
}

/** `early` while the time is above `switchTime`, and `late` from there down. */
export function switching(early: IndexRule, switchTime: number, late: IndexRule): IndexRule {
  return (moment, codebook) =>
    (moment.step.from.time > switchTime ? early : late)(moment, codebook);
}

/** `indices` holds each row's index for each step but the last. */
export function replaying(steps: readonly Step[], indices: readonly number[][]): IndexRule {
  return ({ step }) => at(indices, steps.indexOf(step));
}

export interface Aim {
  targets: readonly number[];
  /** The classes that a conditional denoiser is asked for. */
  labels?: readonly number[];
  streams: readonly Random[];
}

/** Gives rules that raise the log probability which a classifier gives to each row's target. */
export function attackRules(
  device: Device,
  sampler: Sampler,
  classifier: Classifier,
  throughDenoiser: boolean,
): (aim: Aim) => IndexRule {
  const { denoiser } = sampler;
  const uphill = device.compile<{ question: Question; clean: Tensor; targets: Tensor }, Value>(
    ({ question, clean, targets }) => {
      const predicted = throughDenoiser ? denoiser.predictClean(question) : clean;
      const logits = classifier.logits(denoiser.toPixels(predicted));
      const logProbability = neg(sum(crossEntropy(logits, targets)));
      const slope = gradient(logProbability, throughDenoiser ? question.noisy : clean);
      return directionOfRows(finiteOrZero(slope));
    },
  );
  return (aim) => async (moment, codebook) => {
    const { step, noisy, clean } = moment;
    const question = sampler.question(noisy, step.from, aim.labels);
    const targets = tensor(aim.targets, undefined, 'int64');
    const matches = await codebook.search(
      step.from.time,
      await uphill({ question, clean, targets }),
    );
    // Once a target is certain its gradient is zero, and index 0 would win every tie.
    const fallback = atRandom(aim.streams)(moment, codebook);
    return matches.map(({ index, score }, row) => (score === 0 ? at(fallback, row) : index));
  };
}
