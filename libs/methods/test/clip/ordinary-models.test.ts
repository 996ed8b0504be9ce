import { expect, it } from 'vitest';
import { classes, classifier, images } from '../adversarial/support';
import { fileWith, noiseFile, run } from '../reference';
import { clip } from './support';

const rows = (start, end) => ({ from: images, classes, range: [start, end] });

it.each([
  ['a classifier', { model: classifier }, {}],
  ['a CLIP', clip, { trained: 'projections', logitScale: 10 }],
])('what train.carot makes of %s is an ordinary model', async (_, given, params) => {
  const data = { ...rows(20, 40), corruption: { name: 'gaussian_noise', strength: 4 } };
  const tuned = await run({
    kind: 'train.carot',
    inputs: { ...given, data: rows(0, 20), validation: data },
    params: { epochs: 2, optimizer: { lr: 0.01 }, blends: [], ...params },
  });
  const own = (key) => expect.closeTo(tuned.summary[key], 3);
  const model = fileWith(tuned.outputs.model, 'model.onnx');

  const evaluated = await run({ kind: 'evaluate', inputs: { model, data } });
  expect(evaluated.summary).toMatchObject({ nll: own('validation/after/nll') });

  const calibrated = await run({ kind: 'calibrate', inputs: { model, data, test: data } });
  expect(calibrated.summary).toMatchObject({
    temperature: own('after/temperature'),
    'after/nll': own('validation/after/scaledNll'),
  });

  const sets = { reference: rows(20, 40), data: rows(0, 20), ood: noiseFile([20, 3, 12, 12], {}) };
  const methods = ['energy', 'fdbd'];
  const detected = await run({
    kind: 'ood.detect',
    inputs: { model, ...sets },
    params: { methods },
  });
  const watched = await run({
    kind: 'ood.temporal',
    inputs: { model, periods: [sets] },
    params: { methods: 'energy' },
  });
  expect(detected.summary['energy/auroc']).toBeCloseTo(watched.summary['energy/auroc'], 6);
  // It needs the last linear layer, which for a CLIP is the text head.
  expect(detected.summary['fdbd/auroc']).toBeGreaterThan(0);
  for (const { warnings } of [detected, watched]) {
    expect(warnings.join()).toContain('trained on 20 rows');
  }
});
