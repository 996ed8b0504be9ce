import { add, div, mul, sub, type Value } from '@shiftwork/engine';

/** A `Level` in an expression. Each is one number, or one for each row. */
export interface LevelValues {
  time: Value;
  signal: Value;
  spread: Value;
}

export function noised(clean: Value, noise: Value, { signal, spread }: LevelValues): Value {
  return add(mul(signal, clean), mul(spread, noise));
}

interface Prediction {
  /** What a denoiser should give. */
  target(clean: Value, noise: Value, level: LevelValues): Value;
  /** The clean row that its output implies. */
  toClean(output: Value, noisy: Value, level: LevelValues): Value;
}

export const PREDICTED = ['noise', 'x0', 'v'] as const;

export const PREDICTIONS: Record<(typeof PREDICTED)[number], Prediction> = {
  noise: {
    target: (_, noise) => noise,
    toClean: (noise, noisy, { signal, spread }) => div(sub(noisy, mul(spread, noise)), signal),
  },
  x0: {
    target: (clean) => clean,
    toClean: (clean) => clean,
  },
  v: {
    target: (clean, noise, { signal, spread }) => sub(mul(signal, noise), mul(spread, clean)),
    toClean: (v, noisy, { signal, spread }) => sub(mul(signal, noisy), mul(spread, v)),
  },
};
