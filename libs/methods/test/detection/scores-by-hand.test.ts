import { nodeOf, numbersOf } from '@shiftwork/engine';
import { maskOfLargest } from '@shiftwork/ml';
import { Random, standardNormals } from '@shiftwork/random';
import { chunk, range, sumOf } from '@shiftwork/util';
import { describe, expect, it, vi } from 'vitest';
import { shapings } from '../../src/detection/detectors/shaping';
import { near } from '../reference';
import { classifierOf, device, identity, linear, matrix, rowsOf, scoresBy } from './support';

const normals = (seed, rows, width) =>
  range(rows).map((row) => [...standardNormals(Random.keyed(seed, row), width)]);

describe('baselines', () => {
  it.each([
    ['msp', 0.665241, 0],
    ['max-logit', 2, 5],
    ['energy', 2.407606, 5],
    [{ name: 'energy', temperature: 2 }, 3.360539, 5],
    [{ name: 'odin', eps: 0 }, 0.333667, 0],
    [{ name: 'odin', eps: 0, temperature: 1 }, 0.665241, 0],
  ])('%j scores (2, 1, 0) as %d, and gains %d as all gain 5', async (method, score, gain) => {
    const scores = await scoresBy(method, linear(identity(3)), matrix('2 1 0; 7 6 5'));
    expect(scores).toEqual(near([score, score + gain], 5));
  });

  it('ReAct clips at a percentile of all features, and GradNorm has a closed form', async () => {
    const [classifier, rows] = [linear(identity(3)), [[2, 1, 0]]];
    const reference = matrix('0 1 1; 2 2 9');
    const react = { name: 'react', percentile: 50 };
    expect(await scoresBy(react, classifier, rows, { reference })).toEqual(near([2.104131], 5));
    expect(await scoresBy('gradnorm', classifier, rows)).toEqual(near([5.974337], 5));
    const { fit } = shapings.create({ name: 'react', percentile: 90 }, {});
    expect(numbersOf(fit(rowsOf([[10, 9, 8, 7, 6, 5, 4, 3, 2, 1]])).ceiling)).toEqual(
      near([9.1], 9),
    );
  });

  it("ODIN's step raises the score", async () => {
    const [classifier, rows] = [linear(normals(0, 4, 5)), normals(1, 20, 5)];
    const before = await scoresBy({ name: 'odin', eps: 0 }, classifier, rows);
    const after = await scoresBy('odin', classifier, rows);
    expect(after.filter((score, row) => score <= before[row])).toEqual([]);
  });

  it('Mahalanobis shares one covariance, and ignores a dead unit and a missing class', async () => {
    const reference = matrix('-1 0 0; 1 0 0; 6 2 0; 6 -2 0');
    const fitting = { reference, labels: [0, 0, 2, 2], warn: vi.fn() };
    const scores = await scoresBy('mahalanobis', linear(identity(3)), [[1, 2, 7]], fitting);
    expect(scores).toEqual(near([-4], 9));
    expect(fitting.warn).toHaveBeenCalledWith(expect.stringContaining('needs 5 reference rows'));
  });

  it('KNN measures between unit vectors', async () => {
    const fitting = { reference: matrix('2 0; 0 1; -1 0') };
    const scores = await scoresBy({ name: 'knn', k: 2 }, linear(identity(2)), [[3, 4]], fitting);
    expect(scores).toEqual(near([-0.894427], 5));
  });

  it('ViM weighs the residual by the mean largest logit', async () => {
    const given = [linear(identity(2)), [[2, 0.5]], { reference: matrix('4 1; 4 -1') }];
    expect(await scoresBy('vim', ...given)).toEqual(near([0.201413], 5));
    await expect(scoresBy({ name: 'vim', components: 2 }, ...given)).rejects.toThrow(/span 2/);
  });

  it('the distance to the mean counts every page of a large reference', async () => {
    const reference = range(9001).map((row) => [row, 0]);
    const scores = await scoresBy('mean-distance', linear(identity(2)), [[4503, 4]], { reference });
    expect(scores).toEqual(near([-5], 9));
  });
});

