import * as ops from '@shiftwork/engine';
import { div, mul, type Value } from '@shiftwork/engine';
import { entropy, jit, rowNorms, WITHIN_ROWS } from '@shiftwork/ml';
import { nonNegativeNumber, numeric, type OptionsOf, positiveNumber } from '@shiftwork/spec';
import { InputError } from '@shiftwork/util';
import { z } from 'zod';
import { type Adapter, defineAdapter, type Uncertainty } from '../parts/adapter';
import type { Hosts } from '../parts/wrappers';

const settings = {
  norm: numeric(z.number().min(1)).default(2).describe("The p of the logits' p-norm."),
  tau: positiveNumber.default(1).describe('Scales the logits in the loss.'),
  lambda: nonNegativeNumber.default(1).describe('The weight of "I do not know" in the loss.'),
  opinion: z.boolean().default(true).describe('False leaves out "I do not know".'),
  freezeNorm: z.boolean().default(true).describe('False lets the gradient lengthen the logits.'),
};

type Settings = OptionsOf<typeof settings>;

export const come = (hosts: Hosts) =>
  defineAdapter({
    name: 'come',
    description: "Replaces its host's entropy by one that cannot be lowered by overconfidence.",
    paper: {
      title: 'COME: Test-time Adaption by Conservatively Minimizing Entropy',
      url: 'https://arxiv.org/abs/2410.10894',
      code: 'https://github.com/BlueWhaleLab/COME',
    },
    options: { host: hosts.option('tent'), ...settings },
    create(options, context): Adapter {
      if (options.lambda > 100 || options.tau < 1 || options.tau > 1.5) {
        context.warn?.(
          'COME lost much accuracy in its paper with lambda above 100, or tau outside 1 to 1.5.',
        );
      }
      const uncertainty = entropyOfOpinion(options);
      const host = hosts.create(options.host, { ...context, uncertainty });
      if (host.learner?.uncertainty !== uncertainty) {
        const fault = `Its host must minimise entropy, and "${options.host.name}" does not`;
        throw new InputError(`${fault}. Choose one such as tent, eata or sar.`);
      }
      const uncertaintyMass = jit(context.device, (logits: Value) => {
        const classCount = logits.dimension(1);
        return ops.slice(ops.softmax(opinionLogits(logits)), 1, classCount, classCount + 1);
      });
      return {
        ...host,
        async step(state, batch, random) {
          const result = await host.step(state, batch, random);
          const u = await context.device.read(uncertaintyMass(result.output.logits));
          return { ...result, columns: { ...result.columns, uncertainty: ops.numbersOf(u) } };
        },
      };
    },
  });

/** Eq. 5, on the logits of Eq. 8. */
export function entropyOfOpinion({
  norm,
  tau,
  lambda,
  opinion,
  freezeNorm,
}: Settings): Uncertainty {
  return (given, classWeights) => {
    const logits = freezeNorm ? mul(tau, withFrozenNorm(given, norm)) : given;
    if (!opinion) {
      return entropy(logits, classWeights);
    }
    const weights = ops.concat([
      classWeights ?? ops.full([logits.dimension(1)], 1),
      ops.full([1], lambda),
    ]);
    return entropy(opinionLogits(logits), weights);
  };
}

/** Eqs. 3 and 4: the softmax of these is a belief b in each class, and last the uncertainty u. */
export function opinionLogits(logits: Value): Value {
  return ops.concat([logits, ops.full([logits.dimension(0), 1], Math.log(logits.dimension(1)))], 1);
}

/** The same numbers, whose gradient can turn them but not stretch them. */
function withFrozenNorm(logits: Value, norm: number): Value {
  const length =
    norm === 2
      ? rowNorms(logits)
      : ops.pow(ops.maximum(ops.sum(ops.pow(ops.abs(logits), norm), WITHIN_ROWS), 1e-24), 1 / norm);
  return mul(div(logits, length), ops.stopGradient(length));
}
