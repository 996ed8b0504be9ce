import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Model, nodeOf } from '@shiftwork/engine';
import { describe, expect, it } from 'vitest';
import { inspectModel } from '../src';
import {
  everyone,
  fileWith,
  fixture,
  model,
  near,
  noiseFile,
  refusal,
  run,
  sources,
  targets,
  weightsOf,
} from './reference';

const family = (name) => join(import.meta.dirname, '../../engine/test/fixtures/families', name);
const evaluate = (given, data = everyone) =>
  run({ kind: 'evaluate', inputs: { model: given, data } });

/** A model's file, after a change to its graph. */
function changed(path, change) {
  const { graph } = Model.read(readFileSync(path));
  return fileWith(new Model({ ...graph, ...change(graph) }).write(), 'changed.onnx');
}

const endingIn = (type, attributes) =>
  changed(model, ({ nodes, outputs: [output] }) => ({
    nodes: [...nodes, nodeOf(type, 'last', [output.name], attributes)],
    outputs: [{ ...output, name: 'last' }],
  }));

describe('a model scores the same', () => {
  it.each(['Softmax', 'LogSoftmax'])('when it ends in a %s', async (type) => {
    expect((await evaluate(endingIn(type))).summary).toEqual((await evaluate(model)).summary);
  });

  it('when it takes channels last, also with a mean for each channel', async () => {
    const plain = family('resnet.legacy.onnx');
    const reordered = changed(plain, ({ nodes, inputs: [input] }) => ({
      nodes: [nodeOf('Transpose', input.name, ['pixels'], { perm: [0, 3, 1, 2] }), ...nodes],
      inputs: [{ ...input, name: 'pixels', shape: [1, 16, 16, 3] }],
    }));
    const nllOf = async (from) =>
      (await evaluate({ from, mean: [0.1, 0.5, 0.9] }, noiseFile([4, 3, 16, 16]))).summary.nll;
    expect(await nllOf(reordered)).toBeCloseTo(await nllOf(plain), 5);
  });

  it('with a warning, when its batch cannot be freed', async () => {
    const squeezed = changed(model, ({ nodes, outputs: [output] }) => ({
      nodes: [
        ...nodes,
        nodeOf('ReduceMean', 'last', [output.name], {}),
        nodeOf('Sub', 'centered', [output.name, 'last']),
      ],
      outputs: [{ ...output, name: 'centered' }],
    }));
    const { summary, warnings } = await evaluate(squeezed);
    expect(summary.nll).toBeCloseTo((await evaluate(model)).summary.nll, 5);
    expect(warnings).toEqual([expect.stringContaining('only takes batches of 1')]);
  });
});

describe('restoring batch norm', () => {
  const folded = fixture('folded.onnx');
  const restore = (given, batchSize) => ({
    kind: 'restore-batch-norm',
    inputs: { model: given, data: sources },
    params: { batchSize },
  });

  it('keeps the outputs, and stores the statistics of all the reference rows', async () => {
    const result = await run(restore(folded, 7));
    const restored = fileWith(result.outputs.model);
    const [before, after] = [await evaluate(folded), await evaluate(restored)];
    expect(result.summary).toEqual({ layers: 1, largestChange: expect.closeTo(0, 4) });
    expect(after.summary.nll).toBeCloseTo(before.summary.nll, 5);

    const atOnce = weightsOf(await run(restore(folded, 30)));
    for (const [name, values] of Object.entries(weightsOf(result))) {
      expect(values).toEqual(near(atOnce[name]));
    }
    // In training, one batch of those rows is normalised with its own statistics, to the same end.
    const inputs = { model: restored, data: sources };
    const trained = await run({ kind: 'train', inputs, params: { epochs: 1, batchSize: 30 } });
    const { nll } = (await evaluate(folded, sources)).summary;
    expect(trained.summary['train/loss']).toBeCloseTo(nll, 4);
  });

  it('lets Tent and the whole of ATP use the model', async () => {
    const restored = fileWith((await run(restore(folded, 30))).outputs.model);
    const inputs = { model: restored, sources, targets };
    const params = { rounds: 1, cohort: 'all', batchSize: 4 };
    const { summary, warnings } = await run({ kind: 'federated.atp', inputs, params });
    expect(summary).toHaveProperty(['tent/accuracy']);
    expect(warnings.join()).not.toContain('batch norm');
  });

  it("takes rows of other classes than the model's", async () => {
    const data = noiseFile([6, 1, 6, 6], { labels: (row) => `class ${row}` });
    const { warnings } = await run({ kind: 'restore-batch-norm', inputs: { model: folded, data } });
    expect(warnings).toEqual([]);
  });

  it('refuses a model that still has it', async () => {
    expect(await refusal(restore(model, 30))).toContain(
      'no layer that a batch norm was folded into',
    );
  });
});

describe('inspecting', () => {
  const obstaclesOf = ({ uses }) =>
    Object.fromEntries(uses.map((use) => [use.method, use.obstacle]));

  it('says what a default export allows', async () => {
    const inspection = await inspectModel(family('resnet.default.onnx'));
    expect(inspection).toMatchObject({
      notes: ['It was exported for a batch of 1. Jobs free it.'],
      norms: [],
      lastLinear: { shape: [5, 8] },
    });
    expect(obstaclesOf(inspection)).toMatchObject({
      train: undefined,
      'restore-batch-norm': undefined,
      'adapter tent': expect.stringContaining('do_constant_folding=False'),
    });
  });

  it('finds the group norms of a U-Net, which is no classifier', async () => {
    const inspection = await inspectModel(family('unet.default.onnx'));
    expect(inspection.norms).toContainEqual({
      name: 'model.conv_norm_out',
      type: 'in plain operators',
    });
    expect(obstaclesOf(inspection).train).toContain('one float32 input');
  });

  it.each([
    ['model.pt', Buffer.from('PK\x03\x04\0\0\b\b\0\0\0\0', 'latin1')],
    ['model.safetensors', Buffer.from('\x48\0\0\0\0\0\0\0{"weight":{', 'latin1')],
  ])('answers %s with the call that exports it', async (name, bytes) => {
    await expect(inspectModel(fileWith(bytes, name))).rejects.toThrow(/torch.onnx.export.*dynamo/);
  });

  it('names a side file that is missing', async () => {
    const alone = fileWith(readFileSync(family('vit.default.onnx')), 'renamed.onnx');
    await expect(inspectModel(alone)).rejects.toThrow('side file "vit.default.onnx.data"');
  });
});
