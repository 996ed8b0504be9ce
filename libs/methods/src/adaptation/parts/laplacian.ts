import {
  add,
  type Compiled,
  type Device,
  dot,
  floatsOf,
  log,
  logSoftmax,
  matMul,
  numberOf,
  softmax,
  sub,
  type Tensor,
  tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { at, chunk, InputError, meanOf, range } from '@shiftwork/protocol';
import { unitRows } from './rows';

const MOST_ROUNDS = 100;
const TOLERANCE = 1e-8;

/** Time and memory grow with the square of a batch. */
const MOST_ROWS = 2048;

export const KERNELS = ['knn', 'rbf', 'linear'] as const;
type Kernel = (typeof KERNELS)[number];

interface Round {
  unary: Tensor;
  affinity: Tensor;
  current: Tensor;
}

/** The solver of "Parameter-free Online Test-time Adaptation": similar rows agree on their class. */
export class LaplacianSolver {
  readonly round: Compiled<Round, { logits: Value; energy: Value }>;
  private readonly cosinesOf: Compiled<Tensor, Value>;
  private readonly unaryOf: Compiled<Tensor, Value>;

  constructor(device: Device) {
    this.cosinesOf = device.compile((features) => {
      const directions = unitRows(features);
      return matMul(directions, transpose(directions));
    });
    this.unaryOf = device.compile((logits) => log(add(softmax(logits), 1e-10)));
    this.round = device.compile(({ unary, affinity, current }) => {
      const logits = add(unary, matMul(affinity, softmax(current)));
      return { logits, energy: dot(softmax(logits), sub(logSoftmax(logits), logits)) };
    });
  }

  async affinityOf(features: Tensor, kernel: Kernel, neighbours: number): Promise<Tensor> {
    if (at(features.shape, 0) > MOST_ROWS) {
      const fault = `lame and ods compare every two rows of a batch, and take at most ${MOST_ROWS}`;
      throw new InputError(`${fault}. Lower "batchSize".`);
    }
    const found = await this.cosinesOf(features);
    const cosines = chunk([...floatsOf(found)], at(found.shape, 0));
    return tensor(AFFINITIES[kernel](cosines, neighbours).flat(), found.shape);
  }

  async refine(logits: Tensor, affinity: Tensor): Promise<Tensor> {
    const unary = await this.unaryOf(logits);
    let current = unary;
    let previous = Infinity;
    for (let round = 0; round < MOST_ROUNDS; round++) {
      const next = await this.round({ unary, affinity, current });
      const energy = numberOf(next.energy);
      current = next.logits;
      if (round > 1 && Math.abs(energy - previous) <= TOLERANCE * Math.abs(previous)) {
        break;
      }
      previous = energy;
    }
    return current;
  }
}

const AFFINITIES: Record<Kernel, (cosines: number[][], neighbours: number) => number[][]> = {
  linear: (cosines) => cosines,
  knn: (cosines, neighbours) =>
    distancesOf(cosines).map((distances, row) => {
      const others = range(distances.length).toSpliced(row, 1);
      others.sort((first, second) => at(distances, first) - at(distances, second));
      const nearest = others.slice(0, neighbours);
      return distances.map((_, other) => Number(nearest.includes(other)));
    }),
  rbf(cosines, neighbours) {
    const distances = distancesOf(cosines);
    // A row counts as its own nearest neighbour.
    const rank = Math.min(neighbours, distances.length) - 1;
    const width = meanOf(distances.map((own) => at(Float64Array.from(own).sort(), rank)));
    const bell = (distance: number) => (width > 0 ? Math.exp(-((distance / width) ** 2) / 2) : 0);
    return distances.map((own) => own.map(bell));
  },
};

function distancesOf(products: number[][]): number[][] {
  const squares = products.map((own, row) => at(own, row));
  return products.map((own, row) =>
    own.map((product, other) =>
      Math.sqrt(Math.max(0, at(squares, row) + at(squares, other) - 2 * product)),
    ),
  );
}
