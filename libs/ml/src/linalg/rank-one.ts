import * as ops from '@shiftwork/engine';
import { at, sumOf } from '@shiftwork/util';
import { dot, type Eigenpair, rowsOfMatrix, stackVectors } from './matrices';

// The eigenpairs of D + rho z z^T, from Gu and Eisenstat's "A Divide-and-Conquer Algorithm for the
// Symmetric Tridiagonal Eigenproblem", https://doi.org/10.1137/S0895479892241287.

/** An eigenpair of D, with its entry of z. */
interface Pole extends Eigenpair {
  z: number;
}

/** No root lies nearer to a pole than this share of its interval, once the rest are deflated. */
const LEAST_OFFSET = 2 ** -200;

/** Rho is not negative. It changes the poles, and gives the pairs in no order. */
export async function rankOneUpdate(
  device: ops.Device,
  poles: Pole[],
  rho: number,
): Promise<Eigenpair[]> {
  const { settled, coupled } = deflate(poles, rho);
  if (coupled.length === 0) {
    return settled;
  }
  const d = Float64Array.from(coupled, ({ value }) => value);
  const weights = Float64Array.from(coupled, ({ z }) => rho * z * z);
  const roots = coupled.map((_, index) => secularRoot(d, weights, index));

  // The z for which the roots as found are exact. With it, the vectors are orthogonal.
  const exactZ = d.map((own, i) => {
    const square = roots.reduce((product, root, j) => {
      const gap = distance(root, own);
      return product * (i === j ? gap : gap / ((d[j] ?? 0) - own));
    }, 1);
    return Math.sign(at(coupled, i).z) * Math.sqrt(square);
  });
  const mixtures = roots.map((root) => {
    const mixture = exactZ.map((z, i) => z / distance(root, d[i] ?? 0));
    const length = Math.sqrt(dot(mixture, mixture));
    return mixture.map((share) => share / length);
  });
  const factors = [stackVectors(mixtures), stackVectors(coupled.map(({ vector }) => vector))];
  const vectors = await device.compute(factors, (own) => ops.matMul(at(own, 0), at(own, 1)));
  const updated = rowsOfMatrix(vectors).map((vector, index) => {
    const { pole, offset } = at(roots, index);
    return { value: pole + offset, vector };
  });
  return [...settled, ...updated];
}

/** A pair whose z is negligible stays as it is, and of two with like values, one can be made so. */
function deflate(poles: Pole[], rho: number) {
  const scale = Math.max(rho, ...poles.map(({ value }) => Math.abs(value)));
  const tolerance = 8 * Number.EPSILON * scale;
  const [settled, coupled]: [Pole[], Pole[]] = [[], []];
  for (const pole of poles.toSorted((first, second) => first.value - second.value)) {
    if (rho * Math.abs(pole.z) <= tolerance) {
      settled.push(pole);
      continue;
    }
    const last = coupled.at(-1);
    if (last && couplingAfterRotation(last, pole) <= tolerance) {
      rotate(last, pole);
      settled.push(...coupled.splice(-1));
    }
    coupled.push(pole);
  }
  return { settled, coupled };
}

function couplingAfterRotation(first: Pole, second: Pole): number {
  return (
    Math.abs((second.value - first.value) * first.z * second.z) / (first.z ** 2 + second.z ** 2)
  );
}

/** Turns two vectors within their plane, so that the second has all of their z. */
function rotate(first: Pole, second: Pole): void {
  const length = Math.hypot(first.z, second.z);
  const [cos, sin] = [second.z / length, -first.z / length];
  const [u, v] = [first.vector, second.vector];
  first.vector = u.map((own, index) => cos * own + sin * (v[index] ?? 0));
  second.vector = v.map((own, index) => cos * own - sin * (u[index] ?? 0));
  const shift = sin ** 2 * (second.value - first.value);
  first.value += shift;
  second.value -= shift;
  [first.z, second.z] = [0, length];
}

/** An eigenvalue, as its offset from the nearer pole, since their sum would lose digits. */
interface Root {
  pole: number;
  offset: number;
}

function distance({ pole, offset }: Root, from: number): number {
  return pole - from + offset;
}

/** The root of f(x) = 1 + sum of weight_i / (d_i - x) above d[index]. Between poles, f rises. */
function secularRoot(d: Float64Array, weights: Float64Array, index: number): Root {
  const below = at(d, index);
  const above = d[index + 1];
  const reach = above === undefined ? sumOf([...weights]) : (above - below) / 2;
  const isNearAbove = above !== undefined && secular(d, weights, below, reach) < 0;
  const [pole, side] = isNearAbove ? [above, -1] : [below, 1];
  // Bisection of the offset's logarithm finds all its digits in 60 steps, however small it is.
  let [near, far] = [LEAST_OFFSET * reach, reach];
  for (;;) {
    const middle = near * Math.sqrt(far / near);
    if (!(near < middle && middle < far)) {
      return { pole, offset: side * far };
    }
    if (side * secular(d, weights, pole, side * middle) < 0) {
      near = middle;
    } else {
      far = middle;
    }
  }
}

function secular(d: Float64Array, weights: Float64Array, pole: number, offset: number): number {
  let total = 1;
  for (let i = 0; i < d.length; i++) {
    total += (weights[i] ?? 0) / ((d[i] ?? 0) - pole - offset);
  }
  return total;
}
