import { add, constant, matMul, mul, numbersOf, reshape, tensor } from '@shiftwork/engine';
import { range } from '@shiftwork/protocol';
import { describe, expect, it } from 'vitest';
import { crossEntropyLoss } from '../../src/adversarial/attacks/losses';
import { straightThrough, Target } from '../../src/adversarial/attacks/victim';
import { shieldOf } from '../../src/adversarial/defences/defence';
import { defences } from '../../src/adversarial/defences/defences';
import { Ball } from '../../src/adversarial/threat/ball';
import { rowOf } from '../../src/adversarial/threat/rows';
import { near } from '../reference';
import { device, distances, readClassifier, trialOf } from './support';

const model = readClassifier();
const network = (images) => model.forward([images])[0];

function create(chosen, logits, { shape = [3, 12, 12], eps = 4 / 255, metadata = {} } = {}) {
  const classifier = { logits, shape, model: { graph: { metadata } } };
  const context = { job: { device }, inputs: {}, classifier, threat: new Ball('linf', eps) };
  return defences.create(defences.schema.parse(chosen), context);
}

describe('et3', () => {
  const linear = (images) =>
    add(
      matMul(reshape(images, [-1, 2]), constant(tensor([3, 0, 0, 1], [2, 2]))),
      constant(tensor([-1.5, -0.3])),
    );
  const center = tensor([0.5, 0.5], [1, 1, 1, 2]);
  const transform = async (options, logits = linear, images = center) =>
    numbersOf(await (await create({ name: 'et3', ...options }, logits)).apply(images, []));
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
    const { images } = trialOf(range(6));
    const points = await defence.apply(images, []);
    expect(Math.max(...distances(points, images, norm))).toBeCloseTo(0.2, 5);
    expect(numbersOf(points).filter((value) => !(value >= 0 && value <= 1))).toEqual([]);
    const alone = await defence.apply(trialOf([4]).images, []);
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
    expect(distances(await defence.apply(images, []), images, norm)).toEqual(near([radius], 2));
  });
});

describe('an adaptive attack', () => {
  const target = new Target(network, device);

  it('averages the logits of fresh draws, and adds up the gradients that they pull back', async () => {
    const trial = trialOf([0]);
    const views = [trialOf([1]).images, trialOf([2]).images];
    const queue = [...views];
    const shield = { draws: 2, view: async () => straightThrough(queue.shift()) };
    const averaged = await target.victim(shield).read(crossEntropyLoss, trial.images, trial);

    const [first, second] = views.map(constant);
    const shifted = new Target(
      (change) => mul(add(network(add(first, change)), network(add(second, change))), 0.5),
      device,
    );
    const none = tensor(new Float32Array(432), trial.images.shape);
    const direct = await shifted.victim().read(crossEntropyLoss, none, trial);
    expect(numbersOf(averaged.gradient)).toEqual(near(numbersOf(direct.gradient), 5));
    expect(numbersOf(averaged.loss)).toEqual(near(numbersOf(direct.loss), 5));
  });

  it('never sees the same draw of a random defence twice', async () => {
    const shield = shieldOf(await create('noise', network), 'auto', 3);
    const { images, randoms } = trialOf([0]);
    const [first, second] = [
      await shield.view(images, randoms),
      await shield.view(images, randoms),
    ];
    expect(shield.draws).toBe(3);
    expect(first.images).not.toEqual(second.images);
  });

  it('gets no gradient through clipped pixels, unless it is BPDA', async () => {
    const defence = await create({ name: 'noise', deviation: 1 }, network);
    const ones = tensor(new Float32Array(432).fill(1), [1, 3, 12, 12]);
    const { images, randoms } = trialOf([0]);
    const exact = await shieldOf(defence, 'white-box', 1).view(images, randoms);
    const inside = numbersOf(exact.images).map((value) => Number(value > 0 && value < 1));
    expect(numbersOf(await exact.pullBack(ones))).toEqual(inside);
    const approximate = await shieldOf(defence, 'bpda', 1).view(images, randoms);
    expect(await approximate.pullBack(ones)).toEqual(ones);
  });
});