describe('shaping', () => {
  async function shape(written, rows) {
    const context = { width: rows[0].length };
    const { apply } = shapings.create(shapings.schema.parse(written), context);
    return numbersOf(await device.compute(rowsOf(rows), (features) => apply(features, {})));
  }

  it.each([
    ['ash', [16.690936, 12.518202, 0, 0]],
    ['scale', [16.690936, 12.518202, 8.345468, 4.172734]],
  ])('%s sharpens a row, and leaves zeros alone', async (name, shaped) => {
    const rows = matrix('4 3 2 1; 0 0 0 0');
    expect(await shape({ name, percentile: 50 }, rows)).toEqual(near([...shaped, 0, 0, 0, 0]));
  });

  it('rounds half a feature to the even number', async () => {
    const pruned = await shape({ name: 'ash', variant: 'p', percentile: 50 }, [[5, 4, 3, 2, 1]]);
    expect(pruned).toEqual([5, 4, 3, 0, 0]);
  });

  it('finds the largest values as sorting does, ties included', async () => {
    const rows = normals(2, 30, 9).map((row, at) => (at % 2 ? row.map(Math.round) : row));
    const masks = await device.compute(rowsOf(rows), (all) => maskOfLargest(all, 4));
    for (const [index, mask] of chunk(numbersOf(masks), 9).entries()) {
      const sorted = rows[index].toSorted((one, other) => other - one);
      const kept = rows[index].map((value, at) => value * mask[at]);
      expect([sumOf(mask), sumOf(kept)]).toEqual(near([4, sumOf(sorted.slice(0, 4))]));
    }
  });

  it('refuses negative features', async () => {
    const scoring = scoresBy({ name: 'ash', percentile: 50 }, linear(identity(2)), [[1, -1]]);
    await expect(scoring).rejects.toThrow(/negative/);
  });
});

describe('fDBD', () => {
  const WEIGHT = matrix('1 0; 0 1; -1 -1');
  const fitting = { reference: matrix('-1 1; 1 1') };
  const fdbd = (options, rows, classifier = linear(WEIGHT), given = fitting) =>
    scoresBy({ name: 'fdbd', ...options }, classifier, rows, given);

  it.each([
    [{}, 0.757451],
    [{ divisor: 'none' }, 2.272354],
    [{ boundaries: 1 }, 0.471405],
    [{ divisor: 'norm' }, 0.718582],
    // Clipped to (1, 1), it lies on one boundary, 3 / sqrt 5 from the other, and 1 from the mean.
    [{ shaping: { name: 'react', percentile: 100 } }, 1.5 / Math.sqrt(5)],
    // Pruned to (3, 0), it lies 3 / sqrt 2 and 6 / sqrt 5 from them, and sqrt 10 from the mean.
    [{ shaping: { name: 'ash', variant: 'p', percentile: 50 } }, 0.759674],
  ])('with %j scores %d', async (options, score) => {
    expect(await fdbd(options, [[3, 1]])).toEqual(near([score], 5));
  });

  it('is zero on the nearest boundary, finite at the mean, and plain below a ceiling', async () => {
    expect(await fdbd({ boundaries: 1 }, [[2, 2]])).toEqual([0]);
    expect((await fdbd({}, [[0, 1]])).every(Number.isFinite)).toBe(true);
    const below = [[0.5, -2]];
    expect(await fdbd({ shaping: 'react' }, below)).toEqual(await fdbd({}, below));
  });

  it('ignores a factor on the layer, and a vector that is added to all its rows', async () => {
    const [weight, [bias], rows] = [normals(3, 5, 2), normals(4, 1, 5), normals(5, 10, 2)];
    const changedWeight = weight.map(([first, second]) => [3 * first + 20, 3 * second - 7]);
    const changedBias = bias.map((own) => 3 * own);
    const scores = await fdbd({}, rows, linear(changedWeight, changedBias));
    expect(scores).toEqual(near(await fdbd({}, rows, linear(weight, bias))));
  });

  it('depends only on the direction from a mean whose logits are equal', async () => {
    const [close, far] = await fdbd({}, matrix('0.5 0.75; 8 -3'), linear(WEIGHT, [0, -1, 1]));
    expect(close).toBeCloseTo(far, 6);
    expect(close).toSatisfy((score) => score > 0 && score <= 1);
  });

  it('leaves out the boundary between classes of equal weights', async () => {
    const given = { ...fitting, warn: vi.fn() };
    const scores = await fdbd({}, [[3, 1]], linear([...WEIGHT, [1, 0]], [0, 0, 0, -1]), given);
    expect(scores).toEqual(near([0.757451], 5));
    expect(given.warn).toHaveBeenCalledWith(expect.stringContaining('equal weights'));
  });
});

