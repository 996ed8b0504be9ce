import * as ops from '@shiftwork/engine';
import { add, div, sub, type Tensor, type Value } from '@shiftwork/engine';
import { at, range } from '@shiftwork/util';
import { countRows, indexTensor, pagesOf } from '../batches/rows';
import { iterate, jit, NO_REPLAY } from '../functional/jit';
import { OVER_ROWS } from '../functional/rows';

// Sums over many rows, in float64, a page at a time.

const PAGE_ROWS = 4096;

/** The mean over all rows of a term, which `total` adds up for some rows and their groups. */
export function meanOverRows(
  device: ops.Device,
  features: Tensor,
  total: (rows: Value, groups: Value) => Value,
  groups: readonly number[] = range(countRows(features)).fill(0),
): Promise<Tensor> {
  const addPage = (rows: Value, own: Value, mean: Value) =>
    add(mean, div(total(ops.cast(rows, 'float64'), own), countRows(features)));
  const accumulate = jit(device, addPage, NO_REPLAY);
  const pages = pagesOf(features, PAGE_ROWS);
  return device.scope(async () => {
    const zero = ops.scalar(0, 'float64');
    const mean = await iterate<Tensor>(device, pages.length, zero, (before, page) => {
      const { start, rows } = at(pages, page);
      return accumulate(rows, indexTensor(groups.slice(start, start + PAGE_ROWS)), before);
    }).finally(accumulate.release);
    return device.read(mean);
  });
}

export function meanRow(device: ops.Device, features: Tensor): Promise<Tensor> {
  return meanOverRows(device, features, (rows) => ops.sum(rows, OVER_ROWS));
}

/** [groups, width]. The groups count from 0, and none is empty. */
export function groupMeans(device: ops.Device, features: Tensor, groups: readonly number[]) {
  const sizes: number[] = [];
  groups.forEach((group) => (sizes[group] = (sizes[group] ?? 0) + 1));
  const names = ops.integers(range(sizes.length), [sizes.length, 1]);
  const shares = div(ops.cast(ops.integers(sizes, names.shape), 'float64'), groups.length);
  const total = (rows: Value, own: Value) =>
    div(ops.matMul(ops.cast(ops.equal(names, ops.reshape(own, [1, -1])), 'float64'), rows), shares);
  return meanOverRows(device, features, total, groups);
}

/** The mean outer product of the rows less their groups' centres. */
export function scatterAround(
  device: ops.Device,
  features: Tensor,
  centres: Value,
  groups?: readonly number[],
): Promise<Tensor> {
  const total = (rows: Value, own: Value) => {
    const centred = sub(rows, ops.take(centres, 0, own));
    return ops.matMul(ops.transpose(centred), centred);
  };
  return meanOverRows(device, features, total, groups);
}
