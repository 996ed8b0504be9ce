import { describe, expect, it } from 'vitest';
import { HAS_LAVAPIPE } from '../../../test/support/lavapipe';
import * as engine from '../src';
import { add, constant, Device, dot, gradient, integers, mul, tensor } from '../src';
import { inDependencyOrder } from '../src/expression/value';
import { gradientRules } from '../src/gradients/differentiate';
import { noGradient } from '../src/gradients/rule';
import { apart, normal, positive, sparse } from './random-tensors';

const window = (options = {}) => ({
  kernel: [3, 3],
  strides: [1, 1],
  dilations: [1, 1],
  padsBefore: [1, 1],
  padsAfter: [1, 1],
  groups: 1,
  ...options,
});
const unary = (name, make = normal) => [name, engine[name], [make([3, 4])]];
const binary = (name, make = normal) => [name, engine[name], [make([2, 3, 4]), make([3, 1])]];
const convolution = (name, input, weight, options) => [
  `conv, ${name}`,
  (x, w) => engine.conv(x, w, window({ kernel: weight.slice(2), ...options })),
  [normal(input), normal(weight)],
];
const offset = (shape) =>
  tensor(
    apart(shape, 'other').data.map((value) => value + 0.025),
    shape,
  );

const cases = [
  ...['neg', 'exp', 'sin', 'cos', 'erf', 'tanh', 'sigmoid', 'softplus', 'watch'].map((name) =>
    unary(name),
  ),
  ...['gelu', 'geluSlope'].map((name) => unary(name)),
  ...['abs', 'relu', 'largest', 'smallest'].map((name) => unary(name, apart)),
  ...['sqrt', 'log', 'reciprocal'].map((name) => unary(name, positive)),
  ...['sum', 'mean', 'logSumExp', 'softmax', 'logSoftmax'].map((name) => unary(name)),
  ...['add', 'sub', 'mul'].map((name) => binary(name)),
  ...['div', 'pow'].map((name) => binary(name, positive)),
  ['maximum', engine.maximum, [apart([8, 8]), offset([8, 8])]],
  ['minimum', engine.minimum, [apart([8, 8]), offset([8, 8])]],
  ['gate', engine.gate, [normal([3, 4]), apart([3, 4])]],
  ['cast', (x) => engine.cast(engine.cast(x, 'float64'), 'float32'), [normal([3])]],
  ['where', (x, y) => engine.where(engine.greater(x, 0), x, y), [apart([3, 4]), normal([4])]],
  ['sum over some axes', (x) => engine.sum(x, { axes: [0, -1] }), [normal([2, 3, 4])]],
  ['softmax along a middle axis', (x) => engine.softmax(x, 1), [normal([2, 3, 4])]],
  ['standardize', (x) => engine.standardize(x, -2, 1e-5), [normal([2, 3, 4])]],
  ['reshape', (x) => engine.reshape(x, [4, -1]), [normal([2, 3, 4])]],
  ['expand', (x) => engine.expand(x, [2, 3, 4]), [normal([3, 1])]],
  ['transpose', (x) => engine.transpose(x, [1, 2, 0]), [normal([2, 3, 4])]],
  ['concat', (x, y) => engine.concat([x, y, x], 1), [normal([2, 3]), normal([2, 2])]],
  ['slice', (x) => engine.slice(x, 1, 1, 4), [normal([2, 6])]],
  ['slice with a step', (x) => engine.slice(x, 1, 1, 8, 3), [normal([2, 8, 2])]],
  ['pad', (x) => engine.pad(x, [1, -1], [0, 2]), [normal([2, 4])]],
  [
    'take, repeating',
    (x) => engine.take(x, 1, integers([2, 0, 2, -1], [2, 2])),
    [normal([2, 3, 2])],
  ],
  ['pick', (x) => engine.pick(x, 1, integers([2, 2, 0, 1], [2, 2])), [normal([2, 3])]],
  ['scatterAdd', (x) => engine.scatterAdd(x, 0, integers([1, 1, 3]), [5]), [normal([3])]],
  ['matMul', engine.matMul, [normal([3, 4]), normal([4, 2])]],
  ['matMul, broadcast', engine.matMul, [normal([2, 1, 3, 4]), normal([3, 4, 2])]],
  ['matMul, batch by matrix', engine.matMul, [normal([2, 3, 4]), normal([4, 2])]],
  ['matMul, vectors', engine.matMul, [normal([4]), normal([4], 'other')]],
  ['sparseProduct', (x) => engine.sparseProduct(sparse([7, 5], 16), x), [normal([5, 3])]],
  ['sparseProduct, vector', (x) => engine.sparseProduct(sparse([4, 6], 3), x), [normal([6])]],
  ['einsum', (x, y) => engine.einsum('bqd,bkd->bkq', x, y), [normal([2, 3, 4]), normal([2, 5, 4])]],
  ['resize', (x) => engine.resize(x, [3, 7], 'cubic'), [normal([1, 2, 5, 4])]],
  convolution('small', [2, 3, 5, 6], [4, 3, 3, 3]),
  convolution('large', [2, 2, 15, 16], [3, 2, 3, 3]),
  convolution('large, dilated and uneven', [2, 2, 18, 19], [3, 2, 2, 3], {
    dilations: [2, 3],
    padsBefore: [0, 2],
    padsAfter: [1, 0],
  }),
  convolution('strided', [2, 3, 8, 7], [4, 3, 3, 3], { strides: [2, 3] }),
  convolution('grouped', [2, 4, 5, 5], [6, 2, 3, 3], { groups: 2 }),
  convolution('depthwise and strided', [2, 3, 6, 6], [3, 1, 3, 3], { groups: 3, strides: [2, 2] }),
  convolution('padded past its kernel', [1, 2, 4, 4], [3, 2, 1, 1]),
  [
    'convInputGradient',
    (y, w) => engine.convInputGradient(y, w, window({ strides: [2, 2] }), [2, 3, 6, 6]),
    [normal([2, 4, 3, 3]), normal([4, 3, 3, 3])],
  ],
  [
    'convWeightGradient',
    (x, y) => engine.convWeightGradient(x, y, window()),
    [normal([2, 3, 4, 4]), normal([2, 2, 4, 4])],
  ],
  ['maxPool', (x) => engine.maxPool(x, window({ strides: [2, 2] })), [apart([2, 2, 4, 5])]],
  ['sumPool', (x) => engine.sumPool(x, window({ strides: [2, 2] })), [normal([2, 2, 6, 5])]],
  ['channelSum', engine.channelSum, [normal([2, 3, 4, 2])]],
  ['channelAffine', engine.channelAffine, [normal([2, 3, 2, 2]), normal([3]), normal([3], 1)]],
  [
    'batch norm with stored statistics',
    (x, scale, shift, mean, variance) =>
      engine.normalizeWith(x, { mean, variance }, { scale, shift, epsilon: 1e-5 }),
    [normal([2, 3, 2, 2]), normal([3]), normal([3], 1), normal([3], 2), positive([3], 3)],
  ],
  ...[
    [3, 2, 2, 3],
    [6, 2],
  ].map((shape) => [
    `batch norm with batch statistics, rank ${shape.length}`,
    (x, scale, shift) => engine.normalizeBatch(x, { scale, shift, epsilon: 1e-5 }).output,
    [normal(shape), normal([2]), normal([2], 1)],
  ]),
];