describe("Geometric ODIN's scores", () => {
  const weight = matrix('1 0; 0 1; -1 0');
  const geometric = (score, ...given) => scoresBy({ name: 'geometric-odin', score }, ...given);

  it.each([
    ['covariate', [5, 10]],
    ['combined', [8 / 3, 16 / 3]],
    ['concept', [8 / 15, 8 / 15]],
  ])('%s reads the raw logits, whatever scales or shifts them', async (score, expected) => {
    const rows = matrix('3 4; 6 8');
    const norm = nodeOf('ReduceL2', 'norm', ['z'], { axes: [1] });
    const scaled = linear(weight, [7, 7, 7], [norm, nodeOf('Mul', 'scaled', ['norm', 'l'])]);
    expect(await geometric(score, linear(weight), rows)).toEqual(near(expected, 6));
    expect(await geometric(score, scaled, rows)).toEqual(near(expected, 6));
  });

  it('bound the divergence from the uniform distribution', async () => {
    const rows = normals(6, 30, 3).map((row) => row.map((logit) => 4 * logit));
    const scores = await geometric('combined', linear(identity(3)), rows);
    for (const [index, logits] of rows.entries()) {
      const divergence = Math.log(sumOf(logits.map(Math.exp)) / 3) - sumOf(logits) / 3;
      expect(scores[index]).toBeGreaterThanOrEqual(divergence);
      expect(scores[index] - Math.log(3)).toBeLessThanOrEqual(divergence);
    }
  });

  it('warn that normalised features have no norm to speak of', async () => {
    const nodes = [
      nodeOf('ReduceL2', 'norm', ['x'], { axes: [1] }),
      nodeOf('Div', 'z', ['x', 'norm']),
      nodeOf('Gemm', 'l', ['z', 'weight'], { transB: 1 }),
    ];
    const warn = vi.fn();
    await geometric('covariate', linear(weight), [[3, 4]], { warn });
    expect(warn).not.toHaveBeenCalled();
    await geometric('covariate', classifierOf([2], 3, nodes, { weight }), [[3, 4]], { warn });
    expect(warn).toHaveBeenCalledWith(expect.stringContaining('normalises'));
  });
});

describe('the last linear layer', () => {
  it('includes a temperature that follows it', async () => {
    const after = [nodeOf('Div', 'cooled', ['l', 'temperature'])];
    const cooled = linear(identity(3), [0, 0, 0], after, { temperature: [2] });
    const scores = await scoresBy('react', cooled, [[4, 2, 0]], { reference: [[9, 9, 9]] });
    expect(scores).toEqual(near([2.407606], 5));
  });

  it('is not sought behind a factor for each class', async () => {
    const gated = linear(identity(2), [0, 0], [nodeOf('Mul', 'gated', ['l', 'z'])]);
    await expect(scoresBy('gradnorm', gated, [[1, 2]])).rejects.toThrow(/last linear layer/);
  });
});
