import {
  abs,
  concat,
  div,
  full,
  maximum,
  mul,
  numbersOf,
  pow,
  slice,
  softmax,
  stopGradient,
  sum,
  type Tensor,
  type Value,
} from '@shiftwork/engine';
import { InputError, nonNegativeNumber, numeric, positiveNumber } from '@shiftwork/protocol';
import { z } from 'zod';
import { type Adapter, defineAdapter, type Uncertainty } from './adapter';
import { compileOn } from './parts/compile';
import { rowLengths, weightedEntropy, WITHIN_ROWS } from './parts/rows';
import type { Hosts } from './parts/wrapping';

const caution = {
  norm: numeric(z.number().min(1)).default(2).describe("The p of the logits' p-norm."),
  tau: positiveNumber.default(1).describe('Scales the logits in the loss.'),
  lambda: nonNegativeNumber.default(1).describe('The weight of "I do not know" in the loss.'),
  opinion: z.boolean().default(true).describe('False leaves out "I do not know".'),
  freezeNorm: z.boolean().default(true).describe('False lets the gradient lengthen the logits.'),
};

type Caution = z.output<z.ZodObject<typeof caution>>;

/** "COME: Test-time Adaption by Conservatively Minimizing Entropy" */
export const come = (hosts: Hosts) =>
  defineAdapter({
    name: 'come',
    description: "Replaces its host's entropy by one that cannot be lowered by overconfidence.",
    options: { host: hosts.option('tent'), ...caution },
    create(options, context): Adapter {
      if (options.lambda > 100 || options.tau < 1 || options.tau > 1.5) {
        context.warn?.(
          'COME lost much accuracy in its paper with lambda above 100, or tau outside 1 to 1.5.',
        );
      }
      const uncertainty = cautiousEntropy(options);
      const host = hosts.create(options.host, { ...context, uncertainty });
      if (host.learner?.uncertainty !== uncertainty) {
        const fault = `Its host must minimise entropy, and "${options.host.name}" does not`;
        throw new InputError(`${fault}. Choose one such as tent, eata or sar.`);
      }
      const doubtOf = compileOn<Tensor>(context.device)((logits) => {
        const classCount = logits.dimension(1);
        return slice(softmax(withDoubt(logits)), 1, classCount, classCount + 1);
      });
      return {
        ...host,
        async step(state, batch) {
          const step = await host.step(state, batch);
          const doubts = numbersOf(await doubtOf(step.view.logits));
          return { ...step, notes: { ...step.notes, uncertainty: doubts } };
        },
      };
    },
  });

export function cautiousEntropy({ norm, tau, lambda, opinion, freezeNorm }: Caution): Uncertainty {
  return (given, classWeights) => {
    const logits = freezeNorm ? mul(tau, withFrozenLength(given, norm)) : given;
    if (!opinion) {
      return weightedEntropy(logits, classWeights);
    }
    const weights = concat([classWeights ?? full([logits.dimension(1)], 1), full([1], lambda)]);
    return weightedEntropy(withDoubt(logits), weights);
  };
}

/** The softmax of these is the opinion: a belief in each class, and last the uncertainty. */
export function withDoubt(logits: Value): Value {
  return concat([logits, full([logits.dimension(0), 1], Math.log(logits.dimension(1)))], 1);
}

/** The same numbers, whose gradient can turn them but not stretch them. */
function withFrozenLength(logits: Value, norm: number): Value {
  const length =
    norm === 2
      ? rowLengths(logits)
      : pow(maximum(sum(pow(abs(logits), norm), WITHIN_ROWS), 1e-24), 1 / norm);
  return mul(div(logits, length), stopGradient(length));
}
