import { floatsOf, type Tensor, tensor } from '@shiftwork/engine';
import { at, sumOf } from '@shiftwork/protocol';

/** Several batches as one. */
export function joinRows(parts: readonly Tensor[]): Tensor {
  const values = new Float32Array(sumOf(parts.map(({ data }) => data.length)));
  let offset = 0;
  for (const part of parts) {
    values.set(floatsOf(part), offset);
    offset += part.data.length;
  }
  const rows = sumOf(parts.map(({ shape }) => at(shape, 0)));
  return tensor(values, [rows, ...at(parts, 0).shape.slice(1)]);
}
