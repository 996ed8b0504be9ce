import { constant, floatsOf, gradient, integers, mean, tensor } from '@shiftwork/engine';
import {
  architectures,
  buildModel,
  NetworkBuilder,
  toClassifier,
  uniformCrossEntropy,
} from '@shiftwork/ml';
import { Random } from '@shiftwork/random';
import { mapValues, range, sumOf } from '@shiftwork/util';
import { describe, expect, it } from 'vitest';
import { Ensemble } from '../../src/detection/sdde/ensemble';
import { chooseTap, mapSimilarity, RULES, saliencyMap } from '../../src/detection/sdde/sdde';
import { near } from '../reference';
import { bothGradients, classifierAt, compute, members, pixels } from '../reliability/support';

const asMap = (cells) => constant(tensor(cells, [1, 2, cells.length / 2]));
const uncropped = { border: 0, similarity: 'correlation' };
const similarity = async (maps, options = uncropped) =>
  (await compute(() => mapSimilarity(maps.map(asMap), options)))[0];

describe('the similarity of maps', () => {
  const maps = [
    [1, 2, 3, 4],
    [4, 3, 2, 1],
    [1, 0, 0, 1],
  ];

  it('is their mean correlation, or their mean cosine', async () => {
    expect(await similarity(maps)).toBeCloseTo(-0.33333, 4);
    expect(await similarity(maps, { border: 0, similarity: 'cosine' })).toBeCloseTo(0.652554, 5);
  });

  it('is 1 for equal maps, and never below -1 / (N - 1)', async () => {
    expect(await similarity([maps[0], maps[0], maps[0]])).toBeCloseTo(1, 4);
    const random = Random.keyed('maps');
    for (const count of [2, 2, 3, 3, 4, 5]) {
      const drawn = range(count).map(() => range(4).map(() => random.uniform()));
      expect(await similarity(drawn)).toBeGreaterThanOrEqual(-1 / (count - 1) - 1e-6);
    }
  });

  it('is 0 beside a map of zeros, whose gradient is finite', async () => {
    expect(await similarity([maps[0], [0, 0, 0, 0]])).toBe(0);
    const zeros = asMap([0, 0, 0, 0]);
    const atZero = await compute(() =>
      gradient(mean(mapSimilarity([asMap(maps[0]), zeros], uncropped)), zeros),
    );
    expect(atZero.every(Number.isFinite)).toBe(true);
  });
});

it.each([
  ['mal', 2],
  ['minmax', 3],
  ['mean-prob', 0.504971],
  ['mean-logit-msp', 0.574097],
])('the rule %s scores the logits (4, 0, 0) and (0, 3, 0) as %d', async (rule, score) => {
  const logits = constant(tensor([4, 0, 0, 0, 3, 0], [1, 2, 3]));
  expect(await compute(() => RULES[rule](logits))).toEqual(near([score], 5));
});

it('outlier exposure is least, at ln C, for equal logits', async () => {
  const logits = constant(tensor([7, 7, 7, 2, 0, 0], [2, 3]));
  expect(await compute(() => uniformCrossEntropy(logits))).toEqual(
    near([Math.log(3), 1.572878], 5),
  );
});

it("weighs a map that is pooled at once by the label's weights over its area", async () => {
  const member = classifierAt(members.a);
  const tap = '/second/second.2/Relu_output_0';
  const inputs = constant(pixels);
  const labels = integers(range(10).fill(3));
  const features = await compute(() => member.model.tap([inputs], [tap]).taps[0]);
  const weights = floatsOf(member.model.weights()['fc.weight']).subarray(18, 24);
  const byHand = range(10).flatMap((row) =>
    range(9).map((cell) =>
      Math.max(
        0,
        sumOf(
          range(6).map(
            (channel) => (weights[channel] / 9) * features[row * 54 + channel * 9 + cell],
          ),
        ),
      ),
    ),
  );
  expect(Math.max(...byHand)).toBeGreaterThan(1e-3);
  expect(await compute(() => saliencyMap(member, tap, { inputs, labels }))).toEqual(
    near(byHand, 6),
  );
});

it('has the gradients of central differences, also after the tap', async () => {
  // Smooth, so that no difference steps over a kink.
  const smoothMember = (name) => {
    const network = new NetworkBuilder([1, 7, 7], Random.keyed(name));
    const tapped = network.conv('before', network.input, 2, { kernel: 3, stride: 2 });
    const after = network.conv('after', tapped, 2, { kernel: 2 });
    const bent = network.add('Tanh', 'bent', [after.name], after.shape);
    return toClassifier(network.finish(network.linear('fc', network.flatten(bent), 2)), [1, 7, 7]);
  };
  const options = { ...uncropped, tap: 'before' };
  const ensemble = new Ensemble({ a: smoothMember('a'), b: smoothMember('b') }, options);
  const batch = { inputs: constant(pixels), labels: integers(range(10).map((row) => row % 2)) };
  const weights = ensemble.members[0].model.weights();
  const lossAt = (values) => mean(ensemble.similarity(batch, values));
  const { exact, estimated } = await bothGradients(lossAt, weights, 1e-4);
  expect(exact).toEqual(mapValues(estimated, (own) => near(own, 2)));
  for (const name of ['a.after.weight', 'a.fc.weight']) {
    expect(Math.max(...exact[name].map(Math.abs))).toBeGreaterThan(0.05);
  }
});

it.each([
  ['lenet', 28, 'conv2.relu.pool'],
  ['shallow-cnn', 28, 'norm2.relu.pool'],
  ['resnet20', 32, 'layer2.2.bn2.sum.relu'],
  [{ name: 'resnet18', stem: 'small' }, 32, 'layer3.1.bn2.sum.relu'],
])('%j at %d pixels is tapped at %s', (architecture, side, tap) => {
  const shape = [1, side, side];
  const model = buildModel(architectures.schema.parse(architecture), shape, 2, Random.keyed(0));
  expect(chooseTap(toClassifier(model, shape), { border: 1 }).name).toBe(tap);
});
