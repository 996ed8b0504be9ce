import * as ops from '@shiftwork/engine';
import { add, sub, type WeightValues } from '@shiftwork/engine';
import { argsort, flattenRows, jit, rowOf, WeightsMean } from '@shiftwork/ml';
import { count, wholeNumber } from '@shiftwork/spec';
import { at, entry, range, sumOf } from '@shiftwork/util';
import { defineStrategy } from './strategy';

/** The inner products of the clients' changes, which are far smaller than their weights. */
function gramMatrix(all: WeightValues[], global: WeightValues): ops.Value {
  const parts = Object.entries(global).map(([name, start]) => {
    const changes = flattenRows(ops.stack(all.map((weights) => sub(entry(weights, name), start))));
    return ops.matMul(changes, ops.transpose(changes));
  });
  return parts.reduce(add);
}

/** s(i): the sum of the squared distances to the n − f − 2 nearest others. */
function scoresOf(gram: ops.Tensor, f: number): number[] {
  const clients = range(at(gram.shape, 0));
  const inner = (i: number, j: number) => at(rowOf(gram, i), j);
  const distance = (i: number, j: number) => inner(i, i) + inner(j, j) - 2 * inner(i, j);
  return clients.map((i) => {
    const others = Float64Array.from(clients.toSpliced(i, 1), (j) => distance(i, j));
    return sumOf(others.sort().subarray(0, Math.max(1, clients.length - f - 2)));
  });
}

export const krum = defineStrategy({
  name: 'krum',
  description: 'The server takes the update that lies closest to its neighbours.',
  paper: {
    title: 'Machine Learning with Adversaries: Byzantine Tolerant Gradient Descent',
    url: 'https://arxiv.org/abs/1703.02757',
  },
  options: {
    faulty: wholeNumber
      .optional()
      .describe('How many of a round may be faulty. By default the most that Krum can bear.'),
    select: count.default(1).describe('How many of the best are averaged. More is Multi-Krum.'),
  },
  create({ faulty, select }, { device }) {
    const gramOf = jit(device, gramMatrix);
    const mean = new WeightsMean(device);
    return {
      async advance(server, updates) {
        const all = await updates.all();
        const gram = gramOf(
          all.map(({ weights }) => weights),
          server.weights,
        );
        // The paper's guarantee needs 2f + 2 < n.
        const f = faulty ?? Math.max(0, Math.floor((all.length - 3) / 2));
        const scores = scoresOf(await device.read(gram), f);
        const ranked = argsort(scores);
        mean.reset();
        for (const { weights, rows } of ranked.slice(0, select).map((i) => at(all, i))) {
          await mean.add(weights, rows);
        }
        return { ...server, weights: ops.share(mean.current) };
      },
    };
  },
});
