import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeNpz } from '@shiftwork/datasets';
import { mean, Model, nodeOf, numbersOf, slice, tensor } from '@shiftwork/engine';
import { buildModel, architectures, parseWithSideFiles, standardize } from '@shiftwork/ml';
import { Random } from '@shiftwork/random';
import { range } from '@shiftwork/util';
import { describe, expect, it } from 'vitest';
import { findPooling, embedTokens } from '../../../ml/src/clip/patch-tokens';
import { fileWith, near, refusal, run } from '../reference';
import { classes, classifier, clip, device, expected, images, logitsOf } from './support';

const specOf = (inputs, params = {}) => ({
  kind: 'zero-shot',
  inputs,
  params: { logitScale: 10, imageSize: 12, ...params },
});

const build = async (inputs, params) => logitsOf((await run(specOf(inputs, params))).outputs.model);
const glossary = readFileSync(clip.text, 'utf8');
const withText = (content) => ({ ...clip, text: fileWith(content, 'text.json') });

describe('from words', () => {
  it.each([
    ['template', {}],
    ['templates', { template: ['a {}', 'a sketch of a {name}'] }],
    ['descriptions', { keep: 2, classes }],
  ])('gives the logits that transformers does, with the %s', async (name, params) => {
    expect(await build(clip, params)).toEqual(near(expected.zeroShot[name], 3));
  });

  it.each([
    ['a byte-order mark', `\uFEFF${glossary}`],
    ['UTF-16', Buffer.from(`\uFEFF${glossary}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\uFEFF${glossary}`, 'utf16le').swap16()],
    ['a brace within a text', glossary.replace('{', '{"émeu": "{\\"cat\\": ", ')],
    ['other capitals and blank sentences', glossary.replace('"dog": [', '"Dog": ["", " ", ')],
  ])('reads descriptions with %s', async (_, content) => {
    const logits = await build(withText(content), { keep: 2, classes });
    expect(logits).toEqual(near(expected.zeroShot.descriptions, 3));
  });

  it('writes a model that other kinds take, with its classes', async () => {
    const { outputs } = await run(specOf(clip, { classes }));
    const inputs = { model: fileWith(outputs.model, 'model.onnx'), data: images };
    const evaluated = await run({ kind: 'evaluate', inputs });
    expect(JSON.parse(evaluated.outputs.classes).rows.map(([name]) => name)).toEqual(classes);
    expect(await refusal(specOf({ ...clip, model: inputs.model }))).toContain('has a text head');
  });
});

const floats = (shape, valueAt) => ({
  shape,
  data: Float32Array.from(range(shape.reduce((size, axis) => size * axis)), valueAt),
});
const axes = floats([5, 5], (cell) => Number(cell % 6 === 0) * 3);
const ready = (arrays) => ({ model: classifier, text: fileWith(writeNpz(arrays), 'text.npz') });

describe('from a sentence encoder', () => {
  const vocab = { '[PAD]': 0, '[UNK]': 1, big: 2, cat: 3, dog: 4 };
  const words = { type: 'WordPiece', vocab, unk_token: '[UNK]', continuing_subword_prefix: '##' };
  const tokenizer = { ...JSON.parse(readFileSync(clip.tokenizer, 'utf8')), model: words };
  Object.assign(tokenizer, { added_tokens: [], normalizer: null, post_processor: null });
  Object.assign(tokenizer, { pre_tokenizer: { type: 'WhitespaceSplit' }, padding: null });
  const port = (name, dtype, ...rest) => ({ name, dtype, shape: ['rows', 'tokens', ...rest] });
  // Each token's vector is an axis, so padding that counted would show along the first.
  const encoder = new Model({
    opset: 11,
    inputs: [port('input_ids', 'int64'), port('attention_mask', 'int64')],
    outputs: [port('last_hidden_state', 'float32', 5)],
    nodes: [nodeOf('Gather', 'last_hidden_state', ['table', 'input_ids'])],
    initializers: { table: tensor(axes.data, axes.shape) },
    metadata: {},
  });
  const inputsWith = (options) => ({
    model: classifier,
    textEncoder: { from: fileWith(encoder.write(), 'sentences.onnx'), ...options },
    tokenizer: fileWith(JSON.stringify(tokenizer), 'tokenizer.json'),
  });
  const params = { classes: ['big big cat', 'dog'], template: '{}' };

  it("takes the mean of each text's own tokens", async () => {
    const means = [0, 0, 2, 1, 0, 0, 0, 0, 0, 3];
    const byHand = await build(ready({ names: floats([2, 5], (cell) => means[cell]) }));
    expect(await build(inputsWith({ pooling: 'mean' }), params)).toEqual(near(byHand));
  });

  it('pools only on request, and only tokens', async () => {
    expect(await refusal(specOf(inputsWith({}), params))).toContain('set "pooling: mean"');
    const textEncoder = { from: clip.textEncoder, pooling: 'mean' };
    expect(await refusal(specOf({ ...clip, textEncoder }))).toContain('Remove "pooling"');
  });
});

