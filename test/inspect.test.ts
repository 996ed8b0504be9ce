import { join } from 'node:path';
import { expect, it } from 'vitest';
import { runCli } from './support/processes';

const model = join(import.meta.dirname, '../libs/engine/test/fixtures/families/vit.default.onnx');

it("shows a model's tensors, norm layers and activations, and what cannot use it", async () => {
  const { status, stdout } = await runCli(['inspect', model, '--all'], {});
  expect(status).toBe(0);
  expect(stdout).toMatch(/input +x +float32 +\[1, 3, 16, 16\]/);
  expect(stdout).toMatch(/conv_proj.weight +weight +\[8, 3, 4, 4\]/);
  expect(stdout).toMatch(/encoder.ln +LayerNormalization/);
  expect(stdout).toMatch(/Softmax +\[1, 2, 17, 17\] +yes/);
  expect(stdout).toMatch(/Cannot: .*bn-adapt.*\n +It needs batch norm/);
  expect(stdout).toMatch(/Can: adapters source, .*tent, .*\n +Can: detectors msp, /);
});

it('shows what it understands of a table', async () => {
  const table = join(import.meta.dirname, '../libs/datasets/test/fixtures/collections/german.csv');
  const settings = ['--set', 'columns.client=count', '--set', 'encoding=windows-1252'];
  const { stdout } = await runCli(['inspect', table, ...settings], {});
  expect(stdout).toMatch(/4 rows of 1 features\n +Values run from -2.2500 to 1234.5000/);
  expect(stdout).toMatch(/dog +2\n +émeu +1\n\n +client +rows/);
});
