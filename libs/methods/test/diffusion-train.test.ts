import { meanOf, range } from '@shiftwork/protocol';
import { describe, expect, it } from 'vitest';
import { arrayOf, codebookSpec, fitMixture, imageFile, images, saved } from './diffusion-support';
import { curveOf, expectSameFromEveryCheckpoint, refusal, run } from './reference';

const trainSpec = (inputs, params) => ({ kind: 'diffusion.train', inputs, params });

/** Class 0 is dark, and class 1 is bright. */
const shades = imageFile(
  [64, 1, 4, 4],
  range(64 * 16).map((pixel) => (Math.floor(pixel / 16) % 2 === 0 ? 0.2 : 0.8)),
  range(64).map((row) => row % 2),
);

async function meanSample(denoiser, params) {
  const drawing = { mode: 'sample', count: 16, steps: 20, ...params };
  return meanOf(arrayOf(await run(codebookSpec({ denoiser }, drawing))));
}

describe('a U-Net', () => {
  it.each([
    ['v', 'cosine'],
    ['x0', 'linear'],
    ['noise', 'linear'],
  ])('that predicts %s on a %s schedule learns to draw each class', async (predicts, betas) => {
    const architecture = { name: 'unet', width: 8, levels: 2, predicts };
    const params = { architecture, betas, timesteps: 500, conditional: true, epochs: 150 };
    const fast = { optimizer: { lr: 0.01 }, average: { decay: 0.9 } };
    const trained = await run(
      trainSpec({ data: shades, validation: shades }, { ...params, ...fast }),
    );
    const losses = curveOf(trained, 'validation/loss');
    expect(losses.at(-1)).toBeLessThan(losses[0] / 5);
    const denoiser = saved(trained, 'denoiser');
    expect(await meanSample(denoiser, { class: 0 })).toBeLessThan(0.4);
    expect(await meanSample(denoiser, { class: 1 })).toBeGreaterThan(0.6);
  });

  it('ends alike from every checkpoint', async () => {
    const params = { architecture: { width: 2, levels: 1 }, epochs: 1, timesteps: 4 };
    await expectSameFromEveryCheckpoint(trainSpec({ data: images }, params), 3);
  });
});

it('fits a mixture to classes of equal images, and to images without labels', async () => {
  const denoiser = await fitMixture({ conditional: true }, shades);
  expect(await meanSample(denoiser, { class: 1 })).toBeCloseTo(0.8, 2);
  const single = imageFile([1, 1, 4, 4], range(16).fill(0.3));
  expect(await meanSample(await fitMixture({ architecture: 'mixture' }, single))).toBeCloseTo(
    0.3,
    2,
  );
});

it.each([
  [images, { architecture: { levels: 4 } }, 'need sides that divide by 8, not 4x4'],
  [images, { betas: { name: 'listed', values: [0.1, 0.2] } }, '2 betas are listed'],
  [images, { betas: { end: 0.9 } }, 'leave nothing of an image'],
  [imageFile([1, 1, 4, 4], range(16)), { conditional: true }, 'gives no class for its rows'],
  [imageFile([1, 16], range(16)), {}, 'images are needed'],
  [
    { from: images, where: { class: 1 } },
    { architecture: 'mixture', conditional: true },
    'has no row of the class "0"',
  ],
])('refuses case %#', async (data, params, message) => {
  expect(await refusal(trainSpec({ data }, params))).toMatch(message);
});