const STEP = 0.004;

function weighted(value, ...keys) {
  return dot(value, constant(normal(value.shape, 'weights', ...keys)));
}

function moved(point, direction, distance) {
  const values = point.data.map((value, index) => value + distance * direction.data[index]);
  return tensor(values, point.shape);
}

/** Compares each input's gradient with central differences along two random directions. */
async function expectRightGradients(device, results, inputs) {
  const evaluate = device.compile((values) => results(values));
  const differentiate = device.compile((values) => {
    const terms = results(values).map((result, index) => weighted(result, index));
    return gradient(terms.reduce(add), values);
  });
  // Summed in double precision, so that rounding does not drown the difference.
  const lossAt = async (point) => {
    const outputs = await evaluate(point);
    const terms = outputs.map((output, index) =>
      inner(output, normal(output.shape, 'weights', index)),
    );
    return terms.reduce((total, term) => total + term);
  };
  const gradients = await differentiate(inputs);
  for (const [index, input] of inputs.entries()) {
    for (const attempt of [0, 1]) {
      const direction = tensor(normal(input.shape, attempt).data.map(Math.tanh), input.shape);
      const ahead = await lossAt(inputs.with(index, moved(input, direction, STEP)));
      const behind = await lossAt(inputs.with(index, moved(input, direction, -STEP)));
      const expected = (ahead - behind) / (2 * STEP);
      const scale = 1 + Math.sqrt(inner(gradients[index], gradients[index]));
      expect(gradients[index].shape).toEqual(input.shape);
      expect(Math.abs(inner(gradients[index], direction) - expected) / scale).toBeLessThan(1e-3);
    }
  }
}

