import { productOf } from '@shiftwork/protocol';
import { Random } from '@shiftwork/random';
import { tensor } from '../src';

export function normal(shape, ...keys) {
  const random = Random.keyed(...shape, ...keys);
  return tensor(
    Array.from({ length: productOf(shape) }, () => random.normal()),
    shape,
  );
}

/** Values that are well apart from each other and from zero, so that no kink lies near them. */
export function apart(shape, ...keys) {
  const size = productOf(shape);
  const order = Random.keyed(...shape, ...keys).sampleIndices(size, size);
  const spacing = Math.max(0.05, 3 / size);
  return tensor(
    order.map((rank) => (rank - Math.floor(size / 2) + 0.5) * spacing),
    shape,
  );
}

export function positive(shape, ...keys) {
  const values = Array.from(normal(shape, ...keys).data, (value) => 0.5 + Math.abs(value));
  return tensor(values, shape);
}

export function largestDifference(first, second) {
  return Array.from(first).reduce(
    (most, value, index) => Math.max(most, Math.abs(Number(value) - Number(second[index]))),
    0,
  );
}
