import * as ops from '@shiftwork/engine';
import { sub, type Tensor, type Value } from '@shiftwork/engine';
import { at } from '@shiftwork/util';
import { countRows } from '../batches/rows';
import { jit, NO_REPLAY } from '../functional/jit';
import { addMultiple, dot, doublesOf, rowsOfMatrix, stackVectors } from './matrices';

// Householder's reduction of a symmetric matrix, a panel of rows at a time, from Dongarra, Sorensen
// and Hammarling's "Block reduction of matrices to condensed forms for eigenvalue computations".
// The matrix stays on the device, and the host handles only vectors.

const PANEL_ROWS = 32;

export interface Tridiagonal {
  diagonal: Float64Array;
  /** `beside[i]` joins the rows i and i + 1. */
  beside: Float64Array;
}

export interface Reduction extends Tridiagonal {
  /** Each v of H = I - 2 v v^T, of length 1 or 0. With Q = H_0 H_1 ..., the matrix is Q T Q^T. */
  reflectors: Float64Array[];
}

/** One row's reflection, by which H A H = A - v w^T - w v^T, and its entries of T. */
interface Step {
  v: Float64Array;
  w: Float64Array;
  diagonal: number;
  beside: number;
}

export async function tridiagonalize(device: ops.Device, symmetric: Tensor): Promise<Reduction> {
  const size = countRows(symmetric);
  const data = doublesOf(symmetric);
  const negligible = Number.EPSILON * Math.sqrt(dot(data, data) / size);
  const topOf = jit(device, firstPanel, NO_REPLAY);
  const multiply = jit(device, timesVector, NO_REPLAY);
  const advance = jit(device, restAfterPanel, NO_REPLAY);

  const rest = device.hold<Tensor>({ ...symmetric, dtype: 'float64', data });
  const times = (v: Float64Array) =>
    device.scope(async () =>
      doublesOf(await device.read(multiply(rest.current, stackVectors([v])))),
    );
  const steps: Step[] = [];
  try {
    while (steps.length < size) {
      await device.scope(async () => {
        const panel = await reducePanel(await device.read(topOf(rest.current)), times, negligible);
        steps.push(...panel);
        if (steps.length < size) {
          const v = stackVectors(panel.map((step) => step.v));
          const w = stackVectors(panel.map((step) => step.w));
          rest.replace(advance(rest.current, v, w));
        }
      });
    }
  } finally {
    rest.free();
    [topOf, multiply, advance].forEach((program) => program.release());
  }
  return {
    diagonal: Float64Array.from(steps, ({ diagonal }) => diagonal),
    beside: Float64Array.from(steps, ({ beside }) => beside),
    reflectors: steps.map(({ v }) => {
      const whole = new Float64Array(size);
      whole.set(v, size - v.length);
      return whole;
    }),
  };
}

/** `top` and `times` are of the matrix as the panel found it, so each step adds what came since. */
async function reducePanel(
  top: Tensor,
  times: (v: Float64Array) => Promise<Float64Array>,
  negligible: number,
): Promise<Step[]> {
  const steps: Step[] = [];
  for (const [index, row] of rowsOfMatrix(top).entries()) {
    for (const { v, w } of steps) {
      addMultiple(row, -at(v, index), w);
      addMultiple(row, -at(w, index), v);
    }
    const reflection = reflectionOf(row, index, negligible);
    const product = await times(reflection.v);
    for (const { v, w } of steps) {
      addMultiple(product, -dot(v, reflection.v), w);
      addMultiple(product, -dot(w, reflection.v), v);
    }
    // w = 2 (A v - (v^T A v) v)
    addMultiple(product, -dot(reflection.v, product), reflection.v);
    steps.push({ ...reflection, w: product.map((value) => 2 * value) });
  }
  return steps;
}

/** The one that gathers all of a row beyond the diagonal in the first place there. */
function reflectionOf(row: Float64Array, index: number, negligible: number): Omit<Step, 'w'> {
  const diagonal = at(row, index);
  const v = row.slice().fill(0, 0, index + 1);
  const length = Math.sqrt(dot(v, v));
  if (!(length > negligible)) {
    return { v: v.fill(0), diagonal, beside: 0 };
  }
  // Of the two signs, this one subtracts no like numbers.
  const beside = at(v, index + 1) > 0 ? -length : length;
  v[index + 1] = at(v, index + 1) - beside;
  const norm = Math.sqrt(dot(v, v));
  return { v: v.map((value) => value / norm), diagonal, beside };
}

function firstPanel(matrix: Value): Value {
  return ops.slice(matrix, 0, 0, Math.min(PANEL_ROWS, countRows(matrix)));
}

function timesVector(matrix: Value, vector: Value): Value {
  return ops.matMul(matrix, ops.reshape(vector, [-1]));
}

/** A - V^T W - W^T V, without the panel's rows and columns. */
function restAfterPanel(matrix: Value, v: Value, w: Value): Value {
  const beyond = (own: Value, axis: number) => ops.slice(own, axis, PANEL_ROWS, countRows(matrix));
  const [left, right] = [beyond(ops.concat([v, w]), 1), beyond(ops.concat([w, v]), 1)];
  return sub(beyond(beyond(matrix, 0), 1), ops.matMul(ops.transpose(left), right));
}
