import {
  add,
  cast,
  type Device,
  item,
  largest,
  matMul,
  mul,
  reshape,
  sub,
  swapLastAxes,
  type Tensor,
  tensor,
  type Value,
} from '@shiftwork/engine';
import { at, range } from '@shiftwork/protocol';
import { lengthOf, toUnitLength } from './distances';
import { spectrumOf } from './moments';

// Each row of a batch is a matrix, which is no taller than it is wide.

export interface LeadingPart {
  /** The matrices' strongest components. */
  part: Value;
  /** The largest singular value. */
  strength: Value;
  /** How far the first right singular vector moved in the last iteration, if there were any. */
  change?: Value;
}

/** Gives `count` left singular vectors of each matrix, as [rows, count, height]. */
export function compileExactSolver(device: Device, toMatrices: (batch: Value) => Value) {
  const multiply = device.compile<Tensor, Value>((batch) => {
    const matrices = cast(toMatrices(batch), 'float64');
    return matMul(matrices, swapLastAxes(matrices));
  });
  return async (batch: Tensor, count: number): Promise<Tensor> => {
    const grams = await multiply(batch);
    const height = at(grams.shape, 1);
    const vectors = range(at(grams.shape, 0)).flatMap((row) => {
      const data = grams.data.subarray(row * height ** 2, (row + 1) * height ** 2);
      return spectrumOf({ ...grams, shape: [height, height], data }).vectors.slice(0, count);
    });
    return tensor(vectors.flat(), [at(grams.shape, 0), count, height]);
  };
}

export function partAlong(matrices: Value, leftVectors: Value): LeadingPart {
  const components = matMul(leftVectors, matrices);
  const part = matMul(swapLastAxes(leftVectors), components);
  return { part, strength: largest(lengthOf(components), { axes: [1] }) };
}

/** `starts` holds one vector for each component, which is found in what the others have left. */
export function partByIteration(matrices: Value, starts: Value, iterations: number): LeadingPart {
  const first = iterate(matrices, item(starts, 0), iterations);
  let { part } = first;
  for (const index of range(starts.dimension(0)).slice(1)) {
    part = add(part, iterate(sub(matrices, part), item(starts, index), iterations).part);
  }
  return { ...first, part };
}

/** Power iteration, with each vector as a matrix of one row. */
function iterate(matrices: Value, start: Value, iterations: number): LeadingPart {
  const transposed = swapLastAxes(matrices);
  let right = toUnitLength(matMul(reshape(start, [1, 1, -1]), matrices));
  let previous = right;
  for (let iteration = 1; iteration < iterations; iteration++) {
    previous = right;
    right = toUnitLength(matMul(toUnitLength(matMul(right, transposed)), matrices));
  }
  const scaledLeft = matMul(right, transposed);
  return {
    part: mul(swapLastAxes(scaledLeft), right),
    strength: reshape(lengthOf(scaledLeft), [-1]),
    change: reshape(lengthOf(sub(right, previous)), [-1]),
  };
}
