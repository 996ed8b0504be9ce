import {
  add,
  type Device,
  mul,
  scalar,
  sub,
  type Tensor,
  type Value,
  type Weights,
  type WeightValues,
} from '@shiftwork/engine';
import { entry, mapValues } from '@shiftwork/protocol';

// The trainer holds one map of tensors, so those of several models get a prefix each.

export function withPrefix<Leaf>(prefix: string, weights: Record<string, Leaf>) {
  const entries = Object.entries(weights).map(([name, leaf]) => [prefix + name, leaf] as const);
  return Object.fromEntries(entries);
}

/** The tensors that have a prefix, without it. */
export function underPrefix<Leaf>(prefix: string, weights: Record<string, Leaf>) {
  const own = Object.entries(weights).filter(([name]) => name.startsWith(prefix));
  return Object.fromEntries(own.map(([name, leaf]) => [name.slice(prefix.length), leaf] as const));
}

/** Exactly `from` when the share is 0, and exactly `to` when it is 1. */
export function interpolate(from: WeightValues, to: WeightValues, share: Value): WeightValues {
  return mapValues(from, (value, name) =>
    add(mul(sub(1, share), value), mul(share, entry(to, name))),
  );
}

/** "Robust fine-tuning of zero-shot models" */
export function blendWeights(device: Device, original: Weights, tuned: Weights, share: number) {
  const run = device.compile<{ from: Weights; to: Weights; share: Tensor }, WeightValues>((given) =>
    interpolate(given.from, given.to, given.share),
  );
  return run({ from: original, to: tuned, share: scalar(share) });
}
