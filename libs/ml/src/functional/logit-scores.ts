import { div, largest, logSumExp, mul, softmax, type Value } from '@shiftwork/engine';
import type { Paper } from '@shiftwork/spec';

export const MSP: Paper = {
  title:
    'A Baseline for Detecting Misclassified and Out-of-Distribution Examples in Neural Networks',
  url: 'https://arxiv.org/abs/1610.02136',
  code: 'https://github.com/hendrycks/error-detection',
};

export const MAX_LOGIT: Paper = {
  title: 'Scaling Out-of-Distribution Detection for Real-World Settings',
  url: 'https://arxiv.org/abs/1911.11132',
};

export const ENERGY: Paper = {
  title: 'Energy-based Out-of-distribution Detection',
  url: 'https://proceedings.neurips.cc/paper/2020/file/f5496252609c43eb8a3d147ab9b9c006-Paper.pdf',
  code: 'https://github.com/weitliu/energy_ood',
};

// Each takes logits with the classes on the last axis, and is higher for in-distribution rows.

const OVER_CLASSES = { axes: [-1] };

/** The maximum softmax probability (MSP). */
export function maxProbability(logits: Value, temperature = 1): Value {
  return largest(softmax(temperature === 1 ? logits : div(logits, temperature)), OVER_CLASSES);
}

export function maxLogit(logits: Value): Value {
  return largest(logits, OVER_CLASSES);
}

/** The free energy with its sign turned: T log sum exp(logits / T). */
export function energyScore(logits: Value, temperature = 1): Value {
  return mul(logSumExp(div(logits, temperature), OVER_CLASSES), temperature);
}