describe('from ready embeddings', () => {
  it('matches classes by name, and prefers templates to names', async () => {
    const byPosition = await build(ready({ names: axes }));
    const arrays = { names: floats([5, 5], () => 1), templates: axes, classes };
    const chosen = await build(ready(arrays), { classes: ['Fire Truck', 'cat'] });
    expect(chosen).toEqual(near([2, 0, 7, 5].map((index) => byPosition[index])));
    expect(Math.hypot(...byPosition.slice(0, 5))).toBeCloseTo(10, 4);
  });

  it('refuses to match the classes of a second data set by position', async () => {
    const validation = { from: images, classes: classes.toReversed() };
    const spec = {
      kind: 'adversarial.finetune',
      inputs: { ...ready({ names: axes }), data: { from: images, classes }, validation },
      params: { method: 'tecoa', eps: 0.01 },
    };
    expect(await refusal(spec)).toContain('has classes of its own');
  });

  it('lets saft train an encoder without patch tokens, and says what it left out', async () => {
    const descriptions = floats([5, 3, 5], Math.sin);
    const { warnings, summary } = await run({
      kind: 'adversarial.finetune',
      inputs: { ...ready({ names: axes, descriptions }), data: images },
      params: { method: { keep: 2 }, eps: 0.01, epochs: 1 },
    });
    expect(warnings).toEqual([expect.stringContaining('trained without the attention terms')]);
    expect(summary).not.toHaveProperty(['train/cleanAttention']);
  });
});

it.each([
  ['embeddings of 5 numbers, but texts of 4', ready({ names: floats([5, 4], Math.cos) }), {}],
  ['needs the array "names"', ready({ names: classes }), {}],
  ['holds NaN', ready({ names: floats([5, 5], () => NaN) }), {}],
  ['holds only zeros', ready({ names: floats([5, 5], () => 0) }), {}],
  [
    '"descriptions" has the shape',
    ready({ names: axes, descriptions: floats([4, 2, 5], Math.cos) }),
    {},
  ],
  ['needs the array "descriptions"', ready({ names: axes }), { keep: 2 }],
  ['has 5 classes, not 2', ready({ names: axes }), { classes: ['a', 'b'] }],
  ['has no class "cta"', ready({ names: axes, classes }), { classes: ['cta', 'dog'] }],
  ['Remove the text encoder and any template', ready({ names: axes }), { template: 'a {}' }],
  ['Add inputs.textEncoder', { model: clip.model, text: clip.text }, {}],
  ['is not JSON', withText('cat: [whiskers]'), {}],
  ['"cat" is not a class with sentences', withText('{"cat": 1, "dog": []}'), {}],
  ['List them under params.classes', withText('{"cat": [], "747": []}'), {}],
  ['"cat" is listed twice', withText('{"cat": "a", "dog": "b", "cat": "c"}'), {}],
  ['fewer than two classes', withText('null'), {}],
  ['describes none of the classes', clip, { keep: 1, classes: ['n01', 'n02'] }],
  ['needs {} for the class name', clip, { template: 'a photo' }],
  ['has no "model" with a vocabulary', { ...clip, tokenizer: clip.text }, {}],
  ['takes integer token ids', { ...clip, textEncoder: classifier }, {}],
  ['params.imageSize', clip, { imageSize: 224 }],
])('refuses with "%s"', async (message, inputs, params) => {
  expect(await refusal(specOf(inputs, params))).toContain(message);
});

describe('patch tokens', () => {
  const families = join(import.meta.dirname, '../../../engine/test/fixtures/families');

  async function look(model: Model, shape) {
    const pooling = findPooling(model, shape);
    const both = (given) =>
      device.compute(given, (inputs) => {
        const { embeddings, tokens } = embedTokens(model, pooling, inputs);
        const [first, plain] = [slice(tokens, 1, 0, 1), model.forward([inputs])[0]];
        return { embeddings, first, plain, average: mean(tokens, { axes: [1] }) };
      });
    const { data } = floats([3, ...shape], (cell) => Math.sin(cell) ** 2);
    const seen = await both(tensor(data, [3, ...shape]));
    expect(numbersOf(seen.embeddings)).toEqual(near(numbersOf(seen.plain)));
    return seen;
  }

  it.each(['clip.default', 'clip.legacy', 'vit.default', 'vit.legacy'])(
    'are found in the export %s, where the first is the embedding',
    async (name) => {
      const model = await standardize(
        await parseWithSideFiles(join(families, `${name}.onnx`), Model.read),
      );
      const { first, plain } = await look(model, model.graph.inputs[0].shape.slice(1));
      expect(numbersOf(first)).toEqual(near(numbersOf(plain)));
    },
  );

  it('are found in a transformer that takes their mean', async () => {
    const chosen = architectures.schema.parse({ name: 'vit', width: 8, depth: 1 });
    const model = buildModel(chosen, [1, 8, 8], 3, Random.keyed(0));
    const { average, plain } = await look(model, [1, 8, 8]);
    expect(numbersOf(average)).toEqual(near(numbersOf(plain)));
  });
});
