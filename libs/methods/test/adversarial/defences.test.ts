import { add, constant, filled, matMul, mul, numbersOf, reshape, tensor } from '@shiftwork/engine';
import { crossEntropy, indexTensor } from '@shiftwork/ml';
import { meanOf, range } from '@shiftwork/util';
import { describe, expect, it } from 'vitest';
import { rowOf } from '../../../ml/src/batches/rows';
import { straightThrough } from '../../../ml/src/threat/backward';
import { Ball } from '../../../ml/src/threat/ball';
import { TargetModel } from '../../src/adversarial/attacks/target-model';
import { underAttack } from '../../src/adversarial/defences/defence';
import { defences } from '../../src/adversarial/defences/defences';
import { near } from '../reference';
import { batchOf, device, distances, readClassifier } from './support';

const model = readClassifier();
const network = (images) => model.forward([images])[0];

function create(chosen, logits, { shape = [3, 12, 12], eps = 4 / 255, metadata = {} } = {}) {
  const classifier = { logits, shape, model: { graph: { metadata } } };
  const context = { job: { device }, inputs: {}, classifier, threat: new Ball('linf', eps) };
  return defences.create(defences.schema.parse(chosen), context);
}

const apply = async (defence, images) => device.read(await defence.apply(images, []));

describe('et3', () => {
  const linear = (images) =>
    add(
      matMul(reshape(images, [-1, 2]), constant(tensor([3, 0, 0, 1], [2, 2]))),
      constant(tensor([-1.5, -0.3])),
    );
  const center = tensor([0.5, 0.5], [1, 1, 1, 2]);
  const transform = async (options, logits = linear, images = center) =>
    numbersOf(await apply(await create({ name: 'et3', ...options }, logits), images));
  const oneStep = { steps: 1, stepSize: 0.2 };

  it('takes the step that was worked out by hand', async () => {
    expect(await transform({ ...oneStep, radius: 0.2 })).toEqual(near([0.685236, 0.575416], 5));
    const clipped = await transform({ ...oneStep, norm: 'linf', radius: 0.1 });
    expect(clipped).toEqual(near([0.6, 0.575416], 5));
  });

  it('changes nothing without steps, a radius or a gradient', async () => {
    expect(await transform({ steps: 0 })).toEqual([0.5, 0.5]);
    expect(await transform({ radius: 0, stepSize: 1 })).toEqual([0.5, 0.5]);
    expect(await transform({}, (images) => linear(mul(images, 0)))).toEqual([0.5, 0.5]);
  });

  it('ignores a constant that is added to all logits', async () => {
    const shifted = await transform({ ...oneStep, radius: 0.2 }, (images) =>
      add(linear(images), 7),
    );
    expect(shifted).toEqual(near([0.685236, 0.575416], 5));
  });

  it("never raises a linear model's energy", async () => {
    const energies = [];
    for (const steps of range(6)) {
      const [first, second] = await transform({ steps, stepSize: 0.1, radius: 0.3 });
      energies.push(-Math.log(Math.exp(3 * first - 1.5) + Math.exp(second - 0.3)));
    }
    expect(energies[0]).toBeCloseTo(-0.798139, 5);
    expect(energies.at(-1)).toBeLessThan(-1.2);
    energies
      .slice(1)
      .forEach((energy, index) => expect(energy).toBeLessThan(energies[index] + 1e-6));
  });

  it.each(['l2', 'linf'])('keeps within its %s radius and [0, 1], in any batch', async (norm) => {
    const defence = await create({ name: 'et3', norm, radius: 0.2, stepSize: 5 }, network);
    const { images } = batchOf(range(6));
    const points = await apply(defence, images);
    expect(Math.max(...distances(points, images, norm))).toBeCloseTo(0.2, 5);
    expect(numbersOf(points).filter((value) => !(value >= 0 && value <= 1))).toEqual([]);
    const alone = await apply(defence, batchOf([4]).images);
    expect([...rowOf(points, 4)]).toEqual(near(numbersOf(alone)));
  });

  it.each([
    ['CIFAR', 'l2', 0.714, { shape: [3, 32, 32] }],
    ['grey 28x28', 'l2', 0.361, { shape: [1, 28, 28] }],
    ['a stronger attack', 'l2', 2 * 0.361, { shape: [1, 28, 28], eps: 8 / 255 }],
    ['a zero-shot classifier', 'linf', 5 / 255, { metadata: { 'shiftwork.zeroShot': '{}' } }],
  ])("scales the paper's radius for %s", async (_, norm, radius, setting) => {
    const defence = await create({ name: 'et3', stepSize: 9 }, linear, setting);
    const images = tensor([0, 0], center.shape);
    expect(distances(await apply(defence, images), images, norm)).toEqual(near([radius], 2));
  });
});

describe('an adaptive attack', () => {
  it('averages the logits of fresh draws, and adds up their gradients', async () => {
    const { images } = batchOf([0]);
    const run = { labels: indexTensor([0]), targets: indexTensor([0]), randoms: [] };
    const measure = async (target, at) =>
      device.read(await target.differentiate(crossEntropy, at, run));
    const draws = [batchOf([1]).images, batchOf([2]).images];
    const queue = [...draws];
    const defence = { draws: 2, draw: async () => straightThrough(queue.shift()) };
    const averaged = await measure(TargetModel.of(device, network).behind(defence), images);

    const [first, second] = draws.map(constant);
    const shifted = TargetModel.of(device, (change) =>
      mul(add(network(add(first, change)), network(add(second, change))), 0.5),
    );
    const direct = await measure(shifted, filled(images.shape, 0));
    expect(numbersOf(averaged.gradient)).toEqual(near(numbersOf(direct.gradient), 5));
    expect(numbersOf(averaged.loss)).toEqual(near(numbersOf(direct.loss), 5));
  });

  it('never sees the same draw of a random defence twice', async () => {
    const attacked = underAttack(await create('noise', network), 'auto', 3);
    const { images, randoms } = batchOf([0]);
    const draw = async () => device.read((await attacked.draw(images, randoms)).images);
    expect(attacked.draws).toBe(3);
    expect(await draw()).not.toEqual(await draw());
  });

  it('gets no gradient through clipped pixels, unless it is BPDA', async () => {
    const defence = await create({ name: 'noise', deviation: 1 }, network);
    const ones = filled([1, 3, 12, 12], 1);
    const { images, randoms } = batchOf([0]);
    const exact = await underAttack(defence, 'white-box', 1).draw(images, randoms);
    const [noised, gradient] = await device.read([exact.images, await exact.backward(ones)]);
    expect(numbersOf(gradient)).toEqual(numbersOf(noised).map((own) => Number(own > 0 && own < 1)));
    const approximate = await underAttack(defence, 'bpda', 1).draw(images, randoms);
    expect(await approximate.backward(ones)).toEqual(ones);
  });
});

it('adds noise of the given standard deviation', async () => {
  const defence = await create({ name: 'noise', deviation: 0.1 }, network);
  const { images, randoms } = batchOf(range(10));
  const noised = await device.read(await defence.apply(filled(images.shape, 0.5), randoms));
  expect(Math.sqrt(meanOf(numbersOf(noised).map((own) => (own - 0.5) ** 2)))).toBeCloseTo(0.1, 2);
});
