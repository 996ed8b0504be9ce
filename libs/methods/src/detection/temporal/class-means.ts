import type { Classes } from '@shiftwork/data';
import {
  constant,
  type Device,
  matMul,
  numbersOf,
  type Tensor,
  tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { at, chunk, groupBy, InputError, range } from '@shiftwork/protocol';
import { meanVector, unit, type Vector } from '../../zero-shot/vectors';

/** The mean of each class's rows, or nothing for a class that has none. */
export function classMeans(rows: Tensor, labels: readonly number[], classCount: number) {
  const vectors = chunk(numbersOf(rows), at(rows.shape, 1));
  const byClass = groupBy(range(labels.length), (row) => at(labels, row));
  return range(classCount).map((label) => {
    const own = byClass.get(label)?.map((row) => at(vectors, row));
    return own && [...meanVector(own)];
  });
}

/** What stands in for class texts, where a plain classifier is scored by cosines. */
export function classCenters(features: Tensor, labels: readonly number[], { names }: Classes) {
  return classMeans(features, labels, names.length).map((mean, label) => {
    if (!mean?.some((value) => value !== 0)) {
      const fault = `The first period's reference gives no features of the class "${at(names, label)}"`;
      throw new InputError(`${fault}. Add images of it, or set params.logits to "model".`);
    }
    return unit(mean);
  });
}

export function cosinesWith(device: Device, centers: readonly Vector[], features: Tensor) {
  const bank = constant(tensor(centers.flat(), [centers.length, at(centers, 0).length], 'float64'));
  return device.compile<Tensor, Value>((rows) => matMul(rows, transpose(bank)))(features);
}
