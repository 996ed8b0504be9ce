import { at, range, sumOf } from '@shiftwork/protocol';
import { Matrix, solve } from 'ml-matrix';

const MOST_STEPS = 100;
const MOST_HALVINGS = 30;

/** Keeps the fit finite where a threshold tells all the rows apart. */
const RIDGE = 1e-8;

export interface Observation {
  features: number[];
  /** 0 or 1. */
  outcome: number;
  weight: number;
}

export const sigmoidOf = (value: number) => 1 / (1 + Math.exp(-value));

export const softplusOf = (value: number) =>
  Math.max(value, 0) + Math.log1p(Math.exp(-Math.abs(value)));

const dotOf = (left: number[], right: number[]) =>
  sumOf(left.map((value, index) => value * at(right, index)));

/** Logistic regression on a few features, by Newton's method. A step is halved until it helps. */
export function fitLogistic(rows: Observation[]): number[] {
  let slopes = at(rows, 0).features.map(() => 0);
  for (let done = 0; done < MOST_STEPS; done++) {
    const loss = lossAt(slopes, rows);
    const step = newtonStep(slopes, rows);
    const tries = range(MOST_HALVINGS).map((halvings) =>
      slopes.map((slope, index) => slope - at(step, index) / 2 ** halvings),
    );
    const better = tries.find((tried) => lossAt(tried, rows) < loss);
    if (!better) {
      break;
    }
    slopes = better;
  }
  return slopes;
}

function lossAt(slopes: number[], rows: Observation[]): number {
  const losses = rows.map(({ features, outcome, weight }) => {
    const logit = dotOf(slopes, features);
    return weight * softplusOf(outcome === 1 ? -logit : logit);
  });
  return sumOf(losses) + (RIDGE * dotOf(slopes, slopes)) / 2;
}

function newtonStep(slopes: number[], rows: Observation[]): number[] {
  const gradient = Matrix.columnVector(slopes).mul(RIDGE);
  const curvature = Matrix.eye(slopes.length).mul(RIDGE);
  for (const { features, outcome, weight } of rows) {
    const probability = sigmoidOf(dotOf(slopes, features));
    const column = Matrix.columnVector(features);
    gradient.add(Matrix.mul(column, weight * (probability - outcome)));
    curvature.add(column.mmul(column.transpose()).mul(weight * probability * (1 - probability)));
  }
  return solve(curvature, gradient).to1DArray();
}
