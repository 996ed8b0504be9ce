import {
  constant,
  integers,
  mean,
  mul,
  numberOf,
  numbersOf,
  resize,
  tensor,
} from '@shiftwork/engine';
import { toPredictions } from '@shiftwork/learning';
import { range } from '@shiftwork/protocol';
import { describe, expect, it } from 'vitest';
import { reviewsOf } from '../../src/adversarial/attacks/apgd-search';
import { attacks } from '../../src/adversarial/attacks/attacks';
import { margin, targetedRatioLoss } from '../../src/adversarial/attacks/losses';
import { Target } from '../../src/adversarial/attacks/victim';
import { Ball } from '../../src/adversarial/threat/ball';
import { rowOf } from '../../src/adversarial/threat/rows';
import { near } from '../reference';
import { device, distances, expected, readClassifier, trialOf } from './support';

const model = readClassifier();
const target = new Target((images) => model.forward([images])[0], device);

function attack(chosen, norm, eps, trial, victim = target.victim()) {
  const context = { ball: new Ball(norm, eps), device, classCount: 5 };
  return attacks.create(attacks.schema.parse(chosen), context).run(victim, trial);
}

async function survivors(points, { labels }) {
  const predictions = toPredictions(await target.predict([points]));
  return range(labels.length).filter((row) => predictions[row].predicted === labels[row]);
}

describe('against PyTorch', () => {
  // Every draw is the highest, so a random start is the ball's corner.
  const corner = { uniform: (_, high) => high, normal: () => 1, fork: () => corner };
  const fixed = { steps: 5, randomStart: false };

  it.each([
    ['fgsm', 'fgsm', 'linf', 0.03],
    ['pgd', { name: 'pgd', stepSize: 0.01, ...fixed }, 'linf', 0.03],
    ['pgd-l2', { name: 'pgd', stepSize: 0.2, ...fixed }, 'l2', 0.5],
    ['cw', { name: 'cw', stepSize: 0.01, ...fixed }, 'linf', 0.03],
    ['apgd-ce', { name: 'apgd-ce', steps: 12 }, 'linf', 0.03],
    ['apgd-ce-l2', { name: 'apgd-ce', steps: 12 }, 'l2', 1],
    ['apgd-t', { name: 'apgd-t', steps: 12, targets: 1 }, 'linf', 0.03],
  ])('%s ends on the same images', async (name, chosen, norm, eps) => {
    const points = await attack(
      chosen,
      norm,
      eps,
      trialOf(range(6), () => corner),
    );
    expect(numbersOf(await target.predict([points]))).toEqual(near(expected.attacks[name], 3));
  });

  it.each([
    ['linf', 0.01],
    ['l2', 0.2],
  ])("square in %s lowers the label's lead as far, on average", async (norm, eps) => {
    const { images, ...rest } = trialOf(range(20));
    const trial = { ...rest, images: await device.compile((own) => resize(own, [15, 15]))(images) };
    const logitsOf = (larger) => model.forward([resize(larger, [12, 12])])[0];
    const lead = device.compile((larger) => mean(margin(logitsOf(larger), integers(rest.labels))));
    const victim = new Target(logitsOf, device).victim();
    const points = await attack({ name: 'square', queries: 200 }, norm, eps, trial, victim);
    const gain = numberOf(await lead(trial.images)) - numberOf(await lead(points));
    expect(Math.abs(gain / expected.square[norm] - 1)).toBeLessThan(0.1);
  });
});

describe.each([
  ['linf', 0.06],
  ['l2', 1.5],
])('in %s', (norm, eps) => {
  it.each([
    { name: 'fgsm' },
    { name: 'pgd', steps: 4, restarts: 2 },
    { name: 'cw', steps: 4 },
    { name: 'apgd-ce', steps: 6, restarts: 2 },
    { name: 'apgd-t', steps: 6 },
    { name: 'square', queries: 300 },
  ])('$name uses its budget, keeps within it and within [0, 1], and fools', async (chosen) => {
    const trial = trialOf(range(12));
    const points = await attack(chosen, norm, eps, trial);
    const sizes = distances(points, trial.images, norm);
    expect(Math.max(...sizes)).toBeLessThan(eps + 1e-6);
    expect(Math.min(...sizes)).toBeGreaterThan(0.9 * eps);
    expect(numbersOf(points).filter((value) => !(value >= 0 && value <= 1))).toEqual([]);
    expect(await survivors(trial.images, trial)).toHaveLength(12);
    expect((await survivors(points, trial)).length).toBeLessThan(10);
  });

  it('a zero gradient leaves the image as it is', async () => {
    const flat = new Target((images) => model.forward([mul(images, 0)])[0], device);
    const trial = trialOf([0, 1]);
    expect(await attack('fgsm', norm, eps, trial, flat.victim())).toEqual(trial.images);
  });
});

it('finds the direction of a gradient whose squares underflow', async () => {
  const faint = new Target((images) => mul(model.forward([images])[0], 1e-25), device);
  const trial = trialOf([0, 1]);
  const points = await attack('fgsm', 'l2', 0.1, trial, faint.victim());
  expect(distances(points, trial.images, 'l2')).toEqual(near([0.1, 0.1], 2));
});

it('breaks more images with more restarts, and keeps those already broken', async () => {
  const trial = trialOf(range(40));
  const weak = { name: 'pgd', steps: 1, stepSize: 0.03 };
  const once = await survivors(await attack(weak, 'linf', 0.08, trial), trial);
  const often = await survivors(await attack({ ...weak, restarts: 8 }, 'linf', 0.08, trial), trial);
  expect(often.length).toBeLessThan(once.length);
  expect(once).toEqual(expect.arrayContaining(often));
});

it("draws an image's random start whatever its batch", async () => {
  const chosen = { name: 'pgd', steps: 1, stepSize: 0.001 };
  const together = await attack(chosen, 'linf', 0.01, trialOf([3, 4, 5]));
  expect(rowOf(together, 2)).toEqual(rowOf(await attack(chosen, 'linf', 0.01, trialOf([5])), 0));
});

it("reviews APGD's progress at the published steps", () => {
  expect([...reviewsOf(100).keys()]).toEqual([22, 41, 57, 70, 80, 87, 93, 99]);
});

it('computes the targeted DLR loss', async () => {
  const logits = constant(tensor([1, 5, 0, 3, -4], [1, 5]));
  const loss = await device.compile(() => targetedRatioLoss(logits, integers([1]), integers([2])))(
    {},
  );
  expect(numbersOf(loss)).toEqual(near([-5 / (5 - 0.5)]));
});
