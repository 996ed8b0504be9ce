import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryFolder } from '../../../test/support/folders';
import { model, run, sources, targets, weightsOf } from '../../methods/test/reference';
import { checkConformance, runInProcess } from '../src';

const folder = temporaryFolder();

/** The first block of code under a heading of the guide, as a module. */
function pluginUnder(heading) {
  const guide = readFileSync(join(import.meta.dirname, '../../../docs/extending.md'), 'utf8');
  const [, code] = /```js\n(.*?)```/s.exec(guide.split(`# ${heading}\n`)[1]);
  const source = code.replace('shiftwork/kit', join(import.meta.dirname, '../src/index.ts'));
  return import(join(temporaryFolder({ 'plugin.mjs': source }), 'plugin.mjs'));
}

it("runs the guide's training method, which is train where its penalty is off", async () => {
  const { default: plugin } = await pluginUnder('A training method');
  const inputs = { model, data: sources, validation: targets };
  const params = { epochs: 2, batchSize: 15, keepBest: 'nll' };
  const plain = await runInProcess(plugin, { inputs, params: { ...params, beta: 0 } }, { folder });
  expect(weightsOf(plain)).toEqual(weightsOf(await run({ kind: 'train', inputs, params })));

  const spec = { inputs, params: { ...params, beta: 5 } };
  const penalized = await checkConformance(plugin, spec, { folder, resumeFrom: [1] });
  expect(penalized.summary['train/entropy']).toBeGreaterThan(plain.summary['train/entropy']);
});

it("runs the guide's first plugin", async () => {
  const { default: plugin } = await pluginUnder('A kind with tasks');
  expect((await runInProcess(plugin, {}, { folder })).summary).toEqual({ sum: 385 });
});
