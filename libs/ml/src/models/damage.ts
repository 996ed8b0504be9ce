import { floatsOf, type Model } from '@shiftwork/engine';

/** The name of a tensor that holds NaN or infinity, as a training run that diverged leaves them. */
export function findDamagedWeight(model: Model): string | undefined {
  const weights = Object.entries(model.weights());
  return weights.find(([, weight]) => !areFinite(floatsOf(weight)))?.[0];
}

export function areFinite(values: Float32Array): boolean {
  for (let index = 0; index < values.length; index++) {
    if (!Number.isFinite(values[index])) {
      return false;
    }
  }
  return true;
}
