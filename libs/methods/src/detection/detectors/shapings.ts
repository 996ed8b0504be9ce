import {
  type Device,
  div,
  exp,
  floatsOf,
  maximum,
  minimum,
  mul,
  numberOf,
  scalar,
  smallest,
  sum,
  type Tensor,
  type Value,
} from '@shiftwork/engine';
import { entry, family, InputError, methodDefiner, numeric } from '@shiftwork/protocol';
import { z } from 'zod';
import { maskOfLargest, percentileOf } from '../maths/ranks';

const IN_ROWS = { axes: [1], keep: true };

/** A change to the last layer's input, which makes unfamiliar rows stand out. */
export interface Shaping {
  fit?: (reference: Tensor) => Record<string, Tensor>;
  check?: (seen: { features: Tensor }) => Promise<void>;
  apply: (features: Value, state: Record<string, Value>) => Value;
}

const defineShaping = methodDefiner<{ device: Device; width: number }, Shaping>();

export const percentile = (preset: number, description: string) =>
  numeric(z.number().min(0).max(100)).default(preset).describe(description);

export const CLIPPED_AT = 'Features are clipped at this percentile of all reference features.';

export const scaleOptions = {
  percentile: percentile(90, "A row's features above this percentile count as its strong ones."),
};

export const ashOptions = {
  ...scaleOptions,
  variant: z
    .enum(['s', 'b', 'p'])
    .default('s')
    .describe('The strong features are scaled up (s), made equal (b), or left as they are (p).'),
};

const none = defineShaping({
  name: 'none',
  description: 'The features stay as they are.',
  options: {},
  create: () => ({ apply: (features) => features }),
});

const react = defineShaping({
  name: 'react',
  description: 'Clips large features.',
  options: { percentile: percentile(80, CLIPPED_AT) },
  create: (options) => ({
    fit: (reference) => ({
      ceiling: scalar(percentileOf(floatsOf(reference), options.percentile), 'float64'),
    }),
    apply: (features, state) => minimum(features, entry(state, 'ceiling')),
  }),
});

const ash = defineShaping({
  name: 'ash',
  description: "Keeps only each row's strong features.",
  options: ashOptions,
  create({ variant, percentile }, { device, width }) {
    const kept = countStrong(width, percentile);
    const apply = (features: Value) => {
      const mask = maskOfLargest(features, kept);
      switch (variant) {
        case 's':
          return mul(mul(features, mask), sharpening(features, mask));
        case 'b':
          return mul(mask, div(sum(features, IN_ROWS), kept));
        case 'p':
          return mul(features, mask);
      }
    };
    return { check: refusingNegatives(device), apply };
  },
});

const scale = defineShaping({
  name: 'scale',
  description: 'Scales all features as ASH scales the strong ones.',
  options: scaleOptions,
  create({ percentile }, { device, width }) {
    const kept = countStrong(width, percentile);
    return {
      check: refusingNegatives(device),
      apply: (features) => mul(features, sharpening(features, maskOfLargest(features, kept))),
    };
  },
});

export const shapings = family([none, react, ash, scale]);

/** It is 1 for a row of zeros. */
function sharpening(features: Value, mask: Value): Value {
  const strong = sum(mul(features, mask), IN_ROWS);
  return exp(div(sum(features, IN_ROWS), maximum(strong, 1e-30)));
}

function countStrong(width: number, percentile: number): number {
  const weak = (width * percentile) / 100;
  // Halves go to the even number, as in the papers' NumPy code.
  const count = width - (weak % 1 === 0.5 ? 2 * Math.round(weak / 2) : Math.round(weak));
  if (count < 1) {
    throw new InputError(`None of ${width} features lies above that percentile. Lower it.`);
  }
  return count;
}

function refusingNegatives(device: Device): Shaping['check'] {
  const lowest = device.compile<Tensor, Value>((features) => smallest(features));
  return async ({ features }) => {
    if (numberOf(await lowest(features)) < 0) {
      const fault = "It needs features that a ReLU gave, and some of this model's are negative";
      throw new InputError(`${fault}. Use "react", or no shaping.`);
    }
  };
}
