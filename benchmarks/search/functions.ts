import { at, range, sumOf } from '@shiftwork/protocol';

export interface TestFunction {
  bounds: [number, number][];
  minimum: number;
  at(point: number[]): number;
}

const HARTMANN_WEIGHTS = [1, 1.2, 3, 3.2];
const HARTMANN_SCALES = [
  [10, 3, 17, 3.5, 1.7, 8],
  [0.05, 10, 17, 0.1, 8, 14],
  [3, 3.5, 1.7, 10, 17, 8],
  [17, 8, 0.05, 10, 0.1, 14],
];
const HARTMANN_CENTRES = [
  [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
  [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
  [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.665],
  [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
];

function cube(dimensions: number, low: number, high: number): [number, number][] {
  return range(dimensions).map(() => [low, high]);
}

function branin([x = 0, y = 0]: number[]): number {
  const valley = y - (5.1 * x ** 2) / (4 * Math.PI ** 2) + (5 * x) / Math.PI - 6;
  return valley ** 2 + 10 * (1 - 1 / (8 * Math.PI)) * Math.cos(x) + 10;
}

function hartmann(point: number[]): number {
  const distanceTo = (well: number) =>
    sumOf(
      point.map(
        (x, axis) =>
          at(at(HARTMANN_SCALES, well), axis) * (x - at(at(HARTMANN_CENTRES, well), axis)) ** 2,
      ),
    );
  return -sumOf(HARTMANN_WEIGHTS.map((weight, well) => weight * Math.exp(-distanceTo(well))));
}

function rosenbrock(point: number[]): number {
  const terms = point
    .slice(0, -1)
    .map((x, axis) => 100 * (at(point, axis + 1) - x ** 2) ** 2 + (1 - x) ** 2);
  return sumOf(terms);
}

function styblinskiTang(point: number[]): number {
  return sumOf(point.map((x) => x ** 4 - 16 * x ** 2 + 5 * x)) / 2;
}

function rastrigin(point: number[]): number {
  return sumOf(point.map((x) => x ** 2 + 10 - 10 * Math.cos(2 * Math.PI * x)));
}

export const FUNCTIONS: Record<string, TestFunction> = {
  Branin: {
    bounds: [
      [-5, 10],
      [0, 15],
    ],
    minimum: 0.397887,
    at: branin,
  },
  'Hartmann-6': { bounds: cube(6, 0, 1), minimum: -3.32237, at: hartmann },
  'Rosenbrock-4': { bounds: cube(4, -2, 2), minimum: 0, at: rosenbrock },
  'Styblinski-Tang-10': { bounds: cube(10, -5, 5), minimum: -391.6617, at: styblinskiTang },
  'Rastrigin-3': { bounds: cube(3, -4, 6), minimum: 0, at: rastrigin },
  'Branin in 8 dimensions': {
    bounds: [[-5, 10], [0, 15], ...cube(6, 0, 1)],
    minimum: 0.397887,
    at: branin,
  },
};