function inner(first, second) {
  return first.data.reduce((total, value, index) => total + value * second.data[index], 0);
}

describe.each([1, 2])('gradients on %i thread(s) match finite differences', (threads) => {
  const device = new Device({ threads });

  it.each(cases)('%s', async (_, build, inputs) => {
    await expectRightGradients(device, (values) => [build(...values)], inputs);
  });
});

describe.skipIf(!HAS_LAVAPIPE)('gradients on WebGPU match finite differences', () => {
  const device = new Device({ threads: 1, gpu: { provider: 'webgpu', index: 0 } });

  it.each(cases)('%s', async (_, build, inputs) => {
    await expectRightGradients(device, (values) => [build(...values)], inputs);
  });
});

describe('gradients of gradients match finite differences', () => {
  it.each(cases)('%s', async (_, build, inputs) => {
    const firstGradients = (values) => {
      const result = build(...values);
      return gradient(weighted(mul(result, engine.sin(mul(result, 0.1)))), values);
    };
    await expectRightGradients(new Device(), firstGradients, inputs);
  });
});

describe('gradient', () => {
  it('has a case above for every rule', () => {
    const results = cases.map(([, build, inputs]) => build(...inputs.map(constant)));
    const covered = new Set(inDependencyOrder(results).map((value) => value.operation));
    const rules = Object.keys(gradientRules).filter((name) => gradientRules[name] !== noGradient);
    expect(rules.filter((name) => !covered.has(name))).toEqual([]);
  });

  it('gives zeros behind stopGradient and for values that the loss ignores', async () => {
    const run = new Device().compile(({ used, unused }) =>
      gradient(dot(used, engine.stopGradient(used)), { used, unused }),
    );
    const { used, unused } = await run({ used: tensor([2, 3]), unused: tensor([1]) });
    expect([...used.data]).toEqual([2, 3]);
    expect([...unused.data]).toEqual([0]);
  });

  it("keeps the digits of softplus's slope far from zero", async () => {
    const points = [-30, -18, -10, 0, 10, 100];
    const run = new Device().compile((x) => gradient(engine.sum(engine.softplus(x)), x));
    const { data } = await run(tensor(points));
    const ratios = points.map((x, index) => data[index] * (1 + Math.exp(-x)));
    expect(ratios).toEqual(points.map(() => expect.closeTo(1, 5)));
  });

  it("gives GELU's slope at zero and far from it", async () => {
    const run = new Device().compile((x) => gradient(engine.sum(engine.gelu(x)), x));
    const { data } = await run(tensor([-1e30, -20, -1, 0, 1, 20, 1e30]));
    // Φ(1) + φ(1), from a table of the normal distribution.
    const atOne = 0.841345 + 0.241971;
    const expected = [0, 0, 1 - atOne, 0.5, atOne, 1, 1];
    expect([...data]).toEqual(expected.map((slope) => expect.closeTo(slope, 5)));
  });

  it('sends the gradient of a tied maximum to one pixel of the window', async () => {
    const pooling = window({ kernel: [2, 2], padsBefore: [0, 0], padsAfter: [0, 0] });
    const run = new Device().compile((x) => gradient(engine.sum(engine.maxPool(x, pooling)), x));
    expect([...(await run(tensor([1, 1, 1, 1], [1, 1, 2, 2]))).data]).toEqual([1, 0, 0, 0]);
  });

  it('loses no update to a repeated index on two threads', async () => {
    const indices = integers(Array.from({ length: 200_000 }, (_, index) => index % 2));
    const run = new Device({ threads: 2 }).compile((x) =>
      gradient(engine.sum(engine.take(x, 0, indices)), x),
    );
    expect([...(await run(tensor([0, 0]))).data]).toEqual([100_000, 100_000]);
  });
});
