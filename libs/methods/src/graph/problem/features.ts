import { type Dataset, rowAt, rowsOf } from '@shiftwork/data';
import { type Tensor, tensor } from '@shiftwork/engine';
import { at, InputError } from '@shiftwork/protocol';

/** Keeps a node without features at zero. */
export const LEAST_ROW_SUM = 1e-12;

/** A step holds several copies, and the engine's graphs end at 2 GiB. */
const MOST_VALUES = 2 ** 27;

/** [nodes, features]. Sums are of absolute values, so that features of both signs cannot cancel. */
export async function readFeatures(nodes: Dataset, normalize: boolean): Promise<Tensor> {
  const width = at(nodes.shape, 0);
  if (nodes.length * width > MOST_VALUES) {
    const fault = `${nodes.name} has ${nodes.length} nodes of ${width} features`;
    throw new InputError(
      `${fault}, over ${MOST_VALUES} values. Give a subgraph, or fewer features.`,
    );
  }
  const values = await nodes.read(rowsOf(nodes));
  for (const node of rowsOf(nodes)) {
    const row = rowAt(values, node, nodes.shape);
    const total = row.reduce((sum, value) => sum + Math.abs(value), 0);
    if (!Number.isFinite(total)) {
      throw new InputError(`${nodes.name}: row ${node} holds NaN or infinity. Fill it in.`);
    }
    if (normalize) {
      row.set(row.map((value) => value / Math.max(total, LEAST_ROW_SUM)));
    }
  }
  return tensor(values, [nodes.length, width]);
}
