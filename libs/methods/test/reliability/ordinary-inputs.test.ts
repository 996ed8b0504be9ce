import { chunk, meanOf } from '@shiftwork/protocol';
import { expect, it } from 'vitest';
import { saved } from '../diffusion-support';
import { near, run, tableOf } from '../reference';
import { deployed, images, members, outliers } from './support';

// Other kinds take these kinds' models as they take any, and find what the training job reported.

const quick = { epochs: 2, optimizer: { lr: 0.05 } };
const shared = { data: images, test: images };

const detect = (model, methods) =>
  run({
    kind: 'ood.detect',
    inputs: { model, reference: images, data: images, ood: outliers },
    params: { methods },
  });

it.each([
  ['train.sdde', { model: members, ood: outliers }, 'test', ['max-logit', 'mal']],
  ['train.geometric-odin', { model: members.a, calibration: images }, 'calibrated', []],
  [
    'train.bad-ood',
    { model: members.a, candidates: outliers, ood: outliers },
    'filtered',
    ['energy', 'filtered'],
  ],
])("%s's model is evaluated, scored and calibrated", async (kind, inputs, label, [method, own]) => {
  const trained = await run({ kind, inputs: { ...shared, ...inputs }, params: quick });
  const model = saved(trained, 'model');
  const nll = trained.summary[`${label}/nll`];

  const evaluated = await run({ kind: 'evaluate', inputs: { model, data: images } });
  expect(evaluated.summary.nll).toBeCloseTo(nll, 5);

  const detected = await detect(model, [method ?? 'msp', 'mahalanobis', 'fdbd']);
  expect(detected.summary['mahalanobis/auroc']).toBeGreaterThan(0.9);
  expect(detected.summary[`${method}/auroc`]).toBe(trained.summary[`${own}/auroc`]);

  const calibrated = await run({ kind: 'calibrate', inputs: { model, ...shared } });
  const after = await run({
    kind: 'evaluate',
    inputs: { model: saved(calibrated, 'model'), data: images },
  });
  expect(after.summary.nll).toBeLessThan(nll);
});

it("Geometric ODIN's scores read the raw logits, whichever head follows them", async () => {
  const inputs = { model: members.a, data: images, calibration: images };
  const trained = await run({ kind: 'train.geometric-odin', inputs, params: quick });
  const [, raw] = await deployed(trained.outputs.model);
  const byHand = chunk(raw, 5).map((logits) => Math.max(...logits) - meanOf(logits));
  for (const name of ['raw/model', 'trained/model', 'model']) {
    const rows = tableOf(await detect(saved(trained, name), ['geometric-odin']), 'scores');
    expect(rows.slice(0, 10).map((row) => row['geometric-odin/score'])).toEqual(near(byHand, 5));
  }
});
